"""A calibration's patterns: the mean EMG of rest, and of each movement. And how far two differ."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from msafe_protocol.model import Model
from msafe_runtime.arrays import Bools, Floats, Ints
from msafe_runtime.motions import movement_name
from msafe_trainer.judging.figures import rests_of
from msafe_trainer.judging.holding import LEAST_ROOM
from msafe_trainer.signals.envelope import Signals
from msafe_trainer.training.history.rows import Rows, columns_of, features_of

_LEAST_S, _MARGIN_S = 0.4, 0.4
# A movement was taught if it goes this far, for this share of the time that the longest takes.
_TAUGHT_REACH, _TAUGHT_SHARE = 0.25, 0.1
# An armband is seldom put back on a whole place. These are the turns that are tried, in places.
TURNS = np.arange(-12, 13) / 8
# With fewer electrodes a ring cannot be told from any other layout.
FEWEST_IN_RING = 5


class Movement(NamedTuple):
    joint: int
    direction: int
    grasp: int = -1

    def key(self, model: Model) -> str:
        """Such as `grip+`, or `grip+ power`."""
        name = model.joints[self.joint].name + "-+"[self.direction > 0]
        return f"{name} {model.grasps[self.grasp]}" if self.grasp >= 0 else name

    def words(self, model: Model) -> str:
        if self.grasp >= 0:
            return f"the {model.grasps[self.grasp]} grasp"
        drawn = model.training.get("drawn")
        motions = {k: str(v) for k, v in drawn.items()} if isinstance(drawn, dict) else None
        return movement_name(model.joints[self.joint].name, self.direction, motions)


def possible_movements(model: Model) -> dict[str, Movement]:
    found = [
        Movement(index, direction, grasp)
        for index, joint in enumerate(model.joints)
        for direction in (1, -1)
        for grasp in (range(len(model.grasps) * ((joint.name, direction) == ("grip", 1))) or [-1])
    ]
    return {movement.key(model): movement for movement in found}


def _rows_of(movement: Movement, away: Floats, grasp: Ints, least: float) -> Bools:
    """The upper half of the movement, without other joints if it was also made alone."""
    own = np.nan_to_num(movement.direction * away[:, movement.joint])
    if movement.grasp >= 0:
        own = own * (grasp == movement.grasp)
    rows = own > max(own.max() / 2, LEAST_ROOM)
    others = np.abs(np.delete(away, movement.joint, axis=1)).max(axis=1, initial=0)
    alone = rows & (others < own / 2)
    return np.asarray(alone if alone.sum() >= least else rows & (rows.sum() >= least))


def taught_movements(model: Model, position: Floats, grasp: Ints, least: float) -> tuple[str, ...]:
    """least: how many rows make a movement."""
    away, counts = position - rests_of(model), {}
    for key, movement in possible_movements(model).items():
        rows = _rows_of(movement, away, grasp, least)
        if rows.any() and np.abs(away[rows, movement.joint]).max() >= _TAUGHT_REACH:
            counts[key] = rows.sum()
    return tuple(key for key, n in counts.items() if n >= _TAUGHT_SHARE * max(counts.values()))


def grasp_of(signals: Signals) -> Ints:
    return np.full(len(signals.time), -1) if signals.grasp is None else signals.grasp


def least_rows(signals: Signals) -> float:
    return _LEAST_S * signals.rate_hz


def patterns_of(signals: Signals, model: Model, keys: Sequence[str]) -> Rows:
    """Rest, then those movements. One that was not cued is all NaN."""
    away, known = signals.position - rests_of(model), possible_movements(model)
    near = np.abs(away).max(axis=1) < LEAST_ROOM
    # The muscles start before the joint does, and fade after it.
    span = 2 * round(_MARGIN_S * signals.rate_hz) + 1
    resting = np.convolve(~near, np.ones(span))[span // 2 :][: len(near)] == 0
    if resting.sum() < least_rows(signals):
        activity = np.convolve((signals.envelope / signals.scales).mean(axis=1), np.ones(span))
        activity = activity[span // 2 :][: len(near)]
        resting = activity <= np.quantile(activity, 0.1)
    masks = [_rows_of(known[key], away, grasp_of(signals), least_rows(signals)) for key in keys]
    shares = np.array([resting, *masks], dtype=float)
    shares /= np.where(shares.any(axis=1), shares.sum(axis=1), np.nan)[:, None]
    position = shares @ np.nan_to_num(away) + rests_of(model)
    position[0] = rests_of(model)
    grasp = np.array([-1, *(known[key].grasp for key in keys)])
    features = features_of(shares @ columns_of(signals), signals.scales)
    return Rows(len(signals.channels), features, position, grasp)


def patterns_of_holds(holds: Rows, model: Model, keys: Sequence[str]) -> Rows:
    """As `patterns_of`, from single rows."""
    away, known = holds.position - rests_of(model), possible_movements(model)
    quietest = np.nanmean(holds.logs, axis=1)
    masks = [
        quietest == quietest.min(),
        *(_rows_of(known[k], away, holds.grasp, 1) for k in keys),
    ]
    shares = np.array(masks, dtype=float)
    shares /= np.where(shares.any(axis=1), shares.sum(axis=1), np.nan)[:, None]
    grasp = np.array([-1, *(known[key].grasp for key in keys)])
    return Rows(holds.sites, shares @ holds.features, shares @ holds.position, grasp)


def known_mean(values: Floats, axis: int | tuple[int, ...]) -> Floats:
    """The mean of what is known, with that axis kept. NaN, with no warning, if nothing is."""
    known = np.isfinite(values)
    count = known.sum(axis=axis, keepdims=True)
    return np.asarray(values.sum(axis, keepdims=True, where=known) / np.where(count, count, np.nan))


def differences(one: Floats, other: Floats, forgiven: float = 0.0) -> Floats:
    """Of log amplitudes (..., movements, sites), less each movement's effort.

    forgiven: the share of each site's gain that is taken out too.
    """
    own = one - other
    own = own - known_mean(own, -1)
    return np.asarray(own - forgiven * known_mean(own, -2))


def distance(one: Floats, other: Floats, forgiven: float = 0.0) -> Floats:
    """(...) the RMS of the differences; infinite if they have nothing in common."""
    squares = known_mean(differences(one, other, forgiven) ** 2, (-2, -1))[..., 0, 0]
    return np.asarray(np.nan_to_num(squares, nan=np.inf, posinf=np.inf) ** 0.5)


def every_turn(logs: Floats, ring: bool) -> Floats:
    """(turns, movements, sites) at TURNS; with only no turn, unless it is a ring of known sites."""
    count = logs.shape[1]
    if not ring or count < FEWEST_IN_RING or np.isnan(logs).all(axis=0).any():
        return logs[None]
    whole, part = np.divmod(TURNS[:, None], 1)
    sites = (np.arange(count) + whole).astype(np.intp)
    turned = (1 - part) * logs[:, sites % count] + part * logs[:, (sites + 1) % count]
    return np.asarray(turned.transpose(1, 0, 2))


def best_turn(today: Floats, earlier: Floats, ring: bool) -> tuple[float, Floats]:
    """The turn that brings the earlier patterns closest to today's, and those patterns."""
    turned = every_turn(earlier, ring)
    best = int(np.argmin(distance(today, turned, 0.5)))
    return float(TURNS[best]) if len(turned) > 1 else 0.0, turned[best]
