"""The command-line form of `MethodSettings`, shared by `msafe train` and `msafe study`."""

import argparse
import math
from collections.abc import Collection, Mapping
from typing import Any, get_args

from pydantic import ValidationError

from msafe_protocol.errors import MsafeError, explain
from msafe_trainer.method.settings import MAX_GRID_POINTS, MethodSettings, Rule


def _numbers(text: str) -> tuple[float, ...]:
    try:
        return tuple(map(float, text.split(",")))
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a list of numbers like 0.1,0.01"
        ) from None


_COUNT = {"type": int, "metavar": "N"}
_GRID = {"type": float, "nargs": 3, "metavar": ("FROM", "TO", "STEP")}

# Field → flag, help with the published value, and the rest of add_argument's arguments.
_OPTIONS: dict[str, tuple[str, str, Mapping[str, Any]]] = {
    "basis": (
        "--basis",
        "the basis in time: multiscale is MSAFE, spline the original SAFE",
        {"choices": ("multiscale", "spline")},
    ),
    "level": ("--level", "the multiscale basis has 2^N pieces (paper: 2)", _COUNT),
    "degree": ("--degree", "the degree of its polynomials (paper: 3)", _COUNT),
    "truncation_level": (
        "--truncation-level",
        "zero the design entries of finer levels (paper: keep all)",
        _COUNT,
    ),
    "kept_fraction": (
        "--kept-fraction",
        "keep this share of the design entries, the largest (paper: 0.1; 1 for splines)",
        {"type": float, "metavar": "SHARE"},
    ),
    "window_s": (
        "--window",
        "δ, how far back the kernels look (paper: 1/3 s)",
        {"type": float, "metavar": "SECONDS"},
    ),
    "spline_size": ("--spline-size", "cubic splines per spline basis (paper: 10)", _COUNT),
    "stages": ("--stages", "stages of selection (paper: 5; 2 in its study)", _COUNT),
    "rows": ("--rows", "evenly spaced rows to select on (paper: 198)", _COUNT),
    "folds": ("--folds", "cross-validation folds (paper: 5)", _COUNT),
    "rule": (
        "--rule",
        "choose λ at the least cross-validated error (the default), or take the largest λ within "
        "one standard error of it, which selects fewer",
        {"choices": get_args(Rule)},
    ),
    "log_lambdas": ("--log-lambda", "the grid of ln λ (paper: -20 0 0.25)", _GRID),
    "log_phi_t": ("--log-phi-t", "the grid of ln φ_t (paper: -10 0 2.5)", _GRID),
    "log_phi_z": ("--log-phi-z", "the grid of ln φ_z (paper: -10 0 2.5)", _GRID),
    "ridge_phis": (
        "--ridge-phi",
        "the final fit's values of φ (paper: 0.1,0.01,0.001,0.0001,0.00001; 0 for splines)",
        {"type": _numbers, "metavar": "LIST"},
    ),
    "response": (
        "--response",
        "what to predict; an acceleration model works offline only",
        {"choices": ("velocity", "acceleration")},
    ),
    "exhaustive": (
        "--exhaustive",
        "solve every point of the grids, with no shortcut",
        {"action": "store_true"},
    ),
}


def add_method_options(parser: argparse.ArgumentParser, without: Collection[str] = ()) -> None:
    """Add an option for each field of `MethodSettings` that is not named in `without`."""
    group = parser.add_argument_group("the method")
    for field, (flag, text, more) in _OPTIONS.items():
        if field not in without:
            group.add_argument(flag, dest=field, default=None, help=text, **more)


def given_method_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The fields that the user set, with grids spelt out."""
    given = {}
    for field, (flag, _, more) in _OPTIONS.items():
        if (value := getattr(arguments, field, None)) is not None:
            given[field] = _grid(flag, *value) if more is _GRID else value
    if given.get("basis") == "spline" and given.keys() & {"level", "degree"}:
        raise MsafeError("--level and --degree shape the multiscale basis; use --spline-size.")
    return given


def flag_of(field: str) -> str:
    return _OPTIONS[field][0]


def method_settings(**fields: Any) -> MethodSettings:
    """`MethodSettings`, with what is wrong with them raised as an `MsafeError`."""
    try:
        return MethodSettings(**fields)
    except ValidationError as error:
        flags = {field: flag for field, (flag, _, _) in _OPTIONS.items()}
        raise MsafeError(explain(error, flags)) from None


def _grid(flag: str, start: float, stop: float, step: float) -> tuple[float, ...]:
    low, high = sorted((start, stop))
    if not (step > 0 and (high - low) / step < MAX_GRID_POINTS):
        raise MsafeError(
            f"{flag} needs a positive STEP that gives at most {MAX_GRID_POINTS} points, "
            f"not {start:g} {stop:g} {step:g}."
        )
    return tuple(low + step * index for index in range(math.floor((high - low) / step + 1e-9) + 1))
