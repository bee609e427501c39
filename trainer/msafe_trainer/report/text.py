"""Tables and paragraphs for a terminal."""

import textwrap
from collections.abc import Iterable

from msafe_protocol.model import BasisSpec
from msafe_runtime.text import printable


def table_lines(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def wrapped(sentences: Iterable[str], indent: str = "") -> list[str]:
    wrapper = textwrap.TextWrapper(
        100, indent, indent + "  ", break_long_words=False, break_on_hyphens=False
    )
    return [line for sentence in sentences for line in wrapper.wrap(printable(sentence))]


def joined(lines: Iterable[str]) -> str:
    return "\n".join(map(printable, lines)).strip("\n")


def basis_words(spec: BasisSpec) -> str:
    return f"{spec.size} {spec.kind} functions of degree {spec.degree}"
