"""A model's calibrations, as text and as JSON."""

from typing import Any

from msafe_protocol.history import Calibration
from msafe_protocol.model import Model
from msafe_trainer.report.text import table_lines


def _stored(calibration: Calibration) -> str:
    if calibration.excerpts:
        return "excerpts"
    return "patterns" if calibration.patterns else "nothing"


def history_facts(model: Model) -> list[dict[str, Any]]:
    return [
        {
            "number": each.number,
            "date": each.date or None,
            "change": each.change,
            "stored": _stored(each),
        }
        for each in (model.history.calibrations if model.history else ())
    ]


def history_lines(model: Model) -> list[str]:
    if not model.history:
        return ["Calibrations: none is kept. The next `msafe train --from` starts a history."]
    rows = [
        [str(each.number), each.date or "–", _stored(each), each.change]
        for each in model.history.calibrations
    ]
    lines = [
        "Calibrations:",
        *table_lines([["number", "date", "stored", "what it changed"], *rows]),
    ]
    if refused := model.history.refused:
        lines.append(
            f"  Refused since then: {refused.count}, as {refused.kind.replace('_', ' ', 1)}."
        )
    return lines
