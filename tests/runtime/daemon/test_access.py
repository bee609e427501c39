import socket
from contextlib import suppress

import pytest

from msafe_protocol import ClientKeys, FeedbackSender, MsafeError, Remote, Subscriber
from msafe_protocol.wire import Request
from msafe_runtime.cli import main
from msafe_runtime.daemon.access import Access
from msafe_runtime.settings import AccessSettings
from support.live import DEADLINE_S, PATIENT, until


def free_endpoint():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


@pytest.fixture
def keys(tmp_path):
    for name in ("daemon", "clients/bridge", "stranger"):
        assert main(["keygen", str(tmp_path / name)]) == 0
    return tmp_path


def test_an_unlisted_client_can_neither_read_nor_send_nor_ask(rig, keys):
    listed = ClientKeys.load(keys / "daemon.public", keys / "clients/bridge.secret")
    unlisted = ClientKeys.load(keys / "daemon.public", keys / "stranger.secret")
    rig.endpoint, feedback, remote = free_endpoint(), free_endpoint(), free_endpoint()
    options = "--secret-key", keys / "daemon.secret", "--allow", keys / "clients"
    daemon = rig.daemon(*PATIENT, *options, "--feedback", feedback, "--remote", remote, keys=listed)
    enter = rig.stack.enter_context
    readers = [enter(Subscriber(rig.endpoint, outsider)) for outsider in (unlisted, None)]
    senders = [enter(FeedbackSender(feedback, outsider)) for outsider in (unlisted, None)]
    bridge = enter(FeedbackSender(feedback, listed))

    def settled():
        for sender in senders:
            sender.send({"wrist": 1.0})
        bridge.send({"finger": 0.75})
        heard = sum(command["position"]["finger"] == 0.75 for command in daemon.commands)
        return heard > 20 and daemon.log().count("refused a client") >= 3

    until(settled, daemon.log)
    assert {command["position"]["wrist"] for command in daemon.commands} == {0.4}
    assert [(reader.command(0), reader.status(0)) for reader in readers] == [(None, None)] * 2
    assert enter(Subscriber(rig.endpoint, listed)).command(DEADLINE_S).state == "no_signal"
    for outsider in (unlisted, None):
        with pytest.raises(MsafeError, match="no answer"):
            Remote(remote, outsider, timeout_s=0.3).request("lock")
    assert not Remote(remote, listed, DEADLINE_S).request("status").status.locked
    daemon.process.terminate()
    assert daemon.process.wait(20) == 0


def test_a_client_with_no_zeromq_greeting_cannot_ask(rig):
    rig.daemon("--remote", remote := free_endpoint())
    body = Request(request="lock").to_frame()
    with socket.create_connection(("127.0.0.1", int(remote.rpartition(":")[2])), DEADLINE_S) as raw:
        # ZMTP 1.0: an empty identity, then a length, flags and the body.
        raw.sendall(bytes([1, 0, len(body) + 1, 0]) + body)
        with suppress(ConnectionResetError):
            while answer := raw.recv(4096):
                assert b"rep " not in answer
    assert not Remote(remote, timeout_s=DEADLINE_S).request("status").status.locked


# Making an Access opens no socket, so these addresses are only ever parsed.
@pytest.mark.parametrize("host", ["*", "0.0.0.0", "[::]", "eth0", "192.0.2.1", "127.0.0.1.invalid"])
def test_other_addresses_need_curve_or_the_insecure_flag(host, keys):
    endpoints = ["tcp://127.0.0.1:5555", f"tcp://{host}:5556"]
    with pytest.raises(MsafeError, match="other machines"):
        Access(AccessSettings(), endpoints)
    assert Access(AccessSettings(insecure=True), endpoints).unprotected == endpoints[1:]
    curve = AccessSettings(secret_key=f"{keys}/daemon.secret", allow=[f"{keys}/stranger.public"])
    assert Access(curve, endpoints).unprotected == []


def test_loopback_and_ipc_need_nothing():
    hosts = "127.0.0.1", "127.1.2.3", "[::1]", "localhost", "lo"
    endpoints = ["ipc://commands", *(f"tcp://{host}:5555" for host in hosts)]
    assert Access(AccessSettings(), endpoints).unprotected == []


def test_keygen_keeps_its_secret_private_and_never_overwrites(keys, capsys):
    assert (keys / "daemon.secret").stat().st_mode & 0o077 == 0
    public = (keys / "daemon.public").read_bytes()
    (keys / "daemon.secret").unlink()
    assert main(["keygen", str(keys / "daemon")]) == 2
    assert "File exists" in capsys.readouterr().err
    assert (keys / "daemon.public").read_bytes() == public
    assert not (keys / "daemon.secret").exists()


def test_the_two_halves_of_a_key_cannot_be_confused(keys):
    with pytest.raises(MsafeError, match="not a secret key"):
        ClientKeys.load(keys / "daemon.public", keys / "stranger.public")
    with pytest.raises(MsafeError, match="not a public key"):
        ClientKeys.load(keys / "daemon.secret", keys / "stranger.secret")
