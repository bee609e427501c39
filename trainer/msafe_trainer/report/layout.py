"""Where the electrodes lie on the forearm: the value of --layout."""

import argparse
import csv
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from pydantic import JsonValue, TypeAdapter, ValidationError

from msafe_protocol.errors import MsafeError
from msafe_protocol.model import Model
from msafe_runtime.motions import MOTIONS
from msafe_trainer.recordings.content.labels import listed, quoted, tidy
from msafe_trainer.recordings.text.decoding import as_utf8
from msafe_trainer.signals.matching import find_label

_COLUMNS = ["label", "around_deg", "along_cm"]
_LARGEST_FILE_BYTES = 2**18
_LONGEST_ARM_CM = 100
_FORMS = f"ring, rings:N, grid:ROWSxCOLUMNS, or a CSV file with the columns {','.join(_COLUMNS)}"


class Place(NamedTuple):
    """around: in turns, 0…1, or in columns of a patch. along: towards the wrist, in any unit."""

    around: float
    along: float
    words: str


class Layout(NamedTuple):
    """wraps: whether it goes round the arm, as a ring does and a patch does not."""

    places: dict[str, Place]
    wraps: bool = True


def add_layout_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--layout", metavar="LAYOUT", help=f"draw the electrodes' places: {_FORMS}")


def read_layout(text: str, channels: Sequence[str]) -> Layout:
    """The places of these channels. Rings and grids take them in order, from the elbow down."""
    if match := re.fullmatch(r"ring|rings:([1-9]\d{0,3})", text):
        return _rings(channels, int(match[1] or 1))
    if match := re.fullmatch(r"grid:([1-9]\d{0,3})[xX×]([1-9]\d{0,3})", text):
        return _grid(channels, int(match[1]), int(match[2]))
    try:
        with Path(text).open("rb") as file:
            content = file.read(_LARGEST_FILE_BYTES)
    except OSError as error:
        raise MsafeError(
            f"cannot read the layout {quoted(text)}: {error.strerror}. --layout takes {_FORMS}"
        ) from error
    try:
        return _listed_in(_decoded(content), channels)
    except (ValueError, csv.Error) as error:
        raise MsafeError(f"cannot use the layout {text}: {error}") from error


def with_drawing(model: Model, layout: Layout | None, drawn: Mapping[str, str]) -> Model:
    """The model, remembering its layout and the choices of --draw for later recalibrations."""
    record: dict[str, JsonValue] = {"drawn": dict(drawn)} if drawn else {}
    if layout:
        places: JsonValue = {label: [*place] for label, place in layout.places.items()}
        record["layout"] = {"places": places, "wraps": layout.wraps}
    return model.model_copy(update={"training": model.training | record})


def stored_layout(model: Model) -> Layout | None:
    """None also if it cannot be drawn: nothing checks this part of a model when it is loaded."""
    try:
        layout = TypeAdapter(Layout).validate_python(model.training.get("layout"))
    except ValidationError:
        return None
    places = {
        label: place
        for label, place in layout.places.items()
        if label in model.channels and 0 <= place.around < 1e4 and abs(place.along) < 1e4
    }
    return Layout(places, layout.wraps) if places else None


def stored_motions(model: Model) -> dict[str, str]:
    drawn, joints = model.training.get("drawn"), [joint.name for joint in model.joints]
    chosen = {k: str(v) for k, v in drawn.items()} if isinstance(drawn, dict) else {}
    return {k: motion for k, motion in chosen.items() if k in joints and motion in MOTIONS}


def _decoded(content: bytes) -> str:
    try:
        return bytes(as_utf8(content, None)[0]).decode("utf-8-sig", "replace")
    except MsafeError:
        raise ValueError("it is empty, or is not text. Save it as CSV") from None


def place_at(around_deg: float, along_cm: float) -> Place:
    return Place(around_deg / 360 % 1, along_cm, f"{around_deg % 360:.0f}°, {along_cm:g} cm")


def _rings(channels: Sequence[str], rings: int) -> Layout:
    size, left_over = divmod(len(channels), rings)
    if left_over:
        raise MsafeError(
            f"{len(channels)} channels do not make {rings} equal rings. Give --layout a file of "
            "positions, or choose the channels with --emg"
        )
    places = {}
    for k, label in enumerate(channels):
        ring, turn = k // size, k % size / size
        places[label] = Place(turn, ring, f"ring {ring + 1}, " * (rings > 1) + f"{360 * turn:.0f}°")
    return Layout(places)


def _grid(channels: Sequence[str], rows: int, columns: int) -> Layout:
    if rows * columns != len(channels):
        raise MsafeError(
            f"a grid of {rows} by {columns} has {rows * columns} places, and there are "
            f"{len(channels)} channels. Give --layout a file of positions, or choose the channels "
            "with --emg"
        )
    places = {}
    for k, label in enumerate(channels):
        row, column = divmod(k, columns)
        places[label] = Place(column, row, f"row {row + 1}, column {column + 1}")
    return Layout(places, wraps=False)


def _listed_in(text: str, channels: Sequence[str]) -> Layout:
    """A row for a channel that was not recorded is passed over, so one file serves any --emg."""
    lines = text.splitlines()
    heading = next(filter(str.strip, lines), "")
    table = csv.reader(lines, delimiter=max(",;\t", key=heading.count), skipinitialspace=True)
    rows = [(table.line_num, [*map(tidy, row)]) for row in table if "".join(row).strip()]
    if not rows or [cell.lower() for cell in rows[0][1][:3]] != _COLUMNS:
        raise ValueError(f"its first line must be {','.join(_COLUMNS)}")
    places: dict[str, Place] = {}
    for line, (label, *cells) in rows[1:]:
        try:
            around_deg, along_cm = (float(cell.replace(",", ".")) for cell in cells[:2])
        except ValueError:
            around_deg = along_cm = math.nan
        if any(cells[len(rows[0][1]) - 1 :]) or not (
            abs(around_deg) <= 360 and abs(along_cm) <= _LONGEST_ARM_CM
        ):
            raise ValueError(
                f"line {line} needs a label, degrees up to 360, and centimetres up to "
                f"{_LONGEST_ARM_CM}"
            )
        if (index := find_label(label, channels)) is not None:
            place = place_at(around_deg, along_cm)
            if channels[index] in places:
                raise ValueError(f"line {line} places {quoted(label)} a second time")
            if place in places.values():
                raise ValueError(f"line {line} puts {quoted(label)} on top of another electrode")
            places[channels[index]] = place
    if not places:
        raise ValueError(f"it places none of the channels {listed(channels, 8)}")
    return Layout({label: places[label] for label in channels if label in places})
