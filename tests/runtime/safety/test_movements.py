"""Each movement's settings, and the grasp, under velocity control."""

import numpy as np
import pytest

from msafe_protocol import MsafeError
from msafe_runtime.safety import faults
from msafe_runtime.safety.controller import Controller
from support.bench import settings, states, trace
from support.worn import Worn, trained


def wrist_speed(worn, movement="wrist+"):
    outputs = worn.make(movement, 0.8)
    assert states(outputs) == ["active"]
    return np.abs(trace(outputs, "velocity", "wrist")).max()


@pytest.mark.parametrize("how", ["config", "request"])
@pytest.mark.parametrize(
    ("key", "value", "least", "most"),
    [("speed", 0.5, 0.49, 0.51), ("threshold", 0.5, 0.01, 0.7), ("enabled", False, 0, 0)],
)
def test_a_setting_changes_its_own_movement_and_no_other(how, key, value, least, most):
    usual, movements = Worn(trained()), {"wrist+": {key: value}} if how == "config" else {}
    worn = Worn(trained(), movements=movements)
    if how == "request":
        worn.ask("switch" if key == "enabled" else key, value, "wrist+")
    assert least <= wrist_speed(worn) / wrist_speed(usual) <= most
    for each in (worn, usual):
        each.make(None, 0.6)
    assert wrist_speed(worn, "wrist-") == wrist_speed(usual, "wrist-") > 0


def test_the_wearer_stays_within_what_the_prosthetist_allows():
    worn = Worn(trained(), movements={"wrist-": {"enabled": False}}, limits={"max_speed": 1.5})
    for words, reason in (
        (("switch", True, "wrist-"), "Only the prosthetist"),
        (("switch", False, "grip-"), "Only the prosthetist"),
        (("threshold", 0.9, "grip+"), "from 0.05 to 0.6"),
        (("speed", 1.0, "elbow+"), r"It has grip\S, grip\S, wrist"),
    ):
        with pytest.raises(MsafeError, match=reason):
            worn.ask(*words)
    worn.ask("speed", 1.5)
    worn.ask("speed", 1.5, "wrist+")
    assert wrist_speed(worn) / wrist_speed(Worn(trained())) == pytest.approx(1.5, abs=0.02)
    worn.ask("reset")
    assert worn.controller.snapshot(worn.now).controls.movements["wrist+"].speed == 1
    with pytest.raises(MsafeError, match="name the movement 'grip'"):
        Controller(trained(), settings(movements={"grip": {"speed": 2.0}}))


def test_the_grasp_survives_a_lock_a_fault_a_reconnection_a_reload_and_a_restart():
    worn = Worn(trained())
    controller = worn.controller
    worn.make("grip-", 2)
    worn.ask("lock")
    assert {output.grasp for output in worn.make("grip+", 1, "key")} == {"power"}
    worn.ask("unlock")
    assert worn.make("grip+", 2, "key")[-1].grasp == "key"
    outputs = worn.wait(0.5)
    controller.disconnect(faults.searching("s"))
    outputs += worn.wait(0.1)
    controller.connect(worn.stream)
    outputs += worn.make(None, 0.8)
    controller.load(trained().model_copy(update={"radius": 9.0}), controller.settings)
    outputs += worn.make("grip+", 1, "power")
    assert states(outputs)[-3:] == ["active", "warming_up", "active"]
    assert {output.grasp for output in outputs} == {"key"}

    again, memory = Worn(trained()), controller.memory(worn.now)
    again.controller.restore({"grip": memory.courses[0].position}, memory.grasp)
    assert {output.grasp for output in again.make("grip+", 1, "power")} == {"key"}
