import re
from pathlib import Path

from msafe_trainer.session.calibration.advice import advice_for, with_advice_for
from msafe_trainer.session.calibration.finishing import Trained
from msafe_trainer.session.calibration.outcome import result_view
from support.results import full_result


def view_of(result):
    return result_view(Trained(result, Path("model.msafe"), [], []))


def test_every_joint_that_is_not_fit_is_named_with_all_its_causes():
    view = view_of(full_result(warnings=("It creeps.", "It is slow.")))
    assert view.banner.title == "Not fit to wear"
    assert "finger, wrist" in view.banner.detail
    assert [(alert.title, alert.detail) for alert in view.alerts] == [
        (joint, "It creeps. It is slow.") for joint in ("finger", "wrist")
    ]


def test_advice_names_only_flags_that_the_command_has():
    text = "It is late (see --offset), or slow (try --window 0.25). Give --span 1:2. Rest more."
    assert advice_for(["--window"], text) == "It is late, or slow (try --window 0.25). Rest more."
    result = full_result(warnings=(text,))
    result.model.training["warnings"] = {"wrist": [text]}
    fitted = with_advice_for(["--window"], result)
    said = f"{fitted.joints[0].warnings} {fitted.model.training['warnings']}"
    assert re.findall(r"--\w+", said) == ["--window"] * 2
