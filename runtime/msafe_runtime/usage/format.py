"""The record's format: JSON lines, each one period of use with its own version and checksum.

docs/usage.md specifies it. A line stands alone, so a power cut spoils at most the last one.
"""

import json
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

from msafe_protocol.errors import MsafeError

VERSION = 1
# The number orders the files, since the clock of a board without a battery may jump back.
FILE_NAME = re.compile(r"(usage|emg)-(\d{6,12})-([-\dT]+)\.(?:jsonl|npz)", re.ASCII)
_LONGEST_LINE = 2**20

Amount = Annotated[float, Field(ge=0, le=1e9)]
Count = Annotated[int, Field(ge=0, le=10**12)]


class _Part(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)


class Tally(_Part):
    """How often something began, and how long it lasted."""

    count: Count = 0
    seconds: Amount = 0.0


class Requests(_Part):
    done: Count = 0
    refused: Count = 0


class Event(_Part):
    """kind: start, stop, request, recalibration or model. `name` says which."""

    time: AwareDatetime
    kind: str
    name: str = ""
    ok: bool = True
    text: str = ""


class Period(_Part):
    """time: its start, on the local clock. The durations are from the monotonic one.

    judged_s: the time for which the unfamiliar share is known. unfamiliar_s: that share of it.
    faults: by cause. electrodes: electrode → the part of those faults that was its own.
    """

    time: AwareDatetime
    on_s: Amount = 0.0
    worn_s: Amount = 0.0
    locked_s: Amount = 0.0
    stopped_s: Amount = 0.0
    holding_s: Amount = 0.0
    judged_s: Amount = 0.0
    unfamiliar_s: Amount = 0.0
    movements: dict[str, Tally] = {}
    grasps: dict[str, Tally] = {}
    faults: dict[str, Tally] = {}
    electrodes: dict[str, dict[str, Tally]] = {}
    requests: dict[str, Requests] = {}
    events: list[Event] = []


def _rounded(value: object) -> object:
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    return round(value, 2) if isinstance(value, float) else value


def _compact(fields: object) -> bytes:
    return json.dumps(fields, separators=(",", ":")).encode()


def encode(period: Period) -> bytes:
    """One line. What is zero or empty is left out."""
    fields = {"format": "msafe-usage", "version": VERSION}
    content = period.model_dump(mode="json", exclude_defaults=True)
    fields |= {key: _rounded(value) for key, value in content.items()}
    return _compact(fields | {"crc32": zlib.crc32(_compact(fields))}) + b"\n"


def read_periods(path: Path) -> Iterator[Period | None]:
    """Each line's period, or None for a damaged line. Raises OSError."""
    with path.open("rb") as file:
        while line := file.readline(_LONGEST_LINE):
            if line.strip():
                yield _decode(line, path)


def _decode(line: bytes, path: Path) -> Period | None:
    try:
        fields = json.loads(line)
        if not isinstance(fields, dict) or fields.get("format") != "msafe-usage":
            return None
        if fields.pop("crc32", None) != zlib.crc32(_compact(fields)):
            return None
        if fields.get("version") == VERSION:
            return Period.model_validate(fields)
    except (ValueError, RecursionError):
        return None
    raise MsafeError(
        f"{path} has usage version {fields.get('version')!r:.20}, and this msafe reads version "
        f"{VERSION}. Upgrade msafe"
    )


def files_in(folder: Path, kind: Literal["usage", "emg"]) -> list[Path]:
    """The record's own files of one kind, oldest first. Raises OSError."""
    named = [(FILE_NAME.fullmatch(path.name), path) for path in folder.iterdir()]
    numbered = [(int(name[2]), path) for name, path in named if name and name[1] == kind]
    return [path for _, path in sorted(numbered)]
