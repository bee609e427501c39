"""A guided recalibration from end to end, with its real worker, on the bench's clock."""

import sys
from dataclasses import replace

import numpy as np
import pytest

from msafe_protocol import MsafeError
from msafe_runtime.daemon import models, recalibration
from msafe_trainer.simulation import Electrodes
from support.bench import trace
from support.worn import Worn, trained


@pytest.fixture
def worn(tmp_path):
    made = Worn(trained())
    made.install(tmp_path)
    yield made
    made.changes.close()


def wrist_travel(worn):
    """How far each of the wrist's movements takes it its own way in a second."""
    found = []
    for movement, sign in (("wrist+", 1), ("wrist-", -1)):
        worn.controller.restore({"wrist": 0.5})
        found.append(sign * (trace(worn.make(movement, 1), "position", "wrist")[-1] - 0.5))
        worn.make(None, 0.6)
    return np.array(found)


def test_a_turned_armband_is_mended_and_undo_goes_back(worn):
    first, usual = worn.changes.model, wrist_travel(worn)
    worn.wearer.arm.put_on(Electrodes(shift_cm=3))
    worn.make(None, 1)
    assert (wrist_travel(worn) / usual).min() < 0.1
    worn.ask("release")
    worn.make(None, 4)
    started_at = worn.now
    status = worn.recalibrate()
    assert (status.phase, status.can_undo) == ("updated", True), status.message
    assert worn.now - started_at < 40
    assert {output.grasp for _, output in worn.log} == {"power", "key"}
    assert worn.log[-1][1].grasp == "power"
    worn.make(None, 0.6)
    assert (wrist_travel(worn) / usual).min() > 0.3
    assert models.current(worn.controller.settings).sha256 == worn.changes.model.sha256

    worn.changes.undo()
    assert worn.settled("updated").phase == "undone"
    assert (worn.changes.model.sha256, worn.controller.model) == (first.sha256, trained())
    with pytest.raises(MsafeError, match="no recalibration to undo"):
        worn.changes.undo()


def test_a_movement_that_was_not_made_is_named_and_changes_nothing(worn):
    first = worn.changes.model
    status = worn.recalibrate(lambda seen: seen | {"wrist": replace(seen["wrist"], hand=0.5)})
    assert (status.phase, status.can_undo) == ("refused", False)
    assert "wrist" in status.message
    assert worn.changes.model == first
    assert models.current(worn.controller.settings).sha256 == first.sha256


def test_a_worker_that_dies_leaves_the_hand_working(worn, monkeypatch):
    monkeypatch.setattr(recalibration, "WORKER", [sys.executable, "-c", "raise MemoryError"])
    monkeypatch.setattr("msafe_runtime.safety.cues._LONGEST_S", 4.0)
    monkeypatch.setattr("msafe_runtime.safety.cues._LEAST_SCALE", 0.0)
    assert worn.recalibrate().phase == "failed"
    assert wrist_travel(worn).min() > 0.05
    worn.changes.check_can_recalibrate()
