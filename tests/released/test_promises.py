"""Programs and files made for a release keep working.

Each release wrote its own folder, from simulated EMG. All predictions are of v1/recording.csv.gz.
"""

import json
import shutil
import tarfile

import numpy as np
import pytest

from msafe_protocol import Subscriber
from msafe_trainer import Decoder, load, load_model, predict
from msafe_trainer.processes import running_daemon
from released import interface

V1, V2 = interface.HERE / "v1", interface.HERE / "v2"
MODELS = [V1 / f"{name}.msafe" for name in ("default", "hold", "paper")]
MODELS += [V2 / f"{name}.msafe" for name in ("return", "hold", "recalibrated")]


@pytest.fixture(scope="module")
def recording():
    return load(V1 / "recording.csv.gz", "emg_*", ["finger", "wrist"])


def named(path):
    return path.relative_to(interface.HERE).as_posix()


def unpacked(release, into):
    with tarfile.open(release / "calibration.tar.xz") as archive:
        for member in filter(tarfile.TarInfo.isfile, archive):
            (into / member.name).parent.mkdir(parents=True, exist_ok=True)
            (into / member.name).write_bytes(archive.extractfile(member).read())
    return into / "calibration"


@pytest.mark.parametrize(
    ("kind", "facts"),
    [("flag", interface.flags), ("python", interface.python_names), ("json", interface.json_keys)],
)
def test_the_interface_only_grows(kind, facts):
    promised = {fact for fact in interface.pinned() if fact.startswith(kind)}
    assert len(promised) > 100
    assert not sorted(promised - set(facts()))


@pytest.mark.parametrize("position", ["measured", "integrated"])
@pytest.mark.parametrize("path", MODELS, ids=named)
def test_a_released_model_decodes_as_it_did(recording, path, position):
    decoded = predict(load_model(path), recording, position)
    found = np.column_stack([decoded.time, decoded.velocity, decoded.position])
    with np.load(path.with_name("predictions.npz")) as then:
        expected = then[f"{path.stem}_{position}"]
    np.testing.assert_allclose(found[::5], expected, rtol=1e-6, atol=1e-5)


@pytest.mark.parametrize("path", MODELS[3:], ids=named)
def test_a_released_model_streams_as_it_predicted(recording, path):
    trial = recording.trials[0]
    decoder = Decoder(load_model(path), channels=recording.channels)
    decoder.reset(trial.position[0])
    position = decoder.push(trial.emg).position[::5]
    with np.load(V2 / "predictions.npz") as then:
        expected = then[f"{path.stem}_integrated"][: len(position), 3:]
    np.testing.assert_allclose(position, expected, atol=0.5)


@pytest.mark.parametrize("name", ["hold", "recalibrated"])
def test_a_released_model_can_be_recalibrated(name, tmp_path):
    old, new = V2 / f"{name}.msafe", tmp_path / "new.msafe"
    interface.msafe("train", V1 / "recording.csv.gz", "--from", old, "-o", new)
    before, after = load_model(old), load_model(new)
    assert after.labels == before.labels
    assert [j.relax.mode for j in after.joints] == [j.relax.mode for j in before.joints]


def test_a_released_state_file_puts_the_joint_where_it_was(tmp_path):
    model, state = unpacked(V2, tmp_path) / "model.msafe", shutil.copy(V2 / "state.json", tmp_path)
    left_at = json.loads((V2 / "state.json").read_text())["joints"]["finger"]["position"]
    options = f"--state={state}", "--state-max-age-s=1e10"
    with running_daemon(model, "absent", *options) as daemon, Subscriber(daemon.endpoint) as link:
        assert link.command(30).position == {"finger": pytest.approx(left_at)}
    assert abs(left_at - load_model(model).joints[0].rest) > 0.3


@pytest.mark.parametrize(("release", "more"), [(V1, ()), (V2, ("--posture", "raised"))], ids="12")
def test_a_released_calibration_resumes(release, more, tmp_path):
    folder = unpacked(release, tmp_path)
    stored = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    interface.msafe(
        *("calibrate", "--resume", "--out", folder, "--joint", "finger", "--trial-seconds", 8),
        *("--unattended", "--port", 0, *more),
    )
    assert {path: path.read_bytes() for path in stored} == stored
    (again,) = {*folder.glob("recording*.csv")} - {*stored}
    for new, old in zip(load(again).trials, load(folder / "recording.csv").trials, strict=True):
        np.testing.assert_array_equal(new.emg, old.emg)
        np.testing.assert_allclose(new.position, old.position, atol=0.02)
    (model,) = {*folder.glob("*.msafe")} - {*stored}
    assert load_model(model).joints[0].name == load_model(folder / "model.msafe").joints[0].name
