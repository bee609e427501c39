"""The three commands as real processes, with real LSL, the real daemon and a real browser."""

import json
import re
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from msafe_protocol.errors import MsafeError
from msafe_protocol.modelfile import load_model, save_model
from msafe_runtime import lsl
from msafe_runtime.cli import main
from msafe_trainer.processes import running_daemon
from msafe_trainer.recordings.loading import load_recording
from msafe_trainer.report.layout import read_layout, with_drawing
from msafe_trainer.session.calibration import finishing
from msafe_trainer.session.calibration.folder import trial_files
from msafe_trainer.session.rig import options
from msafe_trainer.session.target_test.scorecard import load_assessment
from support.browser import PHONE, TABLET, overflows, visit
from support.models import CHANNELS, small_model
from support.session import Chair, serving_command, unpack_trials, wait_for


@contextmanager
def source(name, gains, source_id=""):
    """A real-time stream of a steady, simulated contraction. Changing `gains` changes it.

    Channels that swelled together would be taken for a cough, and bring a warning.
    """
    finished = threading.Event()

    def push():
        outlet = lsl.make_outlet(name, CHANNELS, 1000, source_id=source_id)
        noise = np.random.default_rng(0).standard_normal((2000, 10, 6))
        samples = noise * [0.3, 0.6, 0.3, 0.3, 0.3, 0.3]
        began, chunks = time.monotonic(), 0
        while not finished.wait(max(began + chunks / 100 - time.monotonic(), 0)):
            outlet.push_chunk(samples[chunks % len(samples)] * gains)
            chunks += 1

    thread = threading.Thread(target=push)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join()


@contextmanager
def daemon(model, stream, endpoint):
    words = ["run", str(model), "--stream", stream, "--publish", endpoint, "--timeout-ms=500"]
    with subprocess.Popen([sys.executable, "-m", "msafe_runtime", *words]) as process:
        try:
            yield process
        finally:
            process.kill()


def test_the_monitor_follows_a_daemon_through_faults_death_and_return(browser, expect, tmp_path):
    model, endpoint, gains = tmp_path / "<b>.msafe", f"ipc://{tmp_path}/d", [1.0] * 6
    save_model(small_model(), model)
    with (
        serving_command(tmp_path, "monitor", endpoint) as (monitor, url),
        visit(browser, url) as page,
    ):
        title, finger = page.locator("h1"), page.get_by_role("meter", name="finger")
        expect(title).to_have_text("Waiting for the daemon")
        with daemon(model, "watched", endpoint) as first:
            expect(page.locator("#detail")).to_contain_text("watched")
            expect(title).to_have_text("No signal")
            with source("watched", gains):
                expect(title).to_have_text("Active")
                expect(page.locator("#facts")).to_contain_text(re.compile(r"\d ms.*<b>.msafe"))
                expect(finger).not_to_have_attribute("aria-valuetext", "40%")
                gains[1] = 0.0
                expect(page.locator("#words")).to_contain_text(
                    re.compile("Bad signal.*emg_2", re.S)
                )
                expect(page.locator("#meters li").first).to_contain_text("flat")
                gains[1] = 1.0
                first.kill()
                expect(title).to_have_text("Daemon gone")
                expect(finger).to_have_attribute("aria-valuetext", "no data")
                with daemon(model, "watched", endpoint):
                    expect(title).to_have_text("Active")
        monitor.send_signal(signal.SIGINT)
        assert monitor.wait(20) == 0
        expect(title).to_have_text("Page disconnected")


def test_the_monitor_names_an_unfit_model_and_a_second_source(browser, expect, tmp_path):
    model, endpoint = tmp_path / "m.msafe", f"ipc://{tmp_path}/d"
    save_model(small_model(training={"warnings": {"finger": ["it <i>drifts"]}}), model)
    with (
        source("doubled", [1.0] * 6, "ours"),
        daemon(model, "doubled", endpoint),
        serving_command(tmp_path, "monitor", endpoint) as (_, url),
        visit(browser, url, PHONE) as page,
    ):
        expect(page.locator("h1")).to_have_text("Active, but not fit to wear")
        expect(page.locator("#alerts")).to_contain_text("it <i>drifts")
        with source("doubled", [1.0] * 6, "theirs"):
            expect(page.locator("#alerts")).to_contain_text("theirs")
            assert not overflows(page)


def test_a_calibration_runs_by_keyboard_and_survives_being_killed(browser, expect, tmp_path):
    words = ["--stream=chair", "--emg=emg_2-emg_4", "--joint=<grip>", "--out=c"]
    words += ["--trial-seconds=8", "--relax=0.3"]
    trials, aside = tmp_path / "c/trials", tmp_path / "c/set-aside"
    with (
        source("chair", [1, 1, 0, 1, 1, 1]),
        serving_command(tmp_path, "calibrate", *words) as (process, url),
        visit(browser, url, TABLET) as page,
    ):
        title = page.locator("h1")
        expect(page.get_by_role("button", name="Start anyway")).to_be_visible()
        expect(page.locator("#meters li")).to_have_text(["emg_2ok", "emg_3flat", "emg_4ok"])
        page.keyboard.press("Tab")
        page.keyboard.press("Enter")
        expect(title).to_have_text("Follow: <grip>")
        assert not overflows(page)
        page.keyboard.press("r")
        wait_for((aside / "02-grip-steady-2.csv").exists)
        page.keyboard.press("Space")
        expect(title).to_have_text("Paused")
        page.keyboard.press("Space")
        taken = aside / "02-grip-steady-3.csv"
        wait_for(lambda: taken.exists() and taken.stat().st_size > 80_000)
        process.kill()
    assert load_recording(trials.glob("*.csv")).duration_s == pytest.approx(3, abs=0.3)
    assert load_recording(taken).duration_s > 1


@pytest.fixture
def recorded(tmp_path):
    """The words that train on a folder with every trial of one joint."""
    chair = Chair(tmp_path / "c", {"finger": 0.4})
    chair.start()
    chair.run_until("recorded", None)
    return ["calibrate", "--resume", f"--out={tmp_path / 'c'}"]


def test_a_failed_training_keeps_the_recording_and_resuming_shows_the_report(
    browser, expect, tmp_path, recorded, monkeypatch, capsys
):
    def fail(*_):
        raise MsafeError("no luck")

    monkeypatch.setattr(finishing, "train_from_arguments", fail)
    assert main([*recorded, "--unattended", "--port=0"]) == 2
    assert "No luck. The finished trials are safe" in capsys.readouterr().err
    first = (tmp_path / "c/recording.csv").read_bytes()

    with serving_command(tmp_path, *recorded) as (process, url), visit(browser, url) as page:
        expect(page.locator("#picture")).to_contain_text("Keep", timeout=120_000)
        assert page.locator("#picture img").evaluate("image => image.decode().then(() => true)")
        expect(page.frame_locator("iframe").locator("body")).to_contain_text("wearer's lag")
        page.keyboard.press("f")
        assert process.wait(20) == 0
        expect(page.locator("#buttons button")).to_have_count(0)
        expect(page.locator("#picture")).to_be_visible()
    assert (tmp_path / "c/recording.csv").read_bytes() == first

    words = ["assess", "--model=c/model.msafe", "--simulate", "--targets=1", "--relax=0", "-o=r"]
    with serving_command(tmp_path, *words) as (process, url), visit(browser, url) as page:
        expect(page.locator("h1")).to_have_text("Ready")
        page.keyboard.press("Space")
        expect(page.locator(".band")).to_be_visible()
        expect(page.locator("h1")).to_have_text("1 of 1 targets reached")
        expect(page.locator("#results")).to_contain_text("✓ reached")
        page.get_by_role("button", name="Finish").click()
        assert process.wait(20) == 0
    assert load_assessment(tmp_path / "r").simulated


def test_the_page_leads_on_to_another_posture_and_to_the_target_test(
    browser, expect, tmp_path, recorded
):
    words = [*recorded, "--trial-seconds=8", "--relax=0.2"]
    with serving_command(tmp_path, *words) as (process, url), visit(browser, url, PHONE) as page:

        def press(name):
            page.get_by_role("button", name=name).click(timeout=120_000)

        press("arm raised")
        press("Start")
        expect(page.locator("#detail")).to_contain_text("Raise the arm")
        wait_for((tmp_path / "c/trials/raised-01-rest.csv").exists)
    with serving_command(tmp_path, *words) as (process, url), visit(browser, url, PHONE) as page:
        expect(page.locator("#progress")).to_contain_text("1 of 5 trials left")
        press("Start")
        expect(page.locator("#facts")).to_contain_text("model-2.msafe", timeout=120_000)
        expect(page.get_by_role("button", name="arm raised")).to_have_count(0)
        press("Target test")
        press("Start")
        wait_for((tmp_path / "c/assessment.json").exists)
        press("Pause")
        press("End the test")
        expect(page.locator("h1")).to_contain_text("targets reached")
        assert not overflows(page)
        press("Back to the model")
        expect(page.locator("#picture")).to_be_visible()
        expect(page.locator("#figures")).to_contain_text("reached, with model-2.msafe")
        press("Last test's results")
        expect(page.locator("h1")).to_contain_text("targets reached")
        press("Finish")
        assert process.wait(20) == 0
    assert load_assessment(tmp_path / "c/assessment.json").model.endswith("model-2.msafe")


def test_only_the_movement_that_came_out_weak_is_recorded_again(browser, expect, tmp_path):
    chair = Chair(tmp_path / "c", {"finger": 0.4}, trial_s=12)
    see = chair.wearer.see

    def never_opening(now, sights):
        see(now, {name: replace(s, hand=max(s.hand, s.rest)) for name, s in sights.items()})

    chair.wearer.see = never_opening
    chair.start()
    chair.run_until("recorded", None)
    words = ["--joint=finger", "--resume", "--out=c", "--trial-seconds=8", "--relax=0.2"]
    with serving_command(tmp_path, "calibrate", *words) as (_, url), visit(browser, url) as page:
        expect(page.locator("#remedy")).to_have_text(
            "Record more of: finger open.", timeout=120_000
        )
        expect(page.locator("#results")).to_contain_text(re.compile("closed✓ clear.*open! weak"))
        page.get_by_role("button", name="Record more").click()
        page.get_by_role("button", name="Start").click()
        expect(page.locator("#progress")).to_contain_text("Trial 1 of 1")
        expect(page.get_by_role("meter")).to_have_attribute("aria-valuetext", "12%")
    assert [file.name for file in tmp_path.glob("c/*/more-*")] == ["more-01-finger-graded.csv"]


def test_a_trial_that_nothing_followed_is_offered_again(browser, expect, tmp_path):
    chair = Chair(tmp_path / "c", {"finger": 0.4})
    see = chair.wearer.see
    chair.wearer.see = lambda now, sights: see(now, {} if chair.calibration.trial == 1 else sights)
    chair.start()
    chair.run(30, until=lambda: chair.calibration.trial == 2)
    chair.press("start")
    chair.run_until("recorded", None)
    words = ["--resume", "--out=c", "--decoder=linear"]
    with serving_command(tmp_path, "calibrate", *words) as (_, url), visit(browser, url) as page:
        expect(page.locator("#remedy")).to_have_text("Redo: “finger, steady”.", timeout=120_000)
        page.get_by_role("button", name="Redo that trial").click()
        page.get_by_role("button", name="Start").click()
        expect(page.locator("h1")).to_have_text("Next: finger, steady")


@pytest.mark.parametrize("opens", [True, False])
def test_a_recalibration_says_what_changed_and_keeps_the_layout_and_substitutes(
    browser, expect, tmp_path, trained, opens
):
    old = with_drawing(trained.model, read_layout("rings:2", trained.model.channels), {})
    chair = Chair(tmp_path / "c", {j.name: j.rest for j in old.joints}, 9.5, short=True)
    save_model(old, tmp_path / "c/previous.msafe")
    see = chair.wearer.see

    def following(now, sights):
        finger = sights["finger"]
        hand = finger.hand if opens else max(finger.hand, finger.rest)
        see(now, sights | {"finger": replace(finger, hand=hand)})

    chair.wearer.see = following
    chair.start()
    chair.run_until("recorded", None)
    words = ["calibrate", "--resume", "--out=c"]
    with serving_command(tmp_path, *words) as (_, url), visit(browser, url) as page:
        expect(page.locator("#facts")).to_contain_text("model.msafe", timeout=120_000)
        if opens:
            expect(page.locator("h1")).to_have_text(re.compile("The model (is updated|stays)"))
            expect(page.locator("#picture")).to_contain_text("ring 1")
            cells = page.locator("#picture td[data-head=Substitute]").all_inner_texts()
            assert {*cells} - {"none"} == {*trained.joints[0].substitutes.values()} != set()
        else:
            expect(page.locator("h1")).to_have_text("This calibration was not used")
            expect(page.locator("#detail")).to_contain_text("finger open")
            expect(page.get_by_role("button").first).to_contain_text("Redo that trial")


def test_with_no_stream_an_unfinished_round_is_named(tmp_path, capsys):
    unpack_trials(Path(__file__).parent / "calibration/folder-v2.tar.xz", tmp_path)
    (tmp_path / "trials/raised-03-wrist-graded.csv").unlink()
    for file in trial_files(tmp_path):
        file.write_text(file.read_text().replace('"simulated": true', '"simulated": false'))
    words = ["calibrate", "--resume", f"--out={tmp_path}", "--unattended", "--port=0"]
    assert main([*words, "--joint=grip"]) == 2
    assert re.search("Leave out --joint(?!.*--resume)", capsys.readouterr().err)
    assert main([*words, "--decoder=linear"]) == 0
    assert "arm raised is unfinished: training had 2 of its 3" in capsys.readouterr().out


def test_a_simulated_wearer_with_no_model_and_no_daemon_says_so(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(options, "DEFAULT_ENDPOINT", f"ipc://{tmp_path}/nobody")
    monkeypatch.setattr(options, "_ANSWER_S", 0.1)
    assert main(["assess", "--simulate", "--port=0", "--no-browser"]) == 2
    said = capsys.readouterr().err
    assert "--model" in said
    assert "Press Start" not in said


@pytest.mark.usefixtures("windows")
def test_calibrate_train_run_and_assess_reach_nine_targets_in_ten(tmp_path):
    def msafe(*words):
        line = [sys.executable, "-m", "msafe_runtime", *words, "--simulate", "--unattended"]
        done = subprocess.run(
            [*line, "--port=0"], cwd=tmp_path, capture_output=True, text=True, timeout=400
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    msafe("calibrate", "--out=c", "--trial-seconds=8", "--relax=0.3")
    model = tmp_path / "c/model.msafe"
    assert [joint.name for joint in load_model(model).joints] == ["finger", "wrist"]
    with running_daemon(model, "worn", "--timeout-ms=500") as child:
        rules = [
            "--targets=10",
            "--relax=0.4",
            "--dwell=0.7",
            "--objects=0",
            "--out=results.json",
            "--json",
        ]
        printed = json.loads(msafe("assess", child.endpoint, "--stream=worn", *rules))
    results = load_assessment(tmp_path / "results.json")
    assert printed == results.model_dump(mode="json")
    assert results.summary.attempted == 10
    assert results.summary.completion_rate >= 0.9


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("calibrate", "--stream NAME"),
        ("calibrate --simulate --joint a --joint a", "name of its own"),
        ("calibrate --simulate" + "".join(f" --joint {name}" for name in "abcdefg"), "6 joints"),
        ("calibrate --simulate --rest wrist=2", "--rest"),
        ("calibrate --simulate --trial-seconds nan", "8 to 300 s"),
        ("calibrate --simulate --max-sensors 0", "sensors"),
        ("calibrate --simulate --resume", "--out"),
        ("calibrate --simulate --grasp key", "--control velocity"),
        ("calibrate --simulate --control velocity --grasp key --joint wrist", "--joint grip"),
        ("calibrate --simulate --control velocity --grasp key --grasp key", "name of its own"),
        ("calibrate --simulate --control velocity --decoder linear", "position control"),
        ("calibrate --simulate --reselect", "--from"),
        ("assess --out taken", "never overwritten"),
        ("assess --out absent/results.json", "cannot write"),
        ("assess --targets 0", "targets"),
        ("assess --reaction 0.5", "Add --simulate"),
        ("assess --simulate --clumsiness -1", "clumsiness"),
        ("assess --width 2", "width"),
        ("assess model.msafe", "use --model"),
        ("monitor --model taken --simulate", "taken"),
        ("monitor ipc://x --model taken", "not both"),
    ],
)
def test_bad_options_are_refused_before_anything_is_made(
    tmp_path, monkeypatch, capsys, words, cause
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "taken").write_text("mine")
    assert main([*words.split(), "--port=0", "--no-browser"]) == 2
    assert cause in capsys.readouterr().err
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("taken", "mine")]
