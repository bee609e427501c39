"""What a user can tell the readers, in Python and on the command line."""

import argparse
import codecs
from collections.abc import Iterable, Mapping
from typing import Any, Literal, TypeAlias

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from msafe_protocol.errors import MsafeError, explain
from msafe_trainer.recordings.content.choices import (
    Condition,
    Interval,
    Pose,
    parse_grasps,
    parse_poses,
)

EmgChoice: TypeAlias = str | Iterable[str | int] | None
JointChoice: TypeAlias = str | Iterable[str | int] | Mapping[str, str | int] | None
TimeUnit: TypeAlias = Literal["s", "ms", "us", "ns"]

WhereChoice: TypeAlias = str | Iterable[str] | Mapping[str, Any] | None
PoseChoice: TypeAlias = str | Iterable[str] | Mapping[Any, Mapping[str, float]] | None
GraspChoice: TypeAlias = str | Iterable[str | int] | Mapping[str, str | int] | None
SpanChoice: TypeAlias = str | tuple[float | None, float | None] | None

# Per field of `ReadOptions`: its flag, its metavar, its help, and what else argparse needs.
_ARGUMENTS: dict[str, tuple[str, str | None, str, dict[str, Any]]] = {
    "emg": (
        "--emg",
        "NAMES",
        "EMG columns, separated by commas: names, globs ('emg_*'), numbers or ranges (2-9)",
        {"action": "append"},
    ),
    "joints": (
        "--joint",
        "[NAME=]COLUMN",
        "a joint's position column; repeat for each joint",
        {"action": "append"},
    ),
    "labels": (
        "--labels",
        "COLUMN",
        "in place of --joint: the column or marker stream with the cued gesture; 'file' if there "
        "is one file per gesture",
        {},
    ),
    "poses": (
        "--pose",
        "LABEL:JOINT=X[,JOINT=X]",
        "the positions, from 0 to 1, that a label stands for; repeat for each label",
        {"action": "append"},
    ),
    "grasps": (
        "--grasp",
        "[NAME=]LABEL",
        "a label that is one way of closing the joint 'grip', and needs no --pose; repeat for "
        "each grasp",
        {"action": "append"},
    ),
    "span": (
        "--span",
        "FROM:TO",
        "use only these seconds from each file's start; either may be left out, or be a share "
        "such as 70%%",
        {},
    ),
    "where": (
        "--where",
        "COLUMN=VALUES",
        "use only the rows with these values, such as repetition=1,3-5; != leaves them out",
        {"action": "append"},
    ),
    "rate_hz": ("--rate", "HZ", "the sampling rate of a file that has no time", {"type": float}),
    "time": ("--time", "COLUMN", "the time column, or 'none' to count samples instead", {}),
    "time_unit": (
        "--time-unit",
        None,
        "the unit of the time column (default: from its label or its step)",
        {"choices": ("s", "ms", "us", "ns")},
    ),
    "offset_s": (
        "--offset",
        "SECONDS",
        "added to the movement's times; negative if the movement was logged late",
        {"type": float, "default": 0.0},
    ),
    "dropout": (
        "--dropout",
        "VALUE",
        "the position that stands for 'not measured'",
        {"type": float},
    ),
    "encoding": ("--encoding", "NAME", "the text encoding, such as cp1251 (default: detected)", {}),
    "decimal": ("--decimal", "MARK", "the decimal mark, . or , (default: detected)", {}),
    "separator": (
        "--separator",
        "MARK",
        "a character that separates values wherever it stands, even inside quotes",
        {},
    ),
}
FLAGS = {field: flag for field, (flag, *_) in _ARGUMENTS.items()}


class ReadOptions(BaseModel):
    """Which columns to take, and the answers to what a file leaves open."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    emg: tuple[str, ...] = ()
    joints: tuple[str, ...] = ()
    labels: str | None = None
    poses: tuple[str, ...] = ()
    grasps: tuple[str, ...] = ()
    span: str | None = None
    where: tuple[str, ...] = ()
    rate_hz: float | None = Field(None, ge=1, le=1e6)
    time: str | None = None
    time_unit: TimeUnit | None = None
    offset_s: float = 0.0
    dropout: float | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    separator: str | None = None

    @field_validator("emg", "joints", mode="before")
    @classmethod
    def _as_words(cls, choice: Any) -> Any:
        if choice is None:
            return ()
        if isinstance(choice, Mapping):
            return tuple(f"{name}={column}" for name, column in choice.items())
        if isinstance(choice, str) or not isinstance(choice, Iterable):
            return (str(choice),)
        return tuple(map(str, choice))

    @field_validator("labels", mode="before")
    @classmethod
    def _as_word(cls, choice: Any) -> Any:
        return str(choice) if isinstance(choice, int) else choice

    @field_validator("poses", mode="before")
    @classmethod
    def _as_poses(cls, choice: Any) -> Any:
        if isinstance(choice, Mapping):
            if not all(isinstance(pose, Mapping) for pose in choice.values()):
                raise ValueError("give each label its joints, as in {'Fist': {'grip': 1}}")
            choice = [str(Pose(str(label), dict(pose))) for label, pose in choice.items()]
        words = cls._as_words(choice)
        parse_poses(words)
        return words

    @field_validator("grasps", mode="before")
    @classmethod
    def _as_grasps(cls, choice: Any) -> Any:
        words = cls._as_words(choice)
        parse_grasps(words)
        return words

    @field_validator("where", mode="before")
    @classmethod
    def _as_conditions(cls, choice: Any) -> Any:
        if isinstance(choice, Mapping):
            choice = {name: ",".join(cls._as_words(values)) for name, values in choice.items()}
        words = cls._as_words(choice)
        for word in words:
            Condition.parse(word)
        return words

    @field_validator("span", mode="before")
    @classmethod
    def _as_span(cls, choice: Any) -> Any:
        if isinstance(choice, tuple | list):
            choice = ":".join("" if end is None else str(end) for end in choice)
        if isinstance(choice, str):
            Interval.parse(choice)
        return choice

    @property
    def label_columns(self) -> list[str]:
        """The columns that hold labels and not signals."""
        return [*filter(None, [self.labels]), *(Condition.parse(w).column for w in self.where)]

    def words(self) -> list[str]:
        """The options as a command line gives them."""
        words = []
        for field, flag in FLAGS.items():
            value = getattr(self, field)
            if value != type(self).model_fields[field].default:
                for item in value if isinstance(value, tuple) else [value]:
                    text = item if isinstance(item, str) else f"{item:.15g}"
                    words += [f"{flag}={text}"] if text.startswith("-") else [flag, text]
        return words

    @field_validator("separator")
    @classmethod
    def _one_mark(cls, mark: str | None) -> str | None:
        if mark is not None and (len(mark) != 1 or mark.isdigit() or mark in ".+-\r\n"):
            raise ValueError(f"give one character that is no part of a number, not {mark!r}")
        return mark

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            if name is not None:
                "".encode(name)
                return codecs.lookup(name).name
        except (LookupError, UnicodeError):
            raise ValueError(f"{name!r} is no text encoding; try utf-8 or cp1252") from None
        return None

    @classmethod
    def checked(cls, **settings: Any) -> "ReadOptions":
        try:
            return cls(**settings)
        except ValidationError as error:
            raise MsafeError(explain(error, FLAGS)) from None

    @classmethod
    def from_arguments(cls, arguments: argparse.Namespace) -> "ReadOptions":
        """The options that `add_reader_options` put on a command line."""
        return cls.checked(
            **{name: getattr(arguments, f"read_{name}") for name in cls.model_fields}
        )


def add_reader_options(parser: argparse.ArgumentParser) -> None:
    """Add the options of every command that reads recordings. The command adds FILE itself."""
    group = parser.add_argument_group("reading recordings")
    for field, (flag, metavar, text, more) in _ARGUMENTS.items():
        group.add_argument(flag, dest=f"read_{field}", metavar=metavar, help=text, **more)
