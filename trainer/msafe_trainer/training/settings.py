"""What a user can ask of training."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from msafe_protocol.errors import MsafeError, explain
from msafe_protocol.model import CONTROLS
from msafe_trainer.signals.detection import SignalKind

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
