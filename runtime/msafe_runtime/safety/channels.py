"""Which of a stream's channels is which sensor."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from msafe_protocol.errors import MsafeError
from msafe_protocol.model import Model


@dataclass(frozen=True)
class StreamDescription:
    """What a stream declares. A channel without a label has ''; `rate_hz` is 0 if irregular."""

    name: str
    rate_hz: float
    labels: tuple[str, ...]
    numeric: bool = True


def listing(names: Sequence[str], most: int = 20) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(name or "(no label)" for name in names[:most]) + more


def find_label(label: str, stream: StreamDescription) -> int | None:
    """The channel with this label, in another case if none has it exactly."""
    found = [k for k, own in enumerate(stream.labels) if own == label] or [
        k for k, own in enumerate(stream.labels) if own.casefold() == label.strip().casefold()
    ]
    if len(found) > 1:
        raise MsafeError(
            f"stream {stream.name!r} has {len(found)} channels labelled {label!r}. Relabel them, "
            f"or choose one by number, as in --channel {label}={found[0] + 1}"
        )
    return found[0] if found else None


def match_channels(
    model: Model, stream: StreamDescription, chosen: Mapping[str, str | int]
) -> list[int]:
    """The stream's channel for each of the model's sensors, or the reason it cannot serve them.

    chosen: the user's map, from a sensor to a label or to a channel number that counts from 1.
    """
    if not stream.numeric:
        raise MsafeError(f"stream {stream.name!r} carries text, not EMG. Choose another stream")
    if not stream.rate_hz > 0:
        raise MsafeError(
            f"stream {stream.name!r} declares no regular rate. Make its source declare "
            f"{model.conditioning.rate_hz:g} Hz, the rate that the model was trained at"
        )
    # Not at the top: a bridge imports this module, and is a quarter smaller without NumPy.
    from msafe_runtime.law.conditioning import design_rate

    design_rate(model.conditioning, stream.rate_hz)

    count, labelled = len(stream.labels), any(stream.labels)
    columns: dict[str, int] = {}
    for sensor in model.labels:
        source = chosen.get(sensor, sensor)
        if isinstance(source, int):
            column = source - 1 if 1 <= source <= count else None
        elif not labelled and sensor not in chosen and count == len(model.channels):
            column = model.channels.index(sensor)
        else:
            column = find_label(source, stream)
        if column is not None:
            columns[sensor] = column

    if missing := [sensor for sensor in model.labels if sensor not in columns]:
        wanted = listing([f"{s} (as {chosen[s]})" if s in chosen else s for s in missing])
        has = (
            f"it has {listing(stream.labels)}"
            if labelled
            else f"it has {count} channels without labels, the recording {len(model.channels)}"
        )
        raise MsafeError(
            f"stream {stream.name!r} is missing the channels {wanted}: {has}. Label its channels "
            f"as in the recording, or map them, as in --channel {missing[0]}=1"
        )
    taken = list(columns.values())
    if shared := [sensor for sensor, column in columns.items() if taken.count(column) > 1]:
        raise MsafeError(
            f"the sensors {listing(shared)} would share a channel of stream {stream.name!r}. "
            "Give each its own with --channel"
        )
    return taken
