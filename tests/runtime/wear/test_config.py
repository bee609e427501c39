import re
import shutil
import socket
import tempfile
from pathlib import Path

import pytest

from msafe_protocol import MsafeError
from msafe_runtime.cli import main
from msafe_runtime.wear.config import load_config
from msafe_runtime.wear.plan import set_up
from support.devices import AbilityHand, Arduino
from support.home import free_port
from support.models import bursts

HERE = Path(__file__).parent
AMPLIFIER = '[amplifier]\nkind = "serial"\nport = "amplifier"\nrate = 1000\n'
HAND = '[hand]\nkind = "ability"\nport = "hand"\nmap = "finger=index"\n'


@pytest.fixture
def config(rig, monkeypatch):
    monkeypatch.setenv("RUNTIME_DIRECTORY", rig.stack.enter_context(tempfile.TemporaryDirectory()))

    def write(text):
        path = rig.folder / "wear.toml"
        path.write_text(f'model = "model.msafe"\npublish = "{rig.endpoint}"\n{text}')
        return str(path)

    return write


def test_version_1_opens_whole(rig, config):
    setup = set_up(Path(shutil.copy(HERE / "wear-v1.toml", rig.folder)))
    words, run = {p.name: " ".join(p.words) for p in setup.plan.parts}, setup.plan.run_folder
    assert list(words) == ["page", "daemon", "amplifier", "hand", "hand2"]
    assert words["amplifier"] == (
        "serial --stream=EMG --rate=1000 --range -512 511 --channels=1-6 "
        "--labels=emg_1,emg_2,emg_3,emg_4,emg_5,emg_6 --wait -- -amplifier"
    )
    assert words["hand"] == (
        "ability --port=hand --map=finger=index,middle --map=finger=thumb:0:40 --lead=8 "
        f"--address=80 --feedback=ipc://{run}/feedback --wait -- tcp://127.0.0.1:5555"
    )
    assert words["hand2"].startswith("lsl --stream=wrist --layout=wrist_velocity --split --wait")
    settings, page, button = setup.controller.settings, setup.config.page, setup.config.button
    assert (settings.feedback.joints, settings.state) == (["finger"], f"{run}/state.json")
    assert tuple(dict(settings.usage).values()) == (str(rig.folder / "data/usage"), 50, 2)
    assert (page.url, page.electrodes) == ("http://hand.local:8080/", {"emg_3": "the red one"})
    assert (button.pin, button.buzzer_pin, button.hold_s) == (17, 27, 2)


def test_every_commented_key_of_the_sample_is_a_setting(rig, config):
    sample, path = (HERE.parents[2] / "deploy/wear.toml").read_text(), rig.folder / "wear.toml"
    text = re.sub(r"^#(?=\S)", "", sample, flags=re.MULTILINE)
    path.write_text(text.replace("[hand]\nkind", '[hand]\nmap = "finger=index"\nkind'))
    assert set_up(path).config.button.hold_s == 3
    path.write_text(sample)
    assert load_config(path).page.host == "127.0.0.1"


def test_the_daemons_config_serves_wear_and_the_other_way_round(rig, config):
    path = config(f'[stream]\nname = "{rig.stream}"\n')
    assert [part.name for part in set_up(Path(path)).plan.parts] == ["page", "daemon"]
    path = config(f'[stream]\nname = "{rig.stream}"\n{AMPLIFIER}{HAND}')
    assert main(["run", "--config", path, "--check"]) == 0


@pytest.mark.parametrize(
    ("text", "why"),
    [
        ("", "needs an [amplifier], or the name of a [stream]"),
        ("amplifier = 3", "amplifier: Input should be a valid dictionary"),
        ("[amplifer]\n" + AMPLIFIER, "amplifer: no such setting"),
        ("[amplifier]\nkind = []", "needs a kind, one of serial, trigno, brainflow"),
        ("[amplifier]\nkind = 'serial'\nport = 'x'", "[amplifier] needs rate"),
        (AMPLIFIER + "baud = 'fast'", "[amplifier] baud: invalid int value"),
        (AMPLIFIER + "baud = true", "baud takes text or a number"),
        (AMPLIFIER + "channels = '0'", "[amplifier] channels takes numbers from 1"),
        (AMPLIFIER + "stream = 'x'", "has no setting 'stream'. A serial one has port, rate"),
        (AMPLIFIER + HAND + "lead = 0", "[hand] lead must be above 0"),
        (AMPLIFIER + HAND.replace("finger", "grip"), "needs the joint 'grip'; the model has"),
        (AMPLIFIER + "[page]\naddress = 'hand.local'", "one of this computer's IP addresses"),
        (AMPLIFIER + "[page.electrodes]\nemg_9 = 'x'", "names 'emg_9'"),
        (AMPLIFIER + "[button]\npin = 4\nbuzzer_pin = 4", "a different one for each"),
        ("remote = 'tcp://127.0.0.1:*'\n" + AMPLIFIER, "Give it a fixed port"),
        ("remote = 'tcp://*:5557'\n" + AMPLIFIER, "can be reached from other machines"),
    ],
)
def test_a_mistake_is_named_by_its_key(config, text, why):
    with pytest.raises(MsafeError, match=re.escape(why)):
        set_up(Path(config(text)))


def test_nothing_starts_on_an_endpoint_that_is_taken(config, capsys):
    with socket.create_server(("127.0.0.1", 0)) as other:
        path = config(f"remote = 'tcp://127.0.0.1:{other.getsockname()[1]}'\n{AMPLIFIER}")
        assert main(["wear", path, "--seconds", "1"]) == 2
    assert "is in use" in capsys.readouterr().err


def test_the_check_tries_each_device_and_moves_nothing(rig, config, capsys):
    with socket.create_server(("127.0.0.1", 0)) as other:
        (rig.folder / "wear-data").touch()
        path = config(f"{AMPLIFIER}{HAND}[page]\nport = {other.getsockname()[1]}")
        assert main(["wear", path, "--check"]) == 1
    said = capsys.readouterr().out
    assert said.endswith("not ready: amplifier, hand, page, data, usage.\n")
    assert "cannot open the port amplifier: it is not there" in said

    (rig.folder / "wear-data").unlink()
    path = config(f"{AMPLIFIER}{HAND}[page]\nport = {free_port()}")
    rig.stack.enter_context(Arduino(rig.folder / "amplifier", bursts(1), 1000))
    hand = rig.stack.enter_context(AbilityHand(rig.folder / "hand", [0] * 6))
    assert main(["wear", path, "--check"]) == 0, capsys.readouterr().out
    assert "6 channels at 1000 Hz, which fit the model" in capsys.readouterr().out
    assert not hand.frames
    assert not (rig.folder / "wear-data").exists()
