"""Training's advice, less what only `msafe train` can follow, such as a flag for reading a file."""

import re
from collections.abc import Collection
from dataclasses import replace

from pydantic import JsonValue

from msafe_trainer.judging.evidence import TrainingResult

_FLAG = re.compile(r"(?<![\w-])--[a-z][a-z-]*")
_BRACKETS = re.compile(r" \([^()]*\)")
_SENTENCE_END = re.compile(r"(?<=[.?!]) (?=[A-Z])")


def advice_for(flags: Collection[str], text: str) -> str:
    """The text without the brackets and later sentences that name a flag outside `flags`."""

    def possible(part: str) -> bool:
        return "`msafe " in part or all(flag in flags for flag in _FLAG.findall(part))

    text = _BRACKETS.sub(lambda match: match[0] * possible(match[0]), text)
    finding, *advice = _SENTENCE_END.split(text)
    return " ".join([finding, *filter(possible, advice)])


def with_advice_for(flags: Collection[str], result: TrainingResult) -> TrainingResult:
    """The model's own copy of the warnings changes too, since the monitor shows it."""

    def fitted(texts: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(advice_for(flags, text) for text in texts)

    def stored(value: JsonValue) -> JsonValue:
        if isinstance(value, dict):
            return {key: stored(each) for key, each in value.items()}
        if isinstance(value, list):
            return [*map(stored, value)]
        return advice_for(flags, value) if isinstance(value, str) else value

    record = result.model.training
    record = record | {key: stored(record[key]) for key in record if key == "warnings"}
    if change := result.recalibration:
        change = replace(change, remedy=advice_for(flags, change.remedy))
    return replace(
        result,
        recalibration=change,
        model=result.model.model_copy(update={"training": record}),
        joints=tuple(replace(joint, warnings=fitted(joint.warnings)) for joint in result.joints),
        notes=fitted(result.notes),
    )
