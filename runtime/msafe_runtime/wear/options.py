"""From a device's table to its command's words. The command's own parser is the only schema."""

import argparse
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn

from msafe_protocol.errors import MsafeError


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise MsafeError(message)


def parser_of(add_arguments: Callable[[argparse.ArgumentParser], None]) -> Parser:
    add_arguments(parser := Parser(allow_abbrev=False))
    return parser


@contextmanager
def in_table(name: str) -> Iterator[None]:
    """Name the table in an error, and its keys in place of flags."""
    try:
        yield
    except MsafeError as error:
        text = re.sub(
            r"(?:argument )?--([a-z][a-z-]*)", lambda m: m[1].replace("-", "_"), str(error)
        )
        raise MsafeError(f"[{name}] {text}") from error


def words_of(
    parser: Parser, table: Mapping[str, Any], ours: Mapping[str, Any], barred: Sequence[str] = ()
) -> list[str]:
    """ours: the keys that `wear` sets, where this kind has them. The table may not."""
    kinds: Any = next(action.choices for action in parser._actions if action.dest == "kind")
    kind = table.get("kind")
    if not isinstance(kind, str) or kind not in kinds:
        given = "" if kind is None else f", not {kind!r:.40}"
        raise MsafeError(f"needs a kind, one of {', '.join(kinds)}{given}")
    actions = {action.dest: action for action in kinds[kind]._actions if action.dest != "help"}
    free = [key for key in actions if key not in (*ours, *barred)]
    if unknown := [key for key in table if key not in ("kind", *free)]:
        raise MsafeError(f"has no setting {unknown[0]!r:.40}. A {kind} one has {', '.join(free)}")
    flags, positional, values = [], [], {**table, **ours}
    for key, action in actions.items():
        if values.get(key) is None:
            if action.required:
                raise MsafeError(f"needs {key}" + (f": {action.help}" if action.help else ""))
        elif action.option_strings:
            flags += _flag(action, values[key])
        else:
            positional.append(_text(key, values[key]))
    return [kind, *flags, *(["--", *positional] if positional else [])]


def _flag(action: argparse.Action, value: object) -> list[str]:
    key, flag = action.dest, action.option_strings[-1]
    if action.nargs == 0:
        if not isinstance(value, bool):
            raise MsafeError(f"{key} is true or false, not {value!r:.40}")
        return [flag] if value else []
    items = [_text(key, item) for item in (value if isinstance(value, list) else [value])]
    if action.nargs:
        return [flag, *items]
    if isinstance(action, argparse._AppendAction):
        return [f"{flag}={item}" for item in items]
    return [f"{flag}={','.join(items)}"]


def _text(key: str, value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float) or "\0" in str(value):
        raise MsafeError(f"{key} takes text or a number, not {value!r:.40}")
    return str(value)
