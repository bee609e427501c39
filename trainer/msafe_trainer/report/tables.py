"""The rows of the report's tables. A long table shows what matters and folds the rest away."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from pydantic import JsonValue

from msafe_protocol.model import Model
from msafe_trainer.judging.evidence import ChannelQuality, JointResult, TrainingResult
from msafe_trainer.laws import law_module

OPEN_ROWS = 16
# Parts of the training record that are results shown elsewhere, or are meant for programs.
_NOT_SETTINGS = (
    "held_out",
    "warnings",
    "without",
    "plain",
    "layout",
    "steering",
    "substitutes",
    "stability",
    "fingerprints",
    "fingerprinted",
    "later_fingerprints",
)


@dataclass(frozen=True)
class SelectionRow:
    """shares: per stage, the channel's part of the summed kernel norms; None once dropped."""

    label: str
    kept: bool
    shares: list[float | None]
    stability: float


def selection_rows(joint: JointResult) -> tuple[list[SelectionRow], list[SelectionRow]]:
    """(open, folded): every channel that was ever selected, the kept and the long-lived first."""
    labels = [*joint.sensors, *(label for stage in joint.stages for label in stage)]
    labels += [label for label, share in joint.stability.items() if share > 0]
    rows = [
        SelectionRow(
            label,
            label in joint.sensors,
            [
                stage[label] / (sum(stage.values()) or 1.0) if label in stage else None
                for stage in joint.stages
            ],
            joint.stability.get(label, 0.0),
        )
        for label in dict.fromkeys(labels)
    ]
    rows.sort(
        key=lambda row: (row.kept, [share or 0.0 for share in row.shares[::-1]], row.stability),
        reverse=True,
    )
    cut = max(OPEN_ROWS, len(joint.sensors))
    return rows[:cut], rows[cut:]


@dataclass(frozen=True)
class QualityRow:
    channel: ChannelQuality
    joints: list[str]

    @property
    def contrast_db(self) -> float | None:
        quiet, active = self.channel.quiet, self.channel.active
        return 20 * math.log10(active / quiet) if quiet > 0 and active > 0 else None


def quality_rows(result: TrainingResult) -> tuple[list[QualityRow], list[QualityRow]]:
    """(open, folded), in the recording's order. Kept and faulty channels are never folded."""
    rows = [
        QualityRow(channel, [each.name for each in result.joints if channel.label in each.sensors])
        for channel in result.channels
    ]
    if len(rows) <= OPEN_ROWS:
        return rows, []
    notable = [row for row in rows if row.joints or row.channel.problem]
    return notable, [row for row in rows if row not in notable]


def best_of(figure: str, values: Iterable[float | None]) -> float | None:
    """The best of several decoders' values for that field of `Scores`."""
    best = max if figure == "skill" or figure.endswith("_r2") else min
    return best((value for value in values if value is not None), default=None)


def model_rows(model: Model) -> Iterator[tuple[str, str]]:
    chain = model.conditioning
    kind = "raw EMG" if chain.kind == "raw" else "a ready envelope"
    yield "Input", f"{kind} at {chain.rate_hz:g} Hz, {len(model.channels)} channels"
    if chain.band_hz:
        yield "Pass band", "{:g} to {:g} Hz".format(*chain.band_hz)
    if chain.notch_hz:
        yield "Notches", ", ".join(f"{notch:g}" for notch in chain.notch_hz) + " Hz"
    yield "Smoothing", f"{chain.smooth_hz:g} Hz" if chain.smooth_hz else "none"
    yield "Control", model.control
    yield "Window δ", f"{1000 * model.window_s:.0f} ms"
    yield from law_module("report", model.control).setting_rows(model)
    for joint in model.joints:
        rest = joint.low + joint.rest * (joint.high - joint.low)
        yield f"Range of {joint.name}", f"{joint.low:.4g} to {joint.high:.4g}, rest at {rest:.4g}"


def training_rows(record: Mapping[str, JsonValue], prefix: str = "") -> Iterator[tuple[str, str]]:
    """The model's own record of its training, flattened to dotted names."""
    for key, value in record.items():
        if prefix + key in _NOT_SETTINGS:
            continue
        if isinstance(value, list) and any(isinstance(item, dict) for item in value):
            value = {str(number): item for number, item in enumerate(value, 1)}
        if isinstance(value, dict):
            yield from training_rows(value, f"{prefix}{key}.")
        else:
            yield prefix + key, _text(value)


def _text(value: JsonValue) -> str:
    if isinstance(value, list):
        return ", ".join(map(_text, value)) or "none"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.6g}"
    return "none" if value is None else str(value)
