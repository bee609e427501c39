"""From a config to the parts that `msafe wear` runs, each checked by its own command's code.

As a program it prints the plan, so that the supervisor need not keep these imports.
"""

import errno
import hashlib
import json
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import zmq

from msafe_protocol.atomic import write_atomically
from msafe_protocol.errors import MsafeError
from msafe_protocol.keys import PUBLIC_HEADER, SECRET_HEADER, read_secret_key
from msafe_protocol.model import Model
from msafe_runtime import lsl, platforms
from msafe_runtime.bridges.following import Hand
from msafe_runtime.commands import acquire, bridge, run
from msafe_runtime.daemon import models
from msafe_runtime.daemon.access import Access
from msafe_runtime.daemon.options import settings_from
from msafe_runtime.safety.controller import Controller
from msafe_runtime.settings import Settings
from msafe_runtime.wear.config import Config, listen, load_config
from msafe_runtime.wear.options import in_table, parser_of, words_of
from msafe_runtime.wear.supervisor import Part, Plan

_STREAM = "EMG"
_WATCHDOG_S = 2.0
# An amplifier's driver may block while it connects.
_AMPLIFIER_WATCHDOG_S = 60.0
# Where there are no ipc sockets.
_PORTS = {"feedback": 5556, "remote": 5557}
_LONGEST_RUN_FOLDER = 80


@dataclass(frozen=True)
class Setup:
    """A plan, and what was made to check it. hands: by their parts' names."""

    plan: Plan
    config: Config
    controller: Controller
    stored: models.Stored
    hands: dict[str, Hand]


@contextmanager
def working_in(folder: Path | str) -> Iterator[None]:
    """Under `sudo -u`, the folder that we came from may not let us back."""
    before = Path.cwd()
    os.chdir(folder)
    try:
        yield
    finally:
        with suppress(OSError):
            os.chdir(before)


def set_up(path: Path) -> Setup:
    """Raises if anything is wrong with the config or its files. It opens no device."""
    config = load_config(path)
    with working_in(config.path.parent):
        return _set_up(config, _run_folder(config.path))


def _set_up(config: Config, folder: Path) -> Setup:
    words = _daemon_words(config, folder)
    settings = _settings(words)
    stored = models.current(settings)
    lsl.setup(settings.stream.network)
    if unknown := [label for label in config.page.electrodes if label not in stored.model.channels]:
        raise MsafeError(
            f"[page.electrodes] names {unknown[0]!r}, but the model's recording has "
            f"{', '.join(stored.model.channels)}"
        )
    keys = _make_keys(settings, folder)
    words += [f"--allow={path}" for path in settings.access.allow]
    words += [f"--allow={folder / 'parts.public'}"] if keys else []

    names = [f"hand{k + 1}" if k else "hand" for k in range(len(config.hand))]
    ours = {"endpoint": reach(settings.publish), "wait": True} | keys
    hands = {
        name: _hand(table, ours | {"feedback": None}, stored.model)[1]
        for name, table in zip(names, config.hand, strict=True)
    }
    if measured := [joint for hand in hands.values() if hand.measures for joint in hand.joints]:
        if settings.feedback.source == "none":
            words.append(f"--feedback={_endpoint(folder, 'feedback')}")
        if not (settings.feedback.joints or settings.feedback.stream):
            words += [f"--feedback-joint={joint}" for joint in dict.fromkeys(measured)]
    settings = _settings(words)
    Access(settings.access, settings.endpoints)

    parts = _wearers_parts(config, settings, keys)
    parts.append(Part("daemon", run.__name__, words, _WATCHDOG_S, reloads=True))
    if config.amplifier is not None:
        own = _amplifier_words(config.amplifier, settings)
        parts.append(Part("amplifier", acquire.__name__, own, _AMPLIFIER_WATCHDOG_S))
    ours["feedback"] = settings.feedback.endpoint and reach(settings.feedback.endpoint)
    for name, table in zip(names, config.hand, strict=True):
        # A hand lets go sooner than Python starts, so a second bridge stands by.
        own = _hand(table, ours, stored.model)[0]
        parts.append(Part(name, bridge.__name__, own, _WATCHDOG_S, standby=True))
    plan = Plan(parts, _notes(config, settings), str(config.path.parent), str(folder))
    return Setup(plan, config, Controller(stored.model, settings), stored, hands)


def _run_folder(config: Path) -> Path:
    try:
        folder = platforms.runtime_folder()
        if not os.environ.get("RUNTIME_DIRECTORY"):
            folder /= f"wear-{hashlib.sha256(os.fsencode(config.resolve())).hexdigest()[:8]}"
            folder.mkdir(exist_ok=True)
    except OSError as error:
        raise MsafeError(f"there is no folder for sockets: {error}. Set XDG_RUNTIME_DIR") from error
    if platforms.has_unix_sockets() and len(os.fsencode(folder)) > _LONGEST_RUN_FOLDER:
        raise MsafeError(f"{folder} is too long a path for sockets. Set a shorter XDG_RUNTIME_DIR")
    return folder


def _endpoint(folder: Path, name: str) -> str:
    """Only this user can reach an ipc socket there, where any user can reach a port."""
    if platforms.has_unix_sockets():
        return f"ipc://{folder / name}"
    return f"tcp://127.0.0.1:{_PORTS[name]}"


def reach(endpoint: str) -> str:
    """Where a client on this machine finds a socket that is bound to this endpoint."""
    if endpoint.endswith(("*", ":0")):
        raise MsafeError(f"the parts could not find {endpoint}. Give it a fixed port")
    for every, own in (("*", "127.0.0.1"), ("0.0.0.0", "127.0.0.1"), ("lo", "127.0.0.1")):
        endpoint = endpoint.replace(f"tcp://{every}:", f"tcp://{own}:")
    return endpoint.replace("tcp://[::]:", "tcp://[::1]:")


def _daemon_words(config: Config, folder: Path) -> list[str]:
    """`msafe run`'s, with a flag for each thing that a worn hand needs and the file leaves out."""
    tables = config.daemon

    def lacks(table: str, key: str) -> bool:
        return isinstance(own := tables.get(table, {}), dict) and key not in own

    wanted = {
        "stream": _STREAM if config.amplifier is not None and lacks("stream", "name") else None,
        "remote": None if "remote" in tables else _endpoint(folder, "remote"),
        "state": None if "state" in tables else folder / "state.json",
        "data-dir": None if "data_dir" in tables else config.data_dir,
        "usage": config.data_dir / "usage" if lacks("usage", "dir") else None,
    }
    if "model" not in tables:
        raise MsafeError(f'{config.path} names no model. Add a line such as model = "hand.msafe"')
    if config.amplifier is None and lacks("stream", "name"):
        raise MsafeError(f"{config.path} needs an [amplifier], or the name of a [stream]")
    return [f"--config={config.path}", *(f"--{k}={v}" for k, v in wanted.items() if v)]


def _settings(words: list[str]) -> Settings:
    return settings_from(parser_of(run.add_arguments).parse_args(words))


def _make_keys(settings: Settings, folder: Path) -> dict[str, Any]:
    """Under CURVE the parts are clients too, with a pair of their own until the next boot."""
    if not settings.access.secret_key:
        return {}
    secret, daemon = folder / "parts.secret", folder / "daemon.public"
    if not secret.exists():
        secret.touch(0o600)
        write_atomically(secret, b"%b\n%b\n" % (SECRET_HEADER.encode(), zmq.curve_keypair()[1]))
    for public, own in ((daemon, settings.access.secret_key), (folder / "parts.public", secret)):
        key = zmq.curve_public(read_secret_key(own))
        write_atomically(public, b"%b\n%b\n" % (PUBLIC_HEADER.encode(), key))
    return {"server_key": str(daemon), "key": str(secret)}


def _amplifier_words(table: dict[str, Any], settings: Settings) -> list[str]:
    with in_table("amplifier"):
        parser, ours = parser_of(acquire.add_arguments), {"stream": settings.stream.name}
        words = words_of(parser, table, ours | {"wait": True}, ["seconds"])
        acquire.prepare(parser.parse_args(words))
    return words


def _hand(table: dict[str, Any], ours: dict[str, Any], model: Model) -> tuple[list[str], Hand]:
    with in_table("hand"):
        parser = parser_of(bridge.add_arguments)
        arguments = parser.parse_args(words := words_of(parser, table, ours, ["server_key", "key"]))
        hand, joints = bridge.HANDS[arguments.kind](arguments), [j.name for j in model.joints]
        if missing := [name for name in hand.joints if name not in joints]:
            raise MsafeError(f"needs the joint {missing[0]!r}; the model has {', '.join(joints)}")
        if hand.takes_grasps and model.grasps:
            hand.check_grasps(model.grasps)
    return words, hand


def _wearers_parts(config: Config, settings: Settings, keys: dict[str, Any]) -> list[Part]:
    assert settings.remote
    words = [str(config.path), reach(settings.publish), reach(settings.remote)]
    words += [f"--{key.replace('_', '-')}={path}" for key, path in keys.items()]
    name = "page" if config.page.enabled else "button" if config.button else None
    return [Part(name, "msafe_runtime.wear.controls", words)] if name else []


def _notes(config: Config, settings: Settings) -> list[str]:
    page = config.page
    who = "for paired phones" if page.address else "on this computer only"
    return [
        f"page     {page.url} ({who})" if page.enabled else "page     none",
        f"publish  {settings.publish}",
        f"remote   {settings.remote}",
        f"usage    {settings.usage.dir}",
    ]


def is_in_use(endpoint: str) -> bool:
    transport, _, address = reach(endpoint).partition("://")
    try:
        if transport == "ipc":
            with platforms.unix_socket() as probe:
                probe.settimeout(1)
                probe.connect("\0" + address[1:] if address.startswith("@") else address)
        else:
            host, _, port = address.rpartition(":")
            return not can_listen(host.strip("[]"), int(port))
    except OSError:
        return False
    return True


def can_listen(host: str, port: int) -> bool:
    """False if another program does. Raises OSError for any other obstacle."""
    try:
        listen(host, port).close()
    except OSError as error:
        if error.errno != errno.EADDRINUSE:
            raise
        return False
    return True


def to_start(path: Path) -> Setup:
    setup = set_up(path)
    with working_in(setup.plan.folder):
        if taken := list(filter(is_in_use, setup.controller.settings.endpoints)):
            raise MsafeError(
                f"{taken[0]} is in use. Stop the `msafe wear` or `msafe run` that has it, or "
                "choose another endpoint in the config"
            )
    return setup


def print_plan(make: Callable[[], Plan]) -> None:
    try:
        print(json.dumps(make()))
    except MsafeError as error:
        print(json.dumps(str(error)))


if __name__ == "__main__":
    print_plan(lambda: to_start(Path(sys.argv[1])).plan)
