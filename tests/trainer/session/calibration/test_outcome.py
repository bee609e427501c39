import re
from dataclasses import replace
from pathlib import Path

import pytest

from msafe_protocol.modelfile import load_model
from msafe_runtime.cli import main
from msafe_trainer.judging.evidence import JointResult, Recalibration, Scores, TrainingResult
from msafe_trainer.judging.steering_scores import GraspScore, MovementScore, SteeringScores
from msafe_trainer.recordings.loading import load_recording
from msafe_trainer.report.layout import read_layout, stored_layout
from msafe_trainer.session.calibration.advice import advice_for, with_advice_for
from msafe_trainer.session.calibration.finishing import Trained
from msafe_trainer.session.calibration.outcome import result_view, to_drop, to_strengthen
from msafe_trainer.session.calibration.schedule import stored_schedule
from msafe_trainer.session.page.view import Banner
from support.browser import PHONE, overflows, visit
from support.results import full_result
from support.session import unpack_trials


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


@pytest.mark.parametrize(
    ("outcome", "warnings", "tone", "title"),
    [
        ("updated", (), "good", "The model is updated"),
        ("updated", ("It creeps.",), "fault", "The model is updated, but is not fit to wear"),
        ("kept", (), "good", "The model stays as it was"),
        ("refused", (), "warn", "This calibration was not used"),
    ],
)
def test_a_recalibration_says_first_what_changed(outcome, warnings, tone, title):
    change = Recalibration(outcome, "The armband has turned.")
    result = replace(full_result(warnings=warnings), recalibration=change, movements=())
    assert view_of(result).banner == Banner(tone, title, "The armband has turned.")


@pytest.fixture(scope="module")
def steered(tmp_path_factory):
    """The stored folder of version 3, trained with no options but its place."""
    folder = tmp_path_factory.mktemp("calibration")
    unpack_trials(Path(__file__).with_name("folder-v3.tar.xz"), folder)
    words = ["calibrate", "--resume", f"--out={folder}", "--unattended", "--port=0"]
    assert main([*words, "--layout=ring"]) == 0
    return folder, words


def test_a_stored_folder_of_version_3_keeps_its_law_its_grasps_and_its_drawing(steered):
    folder, words = steered
    model = load_model(folder / "model.msafe")
    assert (model.control, model.grasps) == ("velocity", ("power", "key"))
    assert load_recording(folder / "recording.csv").grasps == ("power", "key", "pinch")
    assert stored_schedule(folder).more == {1: ("grip", 1, "key")}
    assert "wrist to the thumb" in (folder / "report.html").read_text(encoding="utf-8")

    assert main([*words, "--grasp=key"]) == 0
    again = load_model(folder / "model-2.msafe")
    assert again.grasps == ("key",)
    assert stored_layout(again) == read_layout("ring", model.channels)


def test_a_velocity_report_has_its_own_figures_and_kernels_and_fits_a_phone(steered, browser):
    with visit(browser, (steered[0] / "report.html").as_uri(), PHONE) as page:
        assert re.search(r"Wrong travel\s+\d", page.inner_text("#decision"))
        assert re.search(r"grip open\s+✓ clear\s+\d+%", page.inner_text("#movements"))
        assert page.locator("#kernels h3").all_inner_texts()[:2] == ["power grasp", "key grasp"]
        electrodes = len(load_model(steered[0] / "model.msafe").sensors)
        assert page.locator("#kernels .axes .series").count() == 5 * electrodes
        assert not re.search("free.run|R²", page.inner_text("main"), re.IGNORECASE)
        assert not overflows(page)


def test_confused_grasps_are_named_and_can_be_recorded_again_or_dropped(steered):
    model = load_model(steered[0] / "model.msafe")
    grasps = GraspScore("power", 0.95, "key", 0.05), GraspScore("key", 0.6, "power", 0.4)
    scores = SteeringScores((MovementScore("grip", 1, 0.9),), grasps=grasps, drop=("key",))
    joints = tuple(JointResult(j.name, model.labels, Scores(), Scores()) for j in model.joints)
    result = TrainingResult(model, joints, (), steering=scores)
    (alert,) = view_of(result).alerts
    assert (alert.detail, alert.remedy[-9:]) == (
        "Key is taken for power 40% of the time.",
        "drop key.",
    )
    assert (to_strengthen(result), to_drop(result)) == ([("grip", 1, "key")], ("key",))
