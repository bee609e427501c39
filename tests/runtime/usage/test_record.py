"""The record's files, and `msafe usage`."""

import json
import random
import shutil
import zlib
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from msafe_protocol import Remote
from msafe_runtime.cli import main
from msafe_runtime.safety.channels import StreamDescription
from msafe_runtime.usage.clips import Clip
from msafe_runtime.usage.days import read_record
from msafe_runtime.usage.folder import Folder
from msafe_runtime.usage.format import Event, Period, Tally
from support.browser import PHONE, chromium, overflows, visit
from support.live import DEADLINE_S, PATIENT

GOLDEN = Path(__file__).parent / "usage-v1"
NOON = datetime(2026, 3, 3, 12, tzinfo=UTC)


@pytest.fixture
def kept(tmp_path):
    return shutil.copytree(GOLDEN, tmp_path / "usage")


def test_version_1_opens_whole(capsys):
    assert main(["usage", str(GOLDEN), "--json"]) == 0
    record = json.loads(capsys.readouterr().out)
    first, unworn, third = record["days"]
    assert (first["date"], unworn["on_s"], record["damaged_lines"]) == ("2026-03-01", 0, 0)
    durations = [first[f"{name}_s"] for name in ("on", "worn", "locked", "stopped", "holding")]
    assert (durations, first["unfamiliar"]) == ([70, 68.5, 15, 3.2, 12], 0.05)
    assert first["worn_by_hour_s"][8:10] == [48.5, 20]
    assert first["movements"]["grip+"] == {"count": 3, "seconds": 4.1}
    assert first["grasps"]["key"] == {"count": 1, "seconds": 1.1}
    assert first["electrodes"] == {"emg_3": {"flat": first["faults"]["flat"]}}
    assert first["requests"]["release"] == {"done": 0, "refused": 1}
    assert [(event["kind"], event["name"]) for event in third["events"]] == [
        ("start", ""),
        ("request", "calibrate"),
        ("recalibration", "updated"),
        ("model", "changed"),
    ]
    assert [record["total"][key] for key in ("worn_s", "starts", "model_changes")] == [113.5, 2, 1]

    assert main(["usage", str(GOLDEN)]) == 0
    table = capsys.readouterr().out
    assert " ".join(table.splitlines()[1].split()) == "2026-03-01 1 min 15 s 3.2 s 5 1 5% 2 1 0"
    assert "Faults by electrode: emg_3 flat 1 (3.0 s)" in table


def test_a_write_that_is_cut_anywhere_costs_only_its_own_line(kept):
    path = max(kept.iterdir())
    whole = path.read_bytes()
    for cut in [1, len(whole) - 2, *random.Random(0).sample(range(1, len(whole) - 1), 10)]:
        path.write_bytes(whole + whole[:cut] + b"\0" * (cut % 2) * 100)
        Folder(kept, 1e6, False).append(Period(time=NOON, worn_s=10))
        record = read_record(kept)
        assert (record.total.worn_s, record.damaged) == (123.5, 1)


def test_a_changed_digit_is_found_and_a_newer_version_refused(kept, capsys):
    path = max(kept.iterdir())
    fields = json.loads(path.read_bytes())
    path.write_bytes(path.read_bytes().replace(b'"worn_s":45', b'"worn_s":46'))
    assert (read_record(kept).damaged, read_record(kept).total.worn_s) == (1, 68.5)
    del fields["crc32"]
    fields["version"] = 2
    fields["crc32"] = zlib.crc32(json.dumps(fields, separators=(",", ":")).encode())
    path.write_text(json.dumps(fields))
    assert main(["usage", str(kept)]) == 2
    assert "Upgrade msafe" in capsys.readouterr().err


def test_the_folder_stays_within_its_size_and_keeps_the_newest(tmp_path):
    (tmp_path / "notes.txt").write_text("the lab's")
    folder, stream = Folder(tmp_path, 200_000, True), StreamDescription("s", 1000.0, ("a", "b"))
    for number in range(150):
        # The clock jumps back halfway, as on a board without a battery.
        time = NOON + timedelta(hours=number % 100)
        folder.append(Period(time=time, events=[Event(time=time, kind="stop", text="x" * 3000)]))
        if number % 10 == 0:
            folder.add_clip(Clip(time, stream, [np.zeros((2000, 2))], 0))
        assert sum(path.stat().st_size for path in tmp_path.iterdir()) <= 200_000
    record = read_record(tmp_path)
    assert (record.total.events[-1].time, len(record.clips)) == (time, 3)
    assert len(record.total.events) > 15
    assert (tmp_path / "notes.txt").exists()


def test_bad_input_is_refused(tmp_path, capsys):
    (tmp_path / "data.csv").write_text("1,2")
    for words, why in [
        ([tmp_path / "absent"], "No such file"),
        ([tmp_path / "data.csv"], "Not a directory"),
        ([tmp_path], "has no record of use"),
        ([GOLDEN, "--report", tmp_path / "data.csv"], "is not an HTML page"),
    ]:
        assert main(["usage", *map(str, words)]) == 2
        assert why in capsys.readouterr().err


def test_the_report_has_plots_and_keeps_names_as_text(kept):
    label, report = "<img src=x>\x1b", kept.parent / "report.html"
    Folder(kept, 1e6, False).append(Period(time=NOON, electrodes={label: {"flat": Tally()}}))
    assert main(["usage", str(kept.parent), "--report", str(report)]) == 0
    with chromium() as browser, visit(browser, report.as_uri(), PHONE) as page:
        assert page.locator("h1").inner_text() == "Worn for 2 min, on 2 of 3 days"
        assert page.get_by_label("Minutes worn on each day").locator("rect.bar").count() == 2
        assert "<img src=x>\\x1b flat" in page.locator("#totals").inner_text()
        assert "The armband has turned." in page.locator("#events").inner_text()
        assert not overflows(page)


def test_a_daemon_whose_record_cannot_be_written_works_on_and_writes_it_later(rig):
    obstacle = rig.folder / "card"
    obstacle.touch()
    rig.device()
    daemon = rig.daemon(*PATIENT, "--usage", obstacle / "usage", "--remote", rig.remote)
    daemon.reports(lambda s: s["state"] == "active" and "record of use" in str(s["warnings"]))
    assert Remote(rig.remote, timeout_s=DEADLINE_S).request("speed", 0.5).ok
    daemon.take(30)
    obstacle.unlink()
    daemon.process.terminate()
    assert daemon.process.wait(DEADLINE_S) == 0
    total = read_record(obstacle).total
    assert [event.kind for event in total.events] == ["start", "model", "request", "stop"]
    assert total.worn_s > 0.2
