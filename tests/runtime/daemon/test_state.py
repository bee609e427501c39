import os
import time
from pathlib import Path

import pytest

from msafe_protocol import MsafeError
from msafe_protocol.wire import Request
from msafe_runtime.daemon.state import State
from msafe_runtime.platforms import monotonic
from msafe_runtime.safety.controller import Controller
from msafe_runtime.safety.origins import Origin
from support.bench import settings
from support.live import PATIENT, until
from support.models import small_model

MODEL, SOURCE = small_model(), Origin("a", "lab")
GOLDEN = Path(__file__).with_name("state-v1.json")


def opened(path, model=MODEL, **tables):
    controller = Controller(model, settings(model=__file__, state=str(path), **tables))
    state = State(model, controller.settings)
    controller.restore(state.position, state.grasp, state.controls)
    return state, controller


def stop(state, controller):
    state.close(controller.memory(monotonic()), None, stopped=True)


@pytest.fixture
def crashed(tmp_path):
    """The file of a daemon that died with the finger at 0.7, and sent 0.1 further."""
    state, controller = opened(path := tmp_path / "state")
    controller.restore({"finger": 0.7, "wrist": 0.2})
    controller.joints["finger"].travel.advance(now := monotonic())
    controller.joints["finger"].travel.command(100.0, now, 0.001)
    state.note(controller.memory(now), SOURCE, now)
    until(lambda: path.exists() and monotonic() > now + 0.01, "the state")
    return path


def test_a_crash_keeps_the_last_commands_end_and_the_source_until_a_stop(crashed):
    for source in (SOURCE, None):
        state, controller = opened(crashed)
        assert [joint.position for joint in controller.joints.values()] == pytest.approx([0.8, 0.2])
        assert (state.source, state.warnings) == (source, [])
        stop(state, controller)


def test_version_1_loads(tmp_path):
    (tmp_path / "state").write_bytes(GOLDEN.read_bytes())
    _, controller = opened(tmp_path / "state", state_max_age_s=1e10)
    assert controller.joints["finger"].position == 0.7


def test_version_2_loads(tmp_path):
    (tmp_path / "state").write_bytes(GOLDEN.with_name("state-v2.json").read_bytes())
    state, _ = opened(tmp_path / "state", state_max_age_s=1e10)
    assert (state.position, state.grasp) == ({"finger": 0.7, "wrist": 0.2}, "key")
    assert state.controls.model_dump() == {
        "revision": 5,
        "locked": True,
        "speed": 0.5,
        "movements": {"wrist-": {"speed": 1.5, "threshold": 0.2, "enabled": False}},
    }


@pytest.mark.parametrize("locked", [True, False])
@pytest.mark.parametrize("how", ["stale", "rebooted", "emptied", "cut", "no backup"])
def test_the_wearers_controls_outlast_the_positions(tmp_path, monkeypatch, how, locked):
    tables = {"data_dir": str(tmp_path / "disk")}
    state, controller = opened(path := tmp_path / "state", **tables)
    controller.restore({"finger": 0.7})
    for request in (Request(request="speed", value=0.5), *[Request(request="lock")] * locked):
        controller.request(request, now := monotonic())
    state.note(memory := controller.memory(now), SOURCE, now)
    until(lambda: state.has_stored(memory.controls.revision), "the files")
    if how == "rebooted":
        monkeypatch.setattr("msafe_runtime.daemon.state.monotonic", lambda: monotonic() - 100)
    elif how == "emptied":
        path.unlink()
    elif how == "cut":
        path.write_bytes(path.read_bytes()[:90])
    else:
        os.utime(path, (0, time.time() - 700))
    if how == "no backup":
        (tmp_path / "disk/state.backup").unlink()
    _, controller = opened(path, **tables)
    snapshot = controller.snapshot(now)
    assert (snapshot.locked, snapshot.controls.speed) == (locked, 0.5)
    assert controller.joints["finger"].position == (0.7 if locked else 0.4)


@pytest.mark.parametrize("how", ["stale", "rebooted", "foreign", "cut", "changed", "a user's"])
def test_a_doubtful_state_is_named_and_not_used(crashed, monkeypatch, how):
    model, content = MODEL, crashed.read_bytes()
    if how == "stale":
        os.utime(crashed, (0, time.time() - 700))
    elif how == "rebooted":
        monkeypatch.setattr("msafe_runtime.daemon.state.monotonic", lambda: monotonic() - 100)
    elif how == "foreign":
        model = small_model(joints=[j.model_copy(update={"high": 99.0}) for j in MODEL.joints])
    else:
        spoilt = {"cut": content[:90], "changed": content.replace(b"0.7", b"0.8")}
        crashed.write_bytes(content := spoilt.get(how, b"notes"))
    state, controller = opened(crashed, model)
    assert (controller.joints["finger"].position, state.source) == (0.4, None)
    word = {"stale": "stale", "rebooted": "restarted", "foreign": "foreign"}.get(how, "damaged")
    assert word in state.warnings[0]
    assert str(crashed) in state.warnings[0]
    assert [path.read_bytes() for path in crashed.parent.iterdir()] == [content]


def test_a_bad_path_is_named(tmp_path):
    for path in (tmp_path, Path(__file__)):
        with pytest.raises(MsafeError, match="a file of its own"):
            opened(path)
    state, controller = opened(tmp_path / "missing/state")
    stop(state, controller)
    assert "No such file" in state.warnings[0]


def test_a_killed_daemons_successor_keeps_the_position_and_the_source(rig):
    options = *PATIENT, "--state", rig.folder / "state", "--max-speed", "0.3"
    first, ours = rig.daemon(*options), rig.device(source_id="ours")
    until(lambda: abs(first.commands[-1]["position"]["finger"] - 0.4) > 0.03, "movement")
    theirs = rig.device(source_id="theirs")
    status = first.reports(lambda status: "'theirs'" in str(status["warnings"]))
    assert (status["state"], bool(status["stream"]["other_sources"])) == ("active", True)
    ours.close()
    left = first.reports("another source ('theirs'") and first.commands[-1]["position"]
    first.process.kill()
    first.process.wait()

    second = rig.daemon(*options)
    assert second.commands[0]["position"] == pytest.approx(left, abs=0.002)
    assert left != {"finger": 0.4, "wrist": 0.4}
    second.reports("another source ('theirs'", 0)
    assert theirs.sent == 0
    second.process.terminate()
    second.process.wait()
    rig.daemon(*options).reaches("active")
