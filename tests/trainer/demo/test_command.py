import os
import re
import shlex
import subprocess
import sys
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pytest

from msafe_protocol.modelfile import load_model
from msafe_runtime.cli import main
from msafe_trainer.simulation import Electrodes

MANUAL = Path(__file__).parents[3] / "docs/target-test.md"


def demo_process(*words):
    return subprocess.Popen(
        [sys.executable, "-m", "msafe_runtime", "demo", *words],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        env=os.environ | {"BROWSER": "true"},
        start_new_session=True,
    )


@pytest.mark.usefixtures("windows")
def test_the_demo_carries_an_object_live_and_keeps_the_users_files(tmp_path, monkeypatch):
    out = tmp_path / "my files"
    out.mkdir()
    (out / "train.csv").write_text("mine")
    with demo_process("--out", out) as demo:
        text = demo.stdout.read()
    assert demo.returncode == 0
    with pytest.raises(ProcessLookupError):
        os.killpg(demo.pid, 0)

    assert "\x1b" not in text
    assert len(re.findall(r"Target reached in", text)) == 2
    assert "Object carried." in text

    assert (out / "train.csv").read_text() == "mine"
    report = (out / "run-2/report.html").read_text()
    assert "Fit to wear" in report
    assert "This arm is simulated" in report
    model, electrodes = load_model(out / "run-2/model.msafe"), Electrodes()
    assert electrodes.unrelated not in model.labels
    assert model.control == "velocity"
    assert {electrodes.under(label) for label in model.labels} >= {"finger flexor", "wrist flexor"}
    suggested = re.findall(r"^  msafe ((?:inspect|evaluate) .*)", text, re.MULTILINE)
    assert [main(shlex.split(words)) for words in suggested] == [0, 0]

    monkeypatch.chdir(tmp_path)
    (out / "run-2").rename("msafe-demo")
    names = {}
    exec("".join(re.findall(r"```python\n(.*?)```", MANUAL.read_text("utf-8"), re.S)), names)
    for results in map(names.get, ("ours", "baseline", "mine")):
        assert (results.summary.reached, results.objects.carried) == (4, 1)


def test_the_monitor_is_served_for_as_long_as_asked(tmp_path):
    with demo_process("--seconds=3", "--monitor", "--out", tmp_path) as demo:
        url = next(found[0] for line in demo.stdout if (found := re.search(r"http://\S+", line)))
        with build_opener(ProxyHandler({})).open(url, timeout=30) as page:
            assert b"<html" in page.read()
        text = demo.stdout.read()
    assert demo.returncode == 0
    assert re.search(r"received \d+ commands:.* \d+ active", text)
    assert "Object" not in text


@pytest.mark.parametrize("seconds", ["0", "-1", "nan", "inf"])
def test_impossible_durations_are_refused_before_anything_is_written(seconds, tmp_path, capsys):
    assert main(["demo", f"--seconds={seconds}", "--out", str(tmp_path / "out")]) == 2
    assert "--seconds must be" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_file_in_place_of_the_folder_is_refused(tmp_path, capsys):
    (tmp_path / "out").write_text("mine")
    assert main(["demo", "--out", str(tmp_path / "out")]) == 2
    assert "it is a file. Give another --out" in capsys.readouterr().err
