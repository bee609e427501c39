"""The page in front of a real daemon."""

import hashlib
import re
import shutil
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

from msafe_protocol import FeedbackSender, MsafeError
from msafe_protocol.wire import CalibrationStatus, HandStatus, Reply
from msafe_runtime.cli import main
from msafe_runtime.safety import faults
from msafe_runtime.safety.familiarity import ADVICE
from msafe_runtime.wear import pairing
from msafe_runtime.wear.pairing import Phones
from msafe_runtime.wear.wording import Wording
from support.browser import PHONE, chromium, overflows, visit
from support.home import Phone, Wear, free_port
from support.live import Rig, until
from support.models import CHANNELS

JARGON = r"`|--|_|LSL|EMG|daemon|bridge|stream|config|sample|msafe|model|railed|Hz"


def start(rig, page=""):
    """A hand without a bridge, on a stream of the test's own."""
    rig.config, rig.phone = rig.folder / "wear.toml", Phone(port := free_port())
    rig.url, rig.source = f"http://127.0.0.1:{port}/", rig.device()
    rig.config.write_text(f"""
        model = "model.msafe"
        publish = "{rig.endpoint}"
        release = {{joints = ["finger"], speed = 0.05}}
        stream = {{name = "{rig.stream}", timeout_ms = 2000, max_burst_s = 10.0}}
        feedback = {{endpoint = "{rig.feedback}", on_stale = "integrate", timeout_ms = 10000}}
        [page]
        port = {port}
        electrodes = {{emg_3 = "the <b>red</b> electrode"}}
        {page}
    """)
    rig.wear = Wear(rig, rig.config)
    rig.wear.says("page: serving")
    rig.wear.status()
    return rig


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    rig = Rig(tmp_path_factory.mktemp("page"))
    with rig.stack:
        yield start(rig)


def test_on_loopback_another_site_can_neither_read_nor_drive(local):
    phone, port = local.phone, local.phone.address[1]
    lock = {"request": "lock"}
    for headers in [
        {"Host": f"rebound.example:{port}"},
        {"Host": f"127.0.0.1.rebound.example:{port}"},
        {"Origin": "http://other.example"},
        {"Origin": f"http://127.0.0.1:{port + 1}"},
        {"Origin": "null"},
        {"Sec_Fetch_Site": "cross-site"},
    ]:
        assert phone.call("request", lock, **headers)["status"] == 403
        assert phone.call("state", **headers).keys() == {"status", "message"}
    assert phone.call("request", lock, Content_Type="text/plain")["status"] == 415
    assert phone.call("request?request=lock")["status"] == 404
    for body in (b"", b"[", b"\xff", {"request": "reset"}, {"request": "speed", "value": "1"}):
        assert phone.call("request", body)["status"] == 400
    assert not local.wear.status().locked
    assert phone.call("state", Host=f"localhost:{port}")["status"] == 200


def test_a_tap_that_arrives_late_can_only_lock(local):
    phone = local.phone
    seen = phone.state()["clock"] - 10
    assert "too late" in phone.call("request", {"request": "release", "seen": seen})["refusal"]
    assert phone.call("request", {"request": "lock", "seen": seen})["locked"]
    assert phone.call("request", {"request": "unlock", "seen": seen})["locked"]
    assert phone.tap("unlock") == ""


def test_no_fault_or_refusal_reaches_the_wearer_in_jargon(local):
    status, wording = local.wear.status(), Wording({})
    conditions = [
        *(faults.WARMING_UP, faults.STOPPED, faults.BACKLOG, faults.TOO_OLD, faults.silent("s")),
        *(faults.searching("s"), faults.waiting("s"), faults.wrong_rate("s", 1000, 500)),
        *faults.INTERFERENCE.values(),
        faults.stale_feedback(["grip"], None),
        faults.bad_sensors(["emg_2"], {0: "railed"}, True),
    ]
    for condition in conditions:
        stopped = CalibrationStatus(phase="stopped", message=f"It stopped: {condition.reason}.")
        view = wording.view(status.model_copy(update=vars(condition) | {"calibration": stopped}))
        refusal = Reply(ok=False, message=f"It is not ready: {condition.reason}.", status=status)
        assert view["title"] != "Working"
        words = [view["title"], *view["advice"], view.get("outcome", ""), wording.answer(refusal)]
        assert not re.search(JARGON, " ".join(words))
    assert (
        "recalibrate" in wording.view(status.model_copy(update={"warnings": [ADVICE]}))["advice"][0]
    )
    message = "An electrode seems loose: 'emg_5'. Its skill was 0.2. Use `--reselect`."
    assert wording.answer(Reply(ok=False, message=message, status=status)) == (
        "An electrode seems loose: electrode 5."
    )


def test_a_code_works_once_briefly_and_not_after_ten_guesses(tmp_path, monkeypatch):
    phones = Phones(tmp_path)
    assert (phones.pair(""), phones.admits("")) == (None, False)
    name, code = phones.offer("")
    token = phones.pair(f" {code[:4]}-{code[4:]}")
    assert (phones.admits(token), phones.pair(code)) == (True, None)
    assert token not in "".join(f"{p}{p.read_text()}" for p in (tmp_path / "phones").iterdir())

    code = phones.offer("")[1]
    assert not any(phones.pair(f"wrong {n} \ud800") for n in range(10))
    assert not Phones(tmp_path).pair(code)
    code, late = phones.offer("")[1], time.time() + 601
    with monkeypatch.context() as patch:
        patch.setattr(pairing.time, "time", lambda: late)
        assert not phones.pair(code)
    with pytest.raises(MsafeError, match="Choose another name"):
        phones.offer(name)
    assert phones.revoke("all") == [name]
    assert (phones.admits(token), phones.pair(code)) == (False, None)


def test_a_phone_of_version_1_stays_paired(tmp_path):
    (tmp_path / "phones").mkdir()
    path = tmp_path / f"phones/{hashlib.sha256(b'token').hexdigest()}.json"
    shutil.copy(Path(__file__).with_name("phone-v1.json"), path)
    assert Phones(tmp_path).admits("token")
    assert Phones(tmp_path).revoke("Ana's phone") == ["Ana's phone"]


def test_a_wearer_pairs_and_works_the_hand_with_one_thumb(rig, capsys):
    wear = start(rig, 'address = "127.0.0.1"').wear

    def new_code(*words):
        assert main(["wear", str(rig.config), "--pair", *words]) == 0
        return re.search(r"\d{4} \d{4}", capsys.readouterr().out)[0]

    with chromium() as browser, visit(browser, rig.url, PHONE, has_touch=True) as page:
        from playwright.sync_api import expect

        def tap(name):
            page.get_by_role("button", name=name, exact=True).tap()

        title = page.get_by_role("heading", level=1)
        for code, shown in (("0000", "wrong or too old"), (new_code("mine"), "Working")):
            page.get_by_label("Code").fill(code)
            tap("Pair")
            expect(page.get_by_text(shown)).to_be_visible()
        for button in page.get_by_role("button").all():
            box = button.bounding_box()
            assert min(box["width"], box["height"]) >= 56
            assert PHONE[1] / 2 < box["y"] <= PHONE[1] - box["height"]
        assert not overflows(page)

        tap("Slower")
        expect(page.locator("#speed")).to_have_text("75%")
        tap("Lock")
        expect(title).to_have_text("Locked")
        expect(page.get_by_role("button", name="Let go")).to_be_disabled()
        assert wear.status(lambda status: status.locked).controls.speed == 0.75
        page.reload()
        tap("Unlock")
        expect(title).to_have_text("Working")

        with ExitStack() as stack:
            hand = stack.enter_context(FeedbackSender(rig.feedback))

            def holds():
                hand.send({"finger": 0.9}, hand=HandStatus(holding=["finger"]))
                return wear.status().hand

            until(holds, "the grip to be reported")
        tap("Recalibrate")
        tap("Start")
        expect(page.get_by_role("alert").last).to_contain_text("Put it down first")

        rig.source.spoil = lambda chunk: chunk * [label != "emg_3" for label in CHANNELS]
        expect(page.locator("#advice")).to_have_text(
            "Press the <b>red</b> electrode down onto your skin."
        )
        assert not re.search(JARGON, page.locator("body").inner_text())
        tap("Let go")
        if page.get_by_role("dialog").is_visible():
            tap("Yes, let go")
        expect(title).to_have_text("Letting go")
        tap("Stop and lock")
        expect(title).to_have_text("Locked")

        assert main(["wear", str(rig.config), "--revoke", "mine"]) == 0
        expect(title).to_have_text("Pair this phone")
        code = new_code("--qr", str(rig.folder / "code.png")).replace(" ", "")
        assert (rig.folder / "code.png").read_bytes().startswith(b"\x89PNG")
        page.goto(f"{rig.url}#code={code}")
        expect(title).to_have_text("Locked")
        assert page.url == rig.url
        wear.stop()
        expect(title).to_have_text("No connection")
