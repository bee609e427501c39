"""liblsl's configuration: ours for loopback, and the check of a user's own.

On any error in its file liblsl silently takes its defaults, which search the whole network.
"""

import ipaddress
import re
import zlib
from pathlib import Path

from msafe_protocol.errors import MsafeError

SESSION_VARIABLE = "MSAFE_LSL_SESSION"
# Set for the parts of `msafe wear`, whose computer may be a hotspot.
PRIVATE_VARIABLE = "MSAFE_LSL_PRIVATE"
LOOPBACK_DELAY_S = "0.02"
_PORTS_PER_SESSION = 40
_MAX_BYTES = 2**20
_BLANK = " \t\r\n"
_CHOICES = {
    "ports.IPv6": "disable disabled allow allowed force forced",
    "multicast.ResolveScope": "machine link site organization global",
}
_ADDRESS_SETS = re.compile(r"multicast\.(\w+Addresses|AddressesOverride|Interfaces)")


def loopback_profile(session: str | None = None) -> str:
    """A liblsl configuration that sends only to 127.0.0.1.

    A named session sees only its own streams. It also gets ports of its own, because an outlet
    that finds the usual 32 taken cannot be discovered.
    """
    ports = {"IPv6": "disable"}
    if session is not None:
        if not re.fullmatch(r"[\w.-]{1,64}", session, re.ASCII):
            raise MsafeError(
                f"${SESSION_VARIABLE} must be 1 to 64 letters, digits, '_', '.' or '-', "
                f"not {session!r}"
            )
        first = 20000 + zlib.crc32(session.encode()) % 300 * _PORTS_PER_SESSION
        ports |= {"MulticastPort": str(first), "BasePort": str(first + 1)}
    sections = {
        "ports": ports,
        "multicast": {
            "ResolveScope": "machine",
            "MachineAddresses": "{127.0.0.1}",
            "ListenAddress": "127.0.0.1",
            "Interfaces": "{127.0.0.1}",
        },
        # A query to 127.0.0.1's shared port reaches one outlet; known peers are asked on each port.
        "lab": {"KnownPeers": "{127.0.0.1}", "SessionID": session or "default"},
        # A query holds a port for MaxRTT, so these shorten together or not at all.
        "tuning": {
            "MulticastMinRTT": LOOPBACK_DELAY_S,
            "MulticastMaxRTT": "0.1",
            "UnicastMinRTT": "0.2",
            "UnicastMaxRTT": "0.2",
        },
        # liblsl reports every lost stream as an error; we report it ourselves, with a remedy.
        "log": {"level": "-3"},
    }
    return "".join(
        f"[{name}]\n" + "".join(f"{key} = {value}\n" for key, value in entries.items())
        for name, entries in sections.items()
    )


def read_own(path: str) -> dict[str, str]:
    """The entries of $LSLAPICFG, as section.key → value, if liblsl would read them as meant."""
    try:
        with Path(path).open("rb") as file:
            text = file.read(_MAX_BYTES).decode("latin-1")
    except OSError as error:
        raise MsafeError(
            f"cannot read $LSLAPICFG, {path}: {error.strerror}. Correct or unset it"
        ) from error
    entries: dict[str, str] = {}
    section = ""
    for number, line in enumerate(text.split("\n"), 1):
        if line.startswith(";") or not line.strip(_BLANK):
            continue
        if line.startswith("[") and "]" in line:
            section = line[1 : line.index("]")] + "."
            continue
        name, _, value = (part.strip(_BLANK) for part in line.partition("="))
        key = section + name
        if advice := _layout_fault(line, name, value, key in entries) or _value_fault(key, value):
            raise MsafeError(
                f"$LSLAPICFG, {path}, has the line {line.rstrip()[:40]!r} (line {number}), which "
                f"would make liblsl ignore settings and use the network. {advice}"
            )
        entries[key] = value
    return entries


def _layout_fault(line: str, name: str, value: str, repeated: bool) -> str | None:
    if line.startswith(("\xef\xbb\xbf", "\xff\xfe", "\xfe\xff")) or "\0" in line:
        return "Save the file as ASCII or UTF-8, without a byte-order mark"
    if "=" not in line or line.startswith("["):
        return "Start comments with ';' and sections with '[', both in the first column"
    if not name or not value:
        return "Give it a key and a value, or remove it"
    return "Give each key once" if repeated else None


def _value_fault(key: str, value: str) -> str | None:
    alone = "with no comment after it"
    if key in _CHOICES and value not in _CHOICES[key].split():
        return f"Give one of {_CHOICES[key].replace(' ', ', ')}, {alone}"
    if key.lower().rpartition(".")[2] == "resolvescope" and key not in _CHOICES:
        return "Spell it ResolveScope, under [multicast]"
    level = re.match(r"[-+]?\d{1,20}", value)
    if key == "log.level" and level and not -3 <= int(level[0]) <= 9:
        return "Give a level from -3 to 9"
    if _ADDRESS_SETS.fullmatch(key) and not _is_address_set(value):
        return f"Give IP addresses in braces, such as {{127.0.0.1}}, {alone}"
    return None


def _is_address_set(value: str) -> bool:
    try:
        for entry in filter(None, map(str.strip, value[1:-1].split(","))):
            ipaddress.ip_address(entry)
    except ValueError:
        return False
    return value[0] + value[-1] == "{}"
