"""The PSYONIC Ability Hand's frames, as its interface document gives them, with byte stuffing."""

import re
import struct
from collections.abc import Sequence
from typing import NamedTuple

MOTORS = ("index", "middle", "ring", "little", "thumb", "rotator")
# Each header is a mode plus a reply variant. Variant 2 is the shortest.
_POSITION, _READ_ONLY = 0x12, 0xA2
_REPLY_BYTES = {0: 72, 1: 72, 2: 39}
_COUNTS_PER_DEGREE = 32767 / 150
# As in the maker's own code. It differs between versions of the hardware.
_COUNTS_PER_AMPERE = 620.6
_FLAG, _ESCAPE = b"\x7e", b"\x7d"
_ESCAPED = re.compile(_ESCAPE + b"(.)", re.DOTALL)


def _frame(body: bytes) -> bytes:
    body += bytes([-sum(body) % 256])
    return _FLAG + body.replace(_ESCAPE, b"\x7d\x5d").replace(_FLAG, b"\x7d\x5e") + _FLAG


def position_frame(address: int, degrees: Sequence[float]) -> bytes:
    counts = (round(angle * _COUNTS_PER_DEGREE) for angle in degrees)
    return _frame(struct.pack("<BB6h", address, _POSITION, *counts))


def read_only_frame(address: int) -> bytes:
    return _frame(bytes([address, _READ_ONLY]))


class Reply(NamedTuple):
    """One entry for each motor. limited: whether the hand limits it, after a collision or heat."""

    angles: list[float]
    currents_a: list[float]
    limited: list[bool]


class Replies:
    """Bytes from the hand, in any pieces → its replies."""

    def __init__(self) -> None:
        self._pending = b""

    def feed(self, content: bytes) -> Reply | None:
        """The newest sound reply that `content` completes."""
        *frames, rest = (self._pending + content).split(_FLAG)
        self._pending = rest[-256:]
        for frame in filter(None, reversed(frames)):
            body = _ESCAPED.sub(lambda match: bytes([match[1][0] ^ 0x20]), frame)
            if len(body) == _REPLY_BYTES.get(body[0] & 0x0F) and sum(body) % 256 == 0:
                counts = struct.unpack_from("<12h", body, 1)
                # A checksum of one byte passes one in 256 damaged frames. No motor goes this far.
                if max(map(abs, counts[::2])) < 130 * _COUNTS_PER_DEGREE:
                    # Variant 1 has rotor speeds in place of the currents.
                    currents = [0] * 6 if body[0] & 0x0F == 1 else counts[1::2]
                    return Reply(
                        [count / _COUNTS_PER_DEGREE for count in counts[::2]],
                        [count / _COUNTS_PER_AMPERE for count in currents],
                        [bool(body[-2] >> motor & 1) for motor in range(6)],
                    )
        return None
