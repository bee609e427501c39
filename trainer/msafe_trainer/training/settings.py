"""What a user can ask of training."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from msafe_protocol.errors import MsafeError, explain
from msafe_protocol.model import CONTROLS, Model
from msafe_trainer.recordings.content.labels import all_quoted
from msafe_trainer.signals.detection import SignalKind
from msafe_trainer.signals.matching import find_label

OnRelax = Literal["return", "hold"]
DecoderKind = Literal["auto", "pattern", "linear"]


class Settings(BaseModel):
    """The options of `train`, apart from those of the method."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    control: str = "position"
    preset: Literal["default", "paper"] = "default"
    signal: SignalKind | None = None
    max_sensors: int | None = Field(None, ge=1)
    require: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()
    on_relax: OnRelax | None = None
    decoder: DecoderKind = "auto"
    reselect: bool = False

    @field_validator("require", "exclude", mode="before")
    @classmethod
    def _as_words(cls, names: Any) -> Any:
        return (names,) if isinstance(names, str) else names

    @field_validator("control", mode="before")
    @classmethod
    def _known_law(cls, control: Any) -> Any:
        control = "position" if control is None else control
        if control not in CONTROLS:
            raise ValueError(f"the control laws are {' and '.join(CONTROLS)}, not {control!r}")
        return control

    @classmethod
    def checked(cls, **settings: Any) -> "Settings":
        try:
            return cls(**settings)
        except ValidationError as error:
            raise MsafeError(explain(error, {"max_sensors": "--max-sensors"})) from None


def named_channels(option: str, words: Sequence[str], labels: Sequence[str]) -> set[str]:
    """The labels that the names and globs stand for. A word may list several, with commas."""
    named = set()
    for word in words:
        for name in [word] if word in labels else filter(None, map(str.strip, word.split(","))):
            index = find_label(name, labels)
            globbed = [label for label in labels if fnmatchcase(label.casefold(), name.casefold())]
            if index is None and not globbed:
                raise MsafeError(
                    f"{option} names {name!r}, which is not among {all_quoted(labels)}."
                )
            named |= {*globbed} if index is None else {labels[index]}
    return named


def stored_choice(model: Model) -> tuple[set[str], set[str]]:
    """The channels that the model's fitting required, and those that it excluded."""
    stored = model.training.get("settings")

    def named(key: str) -> set[str]:
        words = stored.get(key) if isinstance(stored, dict) else None
        own = [str(word) for word in words] if isinstance(words, list) else []
        return named_channels(f"--{key}", own, model.channels)

    return named("require"), named("exclude")
