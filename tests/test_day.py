"""A day at home, through real processes and mock devices."""

import json
from itertools import groupby

from msafe_runtime.cli import main
from msafe_trainer.session.home.wearer import contract
from msafe_trainer.simulation import Electrodes
from support.day import Day
from support.live import rig  # noqa: F401


def test_a_whole_day(rig, capsys):  # noqa: F811
    day = Day(rig)
    wear, phone, fitted = day.wear, day.phone, day.wear.status().model.sha256
    day.pick_up()
    day.keeps_its_grip(lambda: day.kill("bridge"))

    day.tap("lock")
    contract(day.wearer, {"grip": 0})
    for module in ("run", "acquire", "controls"):
        day.keeps_its_grip(lambda module=module: day.kill(module))
    phone.sees("Locked")
    day.tap("unlock")
    day.put_down()

    day.pick_up()
    assert "Put it down first" in phone.tap("calibrate")
    label = day.model.labels[0]
    day.armband.loose = [day.model.channels.index(label)]
    phone.sees(f"Press electrode {int(label.rpartition('_')[2])} down")
    day.tap("release")
    day.until(day.is_open, "the release")
    day.armband.loose, day.hand.objects = [], {}

    day.wearer.arm.put_on(Electrodes(shift_cm=3))
    status = day.recalibrate()
    assert status.calibration.phase == "updated", status.calibration.message
    assert status.model.sha256 != fitted
    phone.sees("Recalibrated. Try the hand.")
    day.pick_up()
    day.put_down()
    day.tap("undo")
    wear.status(lambda status: status.model.sha256 == fitted)
    phone.sees("is undone")
    wear.stop()

    folder, report = rig.folder / "wear-data", rig.folder / "day.html"
    capsys.readouterr()
    assert main(["usage", str(folder), "--json", "--report", str(report)]) == 0
    record = json.loads(capsys.readouterr().out)
    events = [event for own in record["days"] for event in own["events"] if event["ok"]]
    told = iter(name for name, _ in groupby(event["name"] or event["kind"] for event in events))
    story = "start first lock start unlock release calibrate updated changed undo changed stop"
    assert all(step in told for step in story.split()), events
    total = record["total"]
    assert total["worn_s"] > 25
    assert total["locked_s"] > 1
    assert total["holding_s"] > 1
    assert total["grasps"]["power"]["count"] >= 3
    assert total["movements"]["grip-"]["count"] >= 2
    assert total["faults"]["no_signal"]["count"] >= 1
    assert total["electrodes"][label]["flat"]["count"] == 1
    assert total["requests"]["calibrate"]["refused"] >= 1
    assert total["model_changes"] == 2
    assert all(words in report.read_text() for words in ("Recalibration updated", "Request undo"))
