"""Find how the electrodes lie today: a turned armband, swapped leads, and changed gains.

The channels are taken to lie round a ring in their order. On any other layout no turn will fit,
and none is reported.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from msafe_protocol.model import Model
from msafe_runtime.arrays import Floats
from msafe_trainer.judging.figures import rests_of
from msafe_trainer.training.history.patterns import FEWEST_IN_RING, differences, known_mean
from msafe_trainer.training.history.rows import Rows

# A move must leave no more than this share of the loss. There are many more swaps and mirror images
# than turns, so one of them fits by chance more often.
TURN, OTHER = 0.6, 0.4
# As logarithms. Gains are corrected if they are this large, and explain nearly all of the change.
# A smaller change is effort or placement as much as gain, and is learnt instead.
_LEAST_GAIN, _UNEXPLAINED, _SURELY_GAIN = 0.4, 0.35, np.log(2.5)


@dataclass(frozen=True)
class Move:
    """to: for each channel that is affected, the one that now carries its muscle.

    words: what happened, for the wearer. short: the same for the history. Both empty for no move.
    bar: the share of the loss that it may leave. places: how far it is turned, if it is a turn.
    """

    to: dict[str, str]
    words: str = ""
    short: str = ""
    bar: float = 1.0
    places: int = 0

    def of(self, labels: Sequence[str]) -> tuple[str, ...]:
        return tuple(self.to.get(label, label) for label in labels)


def find_move(model: Model, live: Collection[str], loss: Callable[[Move], float]) -> Move | None:
    """The move with the least loss, if that is clearly less than with none.

    live: the channels that carry EMG today. None if no move puts every sensor on one.
    """
    moves = [Move({}), *_moves(model.channels, model.labels, live)]
    moves = [move for move in moves if {*move.of(model.labels)} <= {*live}]
    return min(moves, key=lambda move: loss(move) / move.bar, default=None)


def _moves(labels: Sequence[str], own: Sequence[str], live: Collection[str]) -> Iterator[Move]:
    for index, first in enumerate(own):
        for second in (label for label in labels if label not in own[: index + 1]):
            swap = {first: second, second: first}
            if first in live:
                words = f"The leads of {first!r} and {second!r} seem swapped."
                yield Move(swap, words, "leads swapped", OTHER)
            else:
                words = f"{first!r} is flat, so {second!r} takes its place."
                yield Move(swap, words, "flat electrode replaced")
    count = len(labels)
    for turn in range(count if count >= FEWEST_IN_RING else 0):
        if places := min(turn, count - turn):
            far = f"turned by {places} place{'s' * (places > 1)}"
            to = {label: labels[(k + turn) % count] for k, label in enumerate(labels)}
            yield Move(to, f"The armband seems {far}.", far, TURN, places)
        to = {label: labels[(turn - k) % count] for k, label in enumerate(labels)}
        yield Move(to, "The armband seems to be on the other way round.", "reversed", OTHER)


def gains_between(today: Rows, usual: Rows, model: Model) -> Floats:
    """(sites,) log gains that would bring the usual patterns to today's, effort apart."""
    own, other = (
        np.abs(rows.position[1:] - rests_of(model)).max(axis=1) for rows in (today, usual)
    )
    offsets = today.logs[1:] - usual.logs[1:] - np.log(own / other)[:, None]
    return np.asarray(known_mean(offsets, 0)[0])


def find_gains(today: Rows, usual: Rows, model: Model) -> Floats:
    """(sites,) the factors that are surely a change of gain; all 1 if there is none."""
    logs = gains_between(today, usual, model)
    if not np.isfinite(logs).any():
        return np.ones(len(logs))
    common, size = np.nanmedian(logs), np.sqrt(np.nanmean(logs**2))
    rest = np.sqrt(np.nanmean(differences(today.logs[1:], usual.logs[1:], 1.0) ** 2))
    # With one movement or two, any change of pattern would pass for gains.
    enough = np.isfinite(today.logs[1:] + usual.logs[1:]).any(axis=1).sum() > 1
    if size > _LEAST_GAIN and rest < _UNEXPLAINED * size and enough:
        return np.asarray(np.exp(np.where(np.isfinite(logs), logs, common)))
    return np.full(len(logs), np.exp(common) if abs(common) > _SURELY_GAIN else 1.0)
