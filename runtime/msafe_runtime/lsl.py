"""LSL, kept on loopback unless told otherwise. Reach pylsl only through `library()`.

liblsl reads its configuration once, when the first LSL object is made, and falls back to multicast
on every interface if it finds none. The first of these that applies is used:

1. $MSAFE_LSL_SESSION: a private session on loopback, as the demo and the tests use.
2. $LSLAPICFG: the user's own liblsl configuration file.
3. `library(network=True)`: liblsl's own search for a configuration, and the local network.
4. Loopback, where any program on this machine can be found.
"""

import argparse
import atexit
import os
import re
import tempfile
import time
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from msafe_protocol.errors import MsafeError
from msafe_runtime.lsl_config import (
    LOOPBACK_DELAY_S,
    PRIVATE_VARIABLE,
    SESSION_VARIABLE,
    loopback_profile,
    read_own,
)
from msafe_runtime.platforms import find_liblsl, listening_on_loopback
from msafe_runtime.safety.channels import StreamDescription, listing
from msafe_runtime.safety.origins import Origin, ambiguity

# liblsl asks its known peers this long after the multicast query, unless configured otherwise.
_DEFAULT_UNICAST_DELAY_S = 0.5
_REPLY_TIME_S = 0.2
# A search ends early once it has found this many.
_MANY = 64


@dataclass(frozen=True)
class Setup:
    """The loaded pylsl, where it looks for streams, and how long they all take to answer."""

    pylsl: Any
    scope: str
    answer_time_s: float
    on_loopback: bool


_setup: Setup | None = None


def isolate() -> None:
    """Put this process and its children in a private session. Call it before `library()`."""
    if _setup is None:
        os.environ.setdefault(SESSION_VARIABLE, f"msafe-{os.urandom(6).hex()}")


def add_network_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--lsl-network",
        action="store_true",
        help="use LSL on the local network, not only on this machine ($LSLAPICFG overrides both)",
    )


def setup(network: bool = False) -> Setup:
    """Load and configure liblsl. Only the first call in a process decides `network`."""
    global _setup
    if _setup is None:
        _setup = _configure(_import_pylsl(), network)
    return _setup


def library(network: bool = False) -> Any:
    """The pylsl module, configured."""
    return setup(network).pylsl


def _import_pylsl() -> Any:
    find_liblsl()
    try:
        import pylsl
    except (ImportError, RuntimeError, AttributeError) as error:
        raise MsafeError(
            "liblsl is missing or cannot be loaded, and live streams need it. Run `pip install "
            "mne-lsl`, whose copy msafe finds, or install liblsl 1.16 or later and set "
            f"PYLSL_LIB to its path. pylsl said: {str(error).splitlines()[0]}"
        ) from error
    return pylsl


def _configure(pylsl: Any, network: bool) -> Setup:
    session, own_file = os.environ.get(SESSION_VARIABLE), os.environ.get("LSLAPICFG")
    if own_file and not session:
        delay = read_own(own_file).get("tuning.MulticastMinRTT", "")
        scope = f"as configured in {own_file}"
    elif network and not session:
        delay, scope = "", "on the local network"
    else:
        delay = LOOPBACK_DELAY_S
        scope = f"in private session {session}" if session else "on this machine"
        _apply(pylsl, loopback_profile(session or None))
    number = re.match(r"\d*\.?\d+", delay)
    delay_s = float(number[0]) if number else _DEFAULT_UNICAST_DELAY_S
    return Setup(pylsl, scope, delay_s + _REPLY_TIME_S, bool(session or not (own_file or network)))


def _apply(pylsl: Any, profile: str) -> None:
    try:
        pylsl.set_config_content(profile)
    except NotImplementedError:
        # liblsl before 1.17.7 takes its configuration only from a file.
        with tempfile.NamedTemporaryFile(
            "w", encoding="ascii", suffix=".cfg", delete=False
        ) as file:
            file.write(profile)
        atexit.register(Path(file.name).unlink, missing_ok=True)
        os.environ["LSLAPICFG"] = file.name


def matching_streams(name: str) -> list[Any]:
    """The StreamInfo of every stream called `name` that answers one round of queries."""
    # XPath has no escape for a quote inside a literal.
    pieces = ', "\'", '.join(f"'{piece}'" for piece in name.split("'"))
    found = library().resolve_bypred(f"name=concat({pieces}, '')", _MANY, setup().answer_time_s)
    return list(found)


def all_streams() -> list[Any]:
    return list(library().resolve_streams(setup().answer_time_s))


def in_sight(streams: Sequence[Any]) -> str:
    """A clause for whoever has mistyped a name; empty if there is no stream at all."""
    names = sorted({repr(info.name()) for info in streams})
    return f" (in sight: {listing(names, 10)})" if names else ""


def origin_of(info: Any) -> Origin:
    return Origin(info.source_id(), info.hostname())


def only_stream(name: str, found: Sequence[Any]) -> Any:
    """The one stream in `found`, which is what `matching_streams(name)` returned."""
    if not found:
        raise MsafeError(
            f"no LSL stream is named {name!r} {setup().scope}{in_sight(all_streams())}. Start the "
            "source; `msafe doctor` lists streams, and --lsl-network reaches other machines"
        )
    if len(found) > 1:
        raise MsafeError(ambiguity(name, [origin_of(info) for info in found]))
    return found[0]


def find_stream(name: str, timeout_s: float = 5.0) -> Any:
    """The StreamInfo of the one stream called `name`; an error if there is none or several."""
    deadline = time.monotonic() + timeout_s
    while not (found := matching_streams(name)) and time.monotonic() < deadline:
        pass
    return only_stream(name, found)


def open_inlet(
    info: Any, buffer_s: int = 10, timeout_s: float = 2.0
) -> tuple[Any, StreamDescription]:
    """An inlet that raises pylsl.util.LostError when its source goes, and what the source declares.

    Samples are queued from the first pull, or from `inlet.open_stream(timeout)`.
    """
    pylsl = library()
    # With recovery on, liblsl would hide a lost source and accept one with another rate.
    inlet = pylsl.StreamInlet(info, max_buflen=buffer_s, recover=False, as_numpy=True)
    try:
        full = inlet.info(timeout_s)
    except RuntimeError as error:
        raise MsafeError(
            f"LSL stream {info.name()!r} was found but does not answer. Restart its source"
        ) from error
    numeric = full.channel_format() not in (pylsl.cf_string, pylsl.cf_undefined)
    return inlet, StreamDescription(full.name(), full.nominal_srate(), read_labels(full), numeric)


def read_labels(info: Any) -> tuple[str, ...]:
    """One label per channel of a full StreamInfo; all '' if it describes more than it carries."""
    labels = []
    channel = info.desc().child("channels").child("channel")
    while not channel.empty():
        labels.append((channel.child_value("label") or channel.child_value("name")).strip())
        channel = channel.next_sibling("channel")
    count = info.channel_count()
    if len(labels) > count:
        labels = []
    return (*labels, *[""] * (count - len(labels)))


def check_name(name: str) -> str:
    if not name or not name.isprintable():
        raise MsafeError(f"a stream needs a name of printable text, not {name!r}")
    return name


def make_outlet(
    name: str,
    labels: Sequence[str],
    rate_hz: float,
    *,
    kind: str = "EMG",
    channel_format: str = "double64",
    units: Sequence[str] = (),
    source_id: str = "",
) -> Any:
    """A pylsl.StreamOutlet with one channel per label. It closes when its last reference goes."""
    check_name(name)
    pylsl = library()
    info = pylsl.StreamInfo(name, kind, len(labels), rate_hz, channel_format, source_id)
    channels = info.desc().append_child("channels")
    for label, unit in zip(labels, units or [""] * len(labels), strict=True):
        channel = channels.append_child("channel").append_child_value("label", label)
        if unit:
            channel.append_child_value("unit", unit).append_child_value("type", kind)
    # An outlet listens on every interface, whatever the configuration.
    private = setup().on_loopback and os.environ.get(PRIVATE_VARIABLE)
    with listening_on_loopback() if private else nullcontext():
        return pylsl.StreamOutlet(info, max_buffered=30)
