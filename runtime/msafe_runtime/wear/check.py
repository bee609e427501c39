"""`msafe wear --check`: the config, and then each device, without moving the hand."""

import os
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from msafe_protocol.errors import MsafeError
from msafe_runtime import lsl, platforms
from msafe_runtime.bridges.following import Hand
from msafe_runtime.safety.link import unfit_warning
from msafe_runtime.text import printable
from msafe_runtime.wear.button import open_pins
from msafe_runtime.wear.pairing import Phones
from msafe_runtime.wear.plan import Setup, can_listen, is_in_use, set_up, working_in

NOT_READY = 1
_AMPLIFIER_S, _STREAM_S = 20.0, 2.0
_IN_USE = "not tried, since msafe is running"


def check(path: Path) -> int:
    """A wrong config raises. A device that is absent or wrong gives NOT_READY."""
    setup = set_up(path)
    settings = setup.controller.settings
    with working_in(setup.plan.folder):
        running = is_in_use(settings.publish)
    checks: dict[str, Callable[[], str]] = {
        "model": partial(_model, setup),
        "amplifier": partial(_amplifier, setup, running),
        **{name: partial(_hand, hand, running) for name, hand in setup.hands.items()},
        "page": partial(_page, setup, running),
        "button": partial(_button, setup, running),
        "data": partial(_writable, setup.config.data_dir),
        "state": partial(_writable, Path(settings.state or "").parent),
        "usage": partial(_writable, Path(settings.usage.dir or "")),
    }
    if not setup.hands:
        checks["hand"] = lambda: f"none. A bridge of your own can follow {settings.publish}"
    failed = []
    for name, attempt in checks.items():
        try:
            with working_in(setup.plan.folder):
                verdict = f"ok       {attempt()}"
        except (MsafeError, OSError) as error:
            verdict = f"PROBLEM  {getattr(error, 'strerror', None) or error}"
            failed.append(name)
        print(printable(f"{name:10} {verdict}"), flush=True)
    but = f", but these are not ready: {', '.join(failed)}" if failed else ", and all is ready"
    print(f"The config is valid{but}.")
    return NOT_READY if failed else 0


def _model(setup: Setup) -> str:
    model = setup.stored.model
    joints, grasps = ", ".join(setup.controller.joints), ", ".join(model.grasps)
    text = f"{setup.stored.path}: {model.control} control of {joints}"
    text += (f" ({grasps})" if grasps else "") + f", from {', '.join(model.labels)}"
    if warnings := [*filter(None, [unfit_warning(model)]), *setup.stored.warnings]:
        raise MsafeError(f"{text}, but {warnings[0]}")
    return text


def _amplifier(setup: Setup, running: bool) -> str:
    part = next((part for part in setup.plan.parts if part.name == "amplifier"), None)
    name = setup.controller.settings.stream.name
    if part is None or running:
        return _fits(setup, name, lsl.find_stream(name, _STREAM_S))
    # Under another name, so that no daemon takes it.
    name, kind, *words = f"check-{os.urandom(4).hex()}", *part.words
    words = [word for word in words if word != "--wait" and not word.startswith("--stream=")]
    deadline = platforms.monotonic() + _AMPLIFIER_S
    with tempfile.TemporaryFile() as log:
        with platforms.child(["acquire", kind, f"--stream={name}", *words], log) as process:
            while process.poll() is None and platforms.monotonic() < deadline:
                if found := lsl.matching_streams(name):
                    return _fits(setup, name, found[0])
        log.seek(0)
        last = log.read().decode(errors="replace").strip().rpartition("\n")[2]
    raise MsafeError(last.removeprefix("msafe acquire: ") or "it sends nothing")


def _fits(setup: Setup, name: str, info: object) -> str:
    stream = lsl.open_inlet(info)[1]
    try:
        setup.controller.connect(stream)
    except MsafeError as error:
        raise MsafeError(str(error).replace(name, setup.controller.settings.stream.name)) from error
    return f"{len(stream.labels)} channels at {stream.rate_hz:g} Hz, which fit the model"


def _hand(hand: Hand, running: bool) -> str:
    if running:
        return _IN_USE
    with ExitStack() as stack:
        hand.connect(stack)
    return f"it opens, for {', '.join(hand.joints) or 'every joint'}. Nothing was sent to it"


def _page(setup: Setup, running: bool) -> str:
    page = setup.config.page
    if not page.enabled:
        return "none"
    try:
        free = running or can_listen(page.host, page.port)
    except OSError as error:
        why = os.strerror(error.errno or 0)
        raise MsafeError(f"cannot listen on {page.host}: {why}. Is the hotspot up?") from error
    if not free:
        raise MsafeError(f"another program has the port {page.port}. Choose another in [page]")
    if not page.address:
        return f"{page.url}, on this computer only"
    phones = ", ".join(phone.name for phone in Phones(setup.config.data_dir).paired())
    return f"{page.url}, for {phones or 'no phone yet: pair one with --pair'}"


def _button(setup: Setup, running: bool) -> str:
    settings = setup.config.button
    if settings is None or running:
        return _IN_USE if settings else "none"
    with ExitStack() as stack:
        button, _ = open_pins(settings, stack)
        if button and button.is_pressed:
            raise MsafeError(f"pin {settings.pin} reads as pressed. Check its wires")
    return "its pins open"


def _writable(folder: Path) -> str:
    """It makes nothing, since a folder that root made would shut the service out."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    try:
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise MsafeError(f"cannot write in {folder}: {error.strerror}") from error
    return str(folder)
