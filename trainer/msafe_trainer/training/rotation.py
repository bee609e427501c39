"""Recognise a turned armband or swapped leads, by trying each on the old decoder.

The channels are taken to lie round a ring in their order. On any other layout no turn will fit,
and none is reported.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from msafe_protocol.errors import MsafeError
from msafe_protocol.position import PositionModel
from msafe_runtime.arrays import Ints
from msafe_trainer.signals.envelope import Signals

# A move must leave no more than this share of the loss. There are many more swaps and mirror
# images than turns, so one of them fits by chance more often.
TURN, OTHER = 0.8, 0.4


@dataclass(frozen=True)
class Move:
    """order: for each channel, the one that now carries its muscle. words: empty for no move."""

    order: Ints
    words: str = ""
    bar: float = 1.0


def find_move(
    old: PositionModel, signals: Signals, reselect: bool, loss: Callable[[Ints], float]
) -> Move:
    """The move that the old decoder fits best, if it is clearly better than none."""
    labels, own = signals.channels, [signals.channels.index(label) for label in old.labels]
    flat = np.ptp(signals.envelope, axis=0) <= 1e-9 * np.abs(signals.envelope).max(
        axis=0, initial=1e-3
    )
    moves = [
        Move(np.arange(len(labels))),
        *(_moves(labels, own, flat.tolist()) if reselect else ()),
    ]
    if not (moves := [move for move in moves if not flat[move.order[own]].any()]):
        advice = "" if reselect else ", or let --reselect replace it"
        label = next(labels[channel] for channel in own if flat[channel])
        raise MsafeError(
            f"the sensor {label!r} is flat. Check its electrode and record again{advice}."
        )
    return min(moves, key=lambda move: loss(move.order) / move.bar) if moves[1:] else moves[0]


def _moves(labels: Sequence[str], own: Sequence[int], flat: Sequence[bool]) -> Iterator[Move]:
    count, ring = len(labels), np.arange(len(labels))
    for first in own:
        for second in (k for k in range(count) if k not in own or k > first):
            order = ring.copy()
            order[[first, second]] = second, first
            if flat[first]:
                yield Move(
                    order, f"{labels[first]!r} is flat, so {labels[second]!r} takes its place"
                )
            else:
                yield Move(
                    order,
                    f"The leads of {labels[first]!r} and {labels[second]!r} seem swapped",
                    OTHER,
                )
    # Four electrodes can lie anywhere, and their few orders would fit anything.
    for turn in range(count if count > 4 else 0):
        if places := min(turn, count - turn):
            words = f"The armband seems turned by {places} place{'s' * (places > 1)}"
            yield Move((ring + turn) % count, words, TURN)
        yield Move((turn - ring) % count, "The armband seems to be on the other way round", OTHER)


def moved(
    old: PositionModel, signals: Signals, move: Move
) -> tuple[PositionModel, tuple[str, ...]]:
    """The model on the channels that now carry its muscles, and a note that says so."""
    labels = signals.channels
    new = {label: labels[move.order[labels.index(label)]] for label in old.labels}
    sensors = tuple(each.model_copy(update={"label": new[each.label]}) for each in old.sensors)
    joints = tuple(
        joint.model_copy(
            update={
                "kernels": tuple(
                    k.model_copy(update={"sensor": new[k.sensor]}) for k in joint.kernels
                )
            }
        )
        for joint in old.joints
    )
    pairs = ", ".join(f"{after} for {before}" for before, after in new.items() if after != before)
    notes = (f"{move.words}. The model now reads {pairs}.",) if pairs else ()
    return old.model_copy(update={"sensors": sensors, "joints": joints}), notes
