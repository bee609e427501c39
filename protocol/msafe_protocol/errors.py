"""The one exception that bad input raises, and help with its wording."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pydantic import ValidationError


class MsafeError(ValueError):
    """Input that msafe cannot use. The message names the cause and any remedy."""


def explain(error: "ValidationError", flags: Mapping[str, str] | None = None) -> str:
    """A validation error as one line: each field at fault and the rule that it breaks.

    flags: per field, the command-line option that sets it.
    """
    faults = []
    for fault in error.errors(include_url=False)[:4]:
        rule = fault["msg"].removeprefix("Value error, ")
        field = ".".join(map(str, fault["loc"]))
        if flags and fault["loc"] and (flag := flags.get(str(fault["loc"][0]))):
            field = f"{flag} ({fault['loc'][0]})"
        faults.append(f"{field}: {rule}" if field else rule)
    return "; ".join(faults)
