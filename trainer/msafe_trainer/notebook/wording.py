"""Messages are written for the command line. Say them with Python's keywords instead."""

import re
from dataclasses import fields, is_dataclass, replace
from typing import Any

from msafe_trainer.recordings.content.options import FLAGS

# Every other flag is its keyword with hyphens.
_KEYWORDS = {flag: keyword for keyword, flag in FLAGS.items()} | {
    "--from": "previous",
    "--window": "window_s",
    "--log-lambda": "log_lambdas",
    "--ridge-phi": "ridge_phis",
}
_PHRASES = {
    "`msafe train --from`": "train(recording, previous=model)",
    "`msafe evaluate`": "evaluate(model, recording)",
    "`predict --position integrated`": "predict(position='integrated')",
    "Name its column with --joint.": (
        "Give `joints`, or `labels` and `poses`, to load; or `position` to from_arrays."
    ),
    "--joint NAME=COLUMN": "joints={name: column}",
    "--decimal ,": "decimal=','",
    "--decimal .": "decimal='.'",
}
_CHOICES = r"raw|envelope|paper|none|file|hold|return|linear|C|m?s"
_FLAG = re.compile(
    r"(?<![^\s(])(?P<flag>--[a-z]+(?:-[a-z]+)*)"
    r"(?: \((?P<named>\w+)\)"
    rf"|[ =](?:(?P<literal>'[^']*'|-?\d+(?:\.\d+)?)|(?P<word>{_CHOICES})\b(?!-)|[A-Z]{{2,}}\b))?"
)


def in_python(text: str) -> str:
    """'Give --rate HZ, or --signal raw' → "Give `rate_hz`, or signal='raw'"."""
    for phrase, instead in _PHRASES.items():
        text = text.replace(phrase, instead)
    return _FLAG.sub(_keyword, text)


def _keyword(found: re.Match[str]) -> str:
    keyword = _KEYWORDS.get(found["flag"], found["flag"][2:].replace("-", "_"))
    value = found["literal"] or (found["word"] and repr(found["word"]))
    return f"{keyword}={value}" if value else found["named"] or f"`{keyword}`"


def reworded(result: Any) -> Any:
    """A result whose notes and warnings, and those of its joints, are in Python's terms."""
    if not is_dataclass(result) or isinstance(result, type):
        return result
    rewordings = {"notes": in_python, "warnings": in_python, "joints": reworded}
    changes = {
        field.name: tuple(map(rewordings[field.name], getattr(result, field.name)))
        for field in fields(result)
        if field.name in rewordings
    }
    return replace(result, **changes)
