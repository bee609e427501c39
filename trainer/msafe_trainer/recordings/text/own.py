"""The header of the recordings that `msafe record` and `msafe calibrate` write."""

import json
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, JsonValue, ValidationError

from msafe_protocol.errors import MsafeError, explain

MARK = "# msafe recording "
VERSION = 2
GRASP_COLUMN = "grasp"


class Header(BaseModel):
    """The table's columns are `time` in seconds, then `emg`, then `joints`.

    grasps: from version 2, which has a last column `grasp`: 0 for none, 1 for the first of these…
    rate_hz: as the EMG stream declared it. about: where it came from; reading never needs it.
    """

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    version: Literal[1, 2] = 1
    rate_hz: float | None = Field(gt=0)
    emg: tuple[str, ...] = Field(min_length=1)
    joints: tuple[str, ...]
    about: dict[str, JsonValue] = Field(default_factory=dict)
    grasps: tuple[str, ...] = ()

    @property
    def labels(self) -> tuple[str, ...]:
        return ("time", *self.emg, *self.joints, *[GRASP_COLUMN] * bool(self.grasps))


def read_header(line: str) -> Header | None:
    """None unless the line is such a header, whole: a spreadsheet that saves it again breaks it."""
    if not line.startswith(MARK):
        return None
    try:
        fields, _ = json.JSONDecoder().raw_decode(line.removeprefix(MARK))
    except (ValueError, RecursionError):
        return None
    version = fields.get("version") if isinstance(fields, dict) else None
    if isinstance(version, int) and version > VERSION:
        raise MsafeError(
            f"it is a version {version} recording, and this msafe reads up to version {VERSION}. "
            "Update msafe"
        )
    try:
        return Header.model_validate(fields)
    except ValidationError as error:
        raise MsafeError(f"its first line is damaged: {explain(error)}") from None
