import pytest

from msafe_protocol.modelfile import save_model
from msafe_runtime.daemon import models
from support.bench import settings
from support.models import small_model

FIRST = small_model()


def day(number):
    return FIRST.model_copy(update={"training": {"day": number}})


@pytest.fixture
def installed(tmp_path):
    save_model(FIRST, tmp_path / "model.msafe")
    return settings(model=str(tmp_path / "model.msafe"), data_dir=str(tmp_path / "data"))


def test_ten_recalibrations_can_be_undone_and_the_installed_model_stays(installed):
    for number in range(1, 13):
        models.add(models.current(installed), day(number))
    seen = []
    while (stored := models.current(installed)).number:
        seen.append(stored.model.training["day"])
        models.undo(stored)
    assert (seen, stored.model) == ([*range(12, 2, -1)], FIRST)


def test_what_a_power_cut_leaves_is_passed_over(installed):
    for number in (1, 2):
        models.add(models.current(installed), day(number))
    folder = models.current(installed).folder
    (folder / "2.msafe").write_bytes((folder / "2.msafe").read_bytes()[:500])
    (folder / ".3.msafe.0a1b2c3d.part").write_bytes(b"half")
    (folder / "1.history").write_bytes(b"")
    stored = models.current(installed)
    assert stored.model == models.with_history(stored) == day(1)
    assert "cut short" in stored.warnings[0]
    models.add(stored, day(3))
    assert models.current(installed).model == day(3)


def test_a_newly_installed_model_takes_over(installed):
    models.add(models.current(installed), day(1))
    save_model(day(99), installed.model)
    assert models.current(installed).model == day(99)


def test_a_recalibration_that_was_not_taken_is_only_remembered(installed):
    models.remember(models.current(installed), day(1))
    stored = models.current(installed)
    assert (stored.model, stored.number, models.with_history(stored)) == (FIRST, 0, day(1))
