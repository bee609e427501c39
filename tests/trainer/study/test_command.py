import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from msafe_runtime.cli import main
from msafe_trainer.study.results import load_results, save_results
from support.regression import known_signals

GOLDEN = Path(__file__).parent / "results-v1.json"
SMALL = (
    "--emg emg_* --joint finger --true-sensors emg_2,emg_5 --method msafe --theta 10 --eta 10 "
    "--rows 40 --log-phi-t -5 -5 1 --log-phi-z -5 -5 1 --ridge-phi 0.01 --jobs 1"
)


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    signals, path = known_signals(steps=1500), tmp_path_factory.mktemp("study") / "arm.csv"
    table = np.column_stack([signals.time, signals.envelope, signals.position])
    header = ",".join(["time", *signals.channels, "finger"])
    np.savetxt(path, table, "%.6f", ",", header=header, comments="")
    return path


@pytest.fixture
def words(recording, tmp_path):
    return ["study", str(recording), *SMALL.split(), "-o", str(tmp_path / "results.json")]


def outcomes(path):
    return [run.model_dump(exclude={"cpu_s"}) for run in load_results(Path(path)).runs]


def test_it_prints_the_table_or_json(words, capsys):
    assert main([*words, "--sets", "2", "--method", "safe"]) == 0
    header, msafe, safe = capsys.readouterr().out.splitlines()
    assert "false positives" in header
    assert (msafe.split()[:4], safe.split()[2]) == (["10", "10", "msafe", "2"], "safe")
    assert main([*words, "--sets", "1", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["setup"]["true_sensors"] == ["emg_2", "emg_5"]
    assert [row["sets"] for row in printed["scenarios"]] == [1]
    assert len(outcomes(words[-1])) == 4


def test_the_linear_selector_is_called_so_and_resumes_stored_runs(words, capsys, caplog):
    assert main([*words, "--sets", "1", "--method", "default"]) == 0
    printed, stored = capsys.readouterr(), Path(words[-1]).read_bytes()
    assert "not that of default training" in caplog.text
    assert printed.out.splitlines()[-1].split()[2] == "linear"
    assert main([*words, "--sets", "1", "--method", "linear", "--json"]) == 0
    row = json.loads(capsys.readouterr().out)["scenarios"][-1]
    assert (row["method"], row["selector"]) == ("default", "linear")
    assert Path(words[-1]).read_bytes() == stored


def test_a_killed_study_resumes_and_ends_as_an_unbroken_one_does(words, tmp_path):
    path, deadline = Path(words[-1]), time.monotonic() + 60
    command = [sys.executable, "-m", "msafe_runtime", *words, "--sets", "5000"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            while not (path.exists() and load_results(path).runs):
                assert process.poll() is None
                assert time.monotonic() < deadline
                time.sleep(0.01)
        finally:
            process.kill()
    saved = load_results(path)
    marked = [run.model_copy(update={"cpu_s": 99.0}) for run in saved.runs]
    save_results(path, saved.setup, marked)

    sets = ["--sets", str(len(marked) + 2)]
    assert main([*words, *sets]) == 0
    assert [run.cpu_s == 99 for run in load_results(path).runs] == [True] * len(marked) + [
        False
    ] * 2
    assert main([*words, *sets, "-o", str(tmp_path / "unbroken.json")]) == 0
    assert outcomes(path) == outcomes(tmp_path / "unbroken.json")


def test_naming_the_default_rule_resumes_a_study_that_named_none(words):
    assert main([*words, "--sets", "1"]) == 0
    assert main([*words, "--sets", "2", "--rule", "minimum"]) == 0
    assert "rule" not in load_results(Path(words[-1])).setup.options


def test_processes_give_the_same_results(words, tmp_path):
    other = tmp_path / "parallel.json"
    command = [sys.executable, "-m", "msafe_runtime", *words, "--sets", "3", "--jobs", "2"]
    subprocess.run([*command, "-o", other], check=True, capture_output=True, timeout=120)
    assert main([*words, "--sets", "3"]) == 0
    assert outcomes(other) == outcomes(words[-1])


def test_a_dask_cluster_gives_the_same_results(words, tmp_path):
    import distributed

    other = tmp_path / "cluster.json"
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        local_directory=str(tmp_path),
    ) as cluster:
        options = ["--jobs", "-1", "--dask", cluster.scheduler_address, "-o", str(other)]
        assert main([*words, "--sets", "3", *options]) == 0
        assert cluster.workers[0].state.executed_count > 0
    assert main([*words, "--sets", "3"]) == 0
    assert outcomes(other) == outcomes(words[-1])


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ("--seed 1", "seed"),
        ("--stages 1", "options"),
        ("--rule one-se", "options"),
        ("--true-sensors emg_1", "true sensors"),
    ],
)
def test_another_studys_file_is_refused_and_left_alone(words, capsys, change, named):
    assert main([*words, "--sets", "1"]) == 0
    before = Path(words[-1]).read_bytes()
    assert main([*words, "--sets", "1", *change.split()]) == 2
    assert f"differs in: {named}" in capsys.readouterr().err
    assert Path(words[-1]).read_bytes() == before


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"time,emg_1\n", "does not hold a study's results"),
        (b"\xff\xfe\x00", "does not hold a study's results"),
        (b'{"msafe_study": 2}', "newer msafe"),
        (b'{"msafe_study": 1}', "damaged"),
    ],
)
def test_any_other_file_is_never_overwritten(words, capsys, content, message):
    Path(words[-1]).write_bytes(content)
    assert main([*words, "--sets", "1"]) == 2
    assert message in capsys.readouterr().err
    assert Path(words[-1]).read_bytes() == content


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--sets 0", "--sets must be"),
        ("--seed -1", "--seed cannot be"),
        ("--jobs 0", "--jobs cannot be"),
        ("--theta nan", "--theta must be"),
        ("--eta 0", "--eta must be"),
        ("--true-sensors biceps", "no channel 'biceps'"),
        ("--rows 2000", "too short"),
    ],
)
def test_bad_options_exit_2_with_the_cause(words, capsys, options, message):
    assert main([*words, *options.split()]) == 2
    assert message in capsys.readouterr().err


def test_reading_options_without_a_file_are_refused(capsys):
    assert main(["study", "--joint", "wrist"]) == 2
    assert "need a FILE" in capsys.readouterr().err


def test_version_1_results_still_load():
    results = load_results(GOLDEN)
    assert results.setup.true_sensors == ("emg_11", "emg_13")
    assert [run.key for run in results.runs] == [(0.25, 10, "msafe", 0), (0.25, 10, "safe", 0)]
