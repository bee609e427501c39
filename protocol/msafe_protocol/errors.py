"""The one exception that bad input raises."""

from pydantic import ValidationError


class MsafeError(ValueError):
    """Input that msafe cannot use. The message names the cause and, where there is one, the remedy."""


def explain(error: ValidationError) -> str:
    """A validation error as one line: each field at fault and the rule that it breaks."""
    faults = []
    for fault in error.errors(include_url=False)[:4]:
        rule = fault["msg"].removeprefix("Value error, ")
        field = ".".join(map(str, fault["loc"]))
        faults.append(f"{field}: {rule}" if field else rule)
    return "; ".join(faults)
