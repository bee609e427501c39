"""Numbers, tables and users' text as C source."""

import re
import textwrap
from collections.abc import Iterable, Mapping
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from msafe_protocol.errors import MsafeError

# Each title becomes a comment above its constants. Titles and names are never a user's text.
Named = dict[str, ArrayLike]
Sections = Mapping[str, Named]

_WIDTH = 100


def named_in(module: ModuleType, names: str) -> Named:
    """A runtime module's constants, under the names that they have there."""
    return {name: getattr(module, name) for name in names.split()}


def string(text: str) -> str:
    """A literal that is also safe within a comment: no quote, backslash, trigraph, `*` or `/`."""
    content = text.encode(errors="replace")
    escaped = re.sub(rb"[^\w .,:()\[\]+#-]", lambda match: b"\\%03o" % match[0][0], content)
    return f'"{escaped.decode()}"'


def strings(texts: Iterable[str]) -> str:
    return "{" + ", ".join(map(string, texts)) + "}"


def number(value: float) -> str:
    """The shortest literal of the nearest single-precision float."""
    if np.isinf(value):
        return "INFINITY" if value > 0 else "-INFINITY"
    if not abs(value) <= float(np.finfo(np.float32).max):
        raise MsafeError(
            f"the model holds the number {value:g}, which single precision cannot. Train on a "
            "recording in more ordinary units."
        )
    return f"{np.float32(value)!s}f"


def size_of(sections: Sections) -> int:
    """The bytes that the constants take. Every element has four."""
    return sum(4 * np.size(value) for named in sections.values() for value in named.values())


def definitions(sections: Sections) -> str:
    """Floats become `float`, and anything else an integer."""
    lines = []
    for title, named in sections.items():
        comment = textwrap.fill(title, _WIDTH - 3, initial_indent="/* ", subsequent_indent=" * ")
        lines += ["", f"{comment} */", *(_define(name, value) for name, value in named.items())]
    return "\n".join(lines) + "\n"


def _define(name: str, value: ArrayLike) -> str:
    array = np.asarray(value)
    real = array.dtype.kind == "f"
    if not array.ndim:
        return f"#define {name} {number(float(array)) if real else int(array)}"
    if not len(array):
        # C has no empty arrays.
        array = np.zeros((1, *array.shape[1:]), array.dtype)
    shape = "".join(f"[{length}]" for length in array.shape)
    head = f"static const {'float' if real else 'int32_t'} {name}{shape} ="
    text = f"{head} {_braced(array.tolist(), real)};"
    return textwrap.fill(text, _WIDTH, subsequent_indent="    ", break_on_hyphens=False)


def _braced(value: list[Any] | float, real: bool) -> str:
    if isinstance(value, list):
        return "{" + ", ".join(_braced(item, real) for item in value) + "}"
    return number(value) if real else str(int(value))
