"""Name a spoiled calibration, by comparing its patterns with those of the earlier ones."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from msafe_runtime.arrays import Bools, Floats, Ints
from msafe_trainer.judging.evidence import Recalibration
from msafe_trainer.recordings.content.labels import all_quoted
from msafe_trainer.training.history.patterns import (
    FEWEST_IN_RING,
    best_turn,
    differences,
    distance,
    known_mean,
)

# A movement's contrast is the log ratio of its most active sites to their rest. It was not made if
# that is below the least, or below this share of what is usual for it.
_LEAST_CONTRAST, _MADE, _CLEAR_CONTRAST = 0.2, 0.3, 1.0
# An electrode is loose if it keeps less than this share of its contrast, relative to the others; if
# its gain differs from theirs by this log ratio; or if it alone is this far from its patterns.
_LOOSE_CONTRAST, _LOOSE_GAIN, _LOOSE_DISTANCE = 0.3, np.log(10), 0.8
# Twice that share is too little if its rest has also risen by this log ratio more than theirs.
_LOOSE_NOISE = np.log(5)
# Another order of the movements must leave no more than this share of the distance, and come close.
_REORDERED, _CLOSE = 0.62, 0.45
# With this many calibrations, their own spread says what is far. With fewer, only this distance is.
_ENOUGH, _FAR = 4, 1.0
_SPREAD_MARGIN, _LEAST_FAR = 1.4, 0.25
_AGAIN = "If the change is real, the third such calibration in a row is accepted."


@dataclass(frozen=True)
class Comparison:
    """Log amplitudes are (1 + movements, sites), rest first, and NaN where they are unknown.

    today: after the move that fits best. unmoved: as the electrodes lay before.
    earlier: (calibrations, 1 + movements, sites). recorded: false if they come from a decoder.
    keys, names, optional: of the movements.
    labels: of the sites. used: (sites,) those that are sensors.
    """

    today: Floats
    unmoved: Floats
    earlier: Floats
    recorded: bool
    ring: bool
    keys: Sequence[str]
    names: Sequence[str]
    optional: Bools
    labels: Sequence[str]
    used: Bools

    def usual(self, today: Floats) -> Floats:
        """The mean of the earlier patterns, each turned as the armband lies today."""
        return _mean_like(today, self.earlier, self.ring)


def _mean_like(today: Floats, earlier: Floats, ring: bool) -> Floats:
    if not len(earlier):
        return np.full(today.shape, np.nan)
    turned = [[own[0], *best_turn(today[1:], own[1:], ring)[1]] for own in earlier]
    return np.asarray(known_mean(np.array(turned), 0)[0])


def screen(found: Comparison) -> Recalibration | None:
    """The refusal, if the calibration is spoiled."""
    usual = found.usual(found.unmoved)
    if refusal := _missing(found, usual):
        return refusal
    # One loose electrode explains nothing if the others do not fit either.
    loose = loose_sites(found)
    sound = replace(
        found,
        today=np.where(loose, np.nan, found.today),
        unmoved=np.where(loose & (found.today == found.unmoved).all(axis=0), np.nan, found.unmoved),
    )
    return (
        _wrong_order(sound) or _other_person(sound, _FAR) or _loose(found) or _other_person(sound)
    )


def _contrasts(logs: Floats) -> Floats:
    """(movements,) over the more active half of the sites; 0 if nothing is known."""
    rises = -np.sort(-(logs[1:] - logs[0]), axis=1)
    half = max(int(np.isfinite(logs[0]).sum()) // 2, 1)
    return np.asarray(np.nan_to_num(known_mean(rises[:, :half], 1)[:, 0]))


def _missing(found: Comparison, usual: Floats) -> Recalibration | None:
    own, expected = _contrasts(found.unmoved), _contrasts(usual)
    cued, taught = np.isfinite(found.unmoved[1:]).any(axis=1), expected > 2 * _LEAST_CONTRAST
    if not len(own):
        return None
    if (
        cued.any()
        and (own[cued] < _LEAST_CONTRAST).all()
        and (taught.any() or not len(found.earlier))
    ):
        return Recalibration(
            "refused",
            "The muscles' signals do not follow the movements.",
            "Check that the electrodes touch the skin, and record again.",
            "no_pattern",
        )
    # A restless day lowers every contrast.
    level = min(float(np.median(own[taught] / expected[taught])), 1) if taught.any() else 1
    missing = taught & (own < np.maximum(_MADE * level * expected, _LEAST_CONTRAST))
    if not (missing := missing & (cued | found.recorded) & ~found.optional).any():
        return None
    names = " and ".join(np.array(found.names)[missing].tolist())
    return Recalibration(
        "refused",
        f"A movement was not made: {names}.",
        "Record again, and hold each movement for as long as it is shown.",
        "missing_movement",
        movements=tuple(np.array(found.keys)[missing].tolist()),
    )


def loose_sites(found: Comparison) -> Bools:
    """(sites,) whether each has lost its contact, by comparison with the other sites."""
    today, usual = found.today, found.usual(found.today)
    known = np.asarray(np.isfinite(today[1:] + usual[1:]).any(axis=0))
    loose: Bools = np.zeros(len(known), dtype=bool)
    if known.sum() < 2:
        return loose
    today, usual = today[:, known], usual[:, known]
    own, expected = (np.nanmax(logs[1:] - logs[0], axis=0) for logs in (today, usual))
    shares = own / np.maximum(expected, _LEAST_CONTRAST)
    faded = (expected > 3 * _LEAST_CONTRAST) & (shares < _LOOSE_CONTRAST * np.median(shares))
    faded &= own < _CLEAR_CONTRAST
    rises = today[0] - np.fmax.reduce(found.earlier[:, 0])[known]
    noisy = (rises - np.median(rises) > _LOOSE_NOISE) & (
        shares < 2 * _LOOSE_CONTRAST * np.median(shares)
    )
    gains = np.nanmean(today[1:] - usual[1:], axis=0)
    errors = np.sqrt(np.nanmean(differences(today[1:], usual[1:], 1.0) ** 2, axis=0))
    erratic = errors > max(_LOOSE_DISTANCE, 3 * np.median(errors))
    # After a turn, or among a few electrodes, one may well have come to lie over another muscle.
    in_place = np.array_equal(found.today, found.unmoved, equal_nan=True)
    erratic &= in_place and len(errors) >= FEWEST_IN_RING and np.median(errors) < _LEAST_FAR
    loose[known] = faded | noisy | erratic | (np.abs(gains - np.median(gains)) > _LOOSE_GAIN)
    return loose


def _loose(found: Comparison) -> Recalibration | None:
    if not (labels := np.array(found.labels)[loose_sites(found) & found.used].tolist()):
        return None
    return Recalibration(
        "refused",
        f"An electrode seems loose: {all_quoted(labels)}.",
        f"Check its contact and its lead, and record again. {_AGAIN}",
        "loose_electrode",
        electrodes=tuple(labels),
    )


def _assignment(costs: Floats) -> Ints:
    """For each row a column of its own, at the least total cost."""
    nearest: Ints = costs.argmin(axis=1)
    # The usual case needs no solver, which is slow to load.
    if len({*nearest.tolist()}) == len(nearest):
        return nearest
    from scipy.optimize import linear_sum_assignment

    return np.asarray(linear_sum_assignment(costs)[1])


def _wrong_order(found: Comparison) -> Recalibration | None:
    best = float(distance(found.today[1:], found.usual(found.today)[1:], 0.5))
    for today in (found.unmoved, found.today):
        usual = known_mean(found.earlier, 0)[0] if len(found.earlier) else today * np.nan
        own = np.flatnonzero(np.isfinite(today[1:] + usual[1:]).any(axis=1))
        if len(own) < 2:
            return None
        # Each site's mean over the movements is the same in any order, and holds its gain.
        one, other = (x[1 + own] - 0.5 * known_mean(x[1 + own], 0) for x in (today, usual))
        made = _assignment(distance(one[:, None, None], other[None, :, None]) ** 2)
        reordered = today.copy()
        reordered[1 + own[made]] = today[1 + own]
        left = float(distance(reordered[1:], found.usual(reordered)[1:], 0.5))
        if left < min(_REORDERED * best, _CLOSE):
            pairs = [
                (a, b) for a, b in zip(own.tolist(), own[made].tolist(), strict=True) if a != b
            ]
            mixed = "; ".join(f"{found.names[a]} looked like {found.names[b]}" for a, b in pairs)
            return Recalibration(
                "refused",
                f"The movements seem to have been made in the wrong order: {mixed}.",
                f"Record again, and make each movement as it is shown. {_AGAIN}",
                "wrong_order",
                movements=tuple(found.keys[a] for a, _ in pairs),
            )
    return None


def _other_person(found: Comparison, far: float | None = None) -> Recalibration | None:
    """far: the distance that is too far, if not the one that the earlier calibrations suggest."""
    earlier = found.earlier

    # Gains change with the contact from day to day, and say nothing of who is wearing it.
    def apart(own: Floats, others: Floats) -> float:
        return float(distance(own[1:], _mean_like(own, others, found.ring)[1:], 1.0))

    if not found.recorded:
        return None
    if far is None:
        if len(earlier) < _ENOUGH:
            return None
        spread = [apart(own, np.delete(earlier, k, axis=0)) for k, own in enumerate(earlier)]
        far = min(max(_SPREAD_MARGIN * float(np.median(spread)), _LEAST_FAR), _FAR)
    # After a lasting change, the latest calibration is the better guide.
    if not far < min(apart(found.today, earlier), apart(found.today, earlier[-1:])) < np.inf:
        return None
    return Recalibration(
        "refused",
        "The muscles' signals are unlike the earlier calibrations', as another person's would be.",
        f"Check that this is the wearer's own model, and that the socket sits as usual. {_AGAIN}",
        "other_person",
    )
