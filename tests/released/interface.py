"""What a program can rely on, as one line per fact: flags, JSON keys and Python names.

`python tests/released/interface.py` adds today's facts to interface.txt. Run it at a release.
"""

import argparse
import dataclasses
import inspect
import json
import os
import subprocess
import sys
import tempfile
import typing
from importlib import import_module
from pathlib import Path

import pydantic

from msafe_protocol import load_model
from msafe_runtime.cli import _all_commands

HERE = Path(__file__).parent
PINNED = HERE / "interface.txt"
PACKAGES = ("msafe_protocol", "msafe_trainer")
# Keys that are the user's own names, and what is stored about a training run, which may change.
_NAMED = ("finger", "wrist", "emg_")
_OPEN = ("chosen", "method")


def flags():
    for name, (module, _) in _all_commands().items():
        parser = argparse.ArgumentParser()
        import_module(module).add_arguments(parser)
        for action in parser._actions:
            for flag in action.option_strings or [action.dest.upper()]:
                yield f"flag {name} {flag}" + " VALUE" * (action.nargs != 0)
                yield from (f"flag {name} {flag} {choice}" for choice in action.choices or ())
        needed = [a for a in parser._actions if a.required and a.nargs not in ("?", "*")]
        yield f"flag {name} needs {len(needed)} arguments"


def _signature(path, function):
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    yield f"python {path} needs ({', '.join(p.name for p in named if p.default is p.empty)})"
    for place, parameter in enumerate(parameters):
        where = f" at {place}" if parameter.kind is parameter.POSITIONAL_OR_KEYWORD else ""
        yield f"python {path} takes {parameter.name}{where}"


def _fields(kind, seen):
    """The attributes of one of our classes, and of every class that they hold."""
    for inner in typing.get_args(kind):
        yield from _fields(inner, seen)
    if not inspect.isclass(kind) or not kind.__module__.startswith("msafe") or kind in seen:
        return
    seen.add(kind)
    if issubclass(kind, pydantic.BaseModel):
        fields = {name: field.annotation for name, field in kind.model_fields.items()}
    else:
        fields = typing.get_type_hints(kind) if dataclasses.is_dataclass(kind) else {}
    properties = [name for name, value in vars(kind).items() if isinstance(value, property)]
    yield from (f"python {kind.__name__}.{name}" for name in [*fields, *properties])
    for field in fields.values():
        yield from _fields(field, seen)


def _attributes(value):
    """What a loaded object and its parts answer to, under the name of each class that they are."""
    if isinstance(value, tuple):
        for item in value:
            yield from _attributes(item)
    elif isinstance(value, pydantic.BaseModel):
        classes = [kind for kind in type(value).__mro__ if kind.__module__.startswith("msafe")]
        names = {*type(value).model_fields}
        names |= {name for kind in classes for name in vars(kind)} - {*dir(pydantic.BaseModel)}
        for name in (name for name in names if not name.startswith("_")):
            public = (kind.__name__ for kind in classes if not kind.__name__.startswith("_"))
            yield from (f"python {kind}.{name}" for kind in public if kind != "Shown")
            yield from _attributes(getattr(value, name))


def python_names():
    for path in HERE.glob("v*/*.msafe"):
        yield from _attributes(load_model(path))
    seen = set()
    for package in map(import_module, PACKAGES):
        for name in package.__all__:
            value, path = getattr(package, name), f"{package.__name__}.{name}"
            yield f"python {path}"
            if inspect.isfunction(value):
                yield from _signature(path, value)
                yield from _fields(typing.get_type_hints(value).get("return"), seen)
            elif inspect.isclass(value) and not issubclass(value, Exception):
                yield from _fields(value, seen)
                for method, function in inspect.getmembers(value, inspect.isroutine):
                    ours = (getattr(function, "__module__", None) or "").startswith("msafe")
                    if ours and (method == "__init__" or not method.startswith("_")):
                        yield from _signature(f"{path}.{method}", function)


def _keys(path, value):
    if isinstance(value, list):
        for item in value:
            yield from _keys(f"{path}[]", item)
    elif isinstance(value, dict) and not path.endswith(_OPEN):
        for key, item in value.items():
            inner = f"{path}.{'*' if key.startswith(_NAMED) else key}"
            yield inner
            yield from _keys(inner, item)


def msafe(*words):
    session = {"MSAFE_LSL_SESSION": f"interface-{os.getpid()}"}
    line = [sys.executable, "-m", "msafe_runtime", *map(str, words)]
    done = subprocess.run(line, capture_output=True, text=True, env=os.environ | session)
    assert done.returncode == 0, done.stderr
    return done.stdout


def json_keys():
    recording = HERE / "v1/recording.csv.gz"
    columns = ("--emg", "emg_*", "--joint", "finger", "--joint", "wrist")
    with tempfile.TemporaryDirectory() as folder:
        model = Path(folder) / "m.msafe"
        commands = {
            "train": ("train", recording, *columns, "-o", model),
            "inspect MODEL": ("inspect", model),
            "inspect RECORDING": ("inspect", recording),
            "evaluate": ("evaluate", model, recording),
            "inspect RECALIBRATED": ("inspect", HERE / "v2/recalibrated.msafe"),
            "assess": ("assess", "--show", HERE / "v2/assessment.json"),
            "doctor": ("doctor",),
        }
        for name, words in commands.items():
            yield from _keys(f"json {name} ", json.loads(msafe(*words, "--json")))


def pinned():
    return set(PINNED.read_text().splitlines()) if PINNED.exists() else set()


if __name__ == "__main__":
    facts = pinned() | {*flags(), *python_names(), *json_keys()}
    PINNED.write_text("".join(f"{fact}\n" for fact in sorted(facts)))
