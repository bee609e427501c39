"""Signals as the rows that a history stores, one byte a value, and back.

A row's features are each site's log amplitude. With detail, each site's log share of the upper band
follows, and then each pair's correlation. No gain changes the detail.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from msafe_protocol.history import ROW_HZ, group_bytes
from msafe_runtime.arrays import Floats, Ints
from msafe_trainer.signals.envelope import Signals

# byte = zero + step · value, for amplitudes, upper bands, correlations and positions. 0 is unknown.
_AMPLITUDE, _UPPER, _CORRELATION, _POSITION = (200, 20), (160, 50), (128, 100), (28, 200)
_FLOOR = 5e-5


@dataclass(frozen=True)
class Rows:
    """features: (rows, columns), NaN where unknown. position: (rows, joints).

    grasp: (rows,) an index into the model's grasps, or −1.
    """

    sites: int
    features: Floats
    position: Floats
    grasp: Ints

    def __len__(self) -> int:
        return len(self.grasp)

    @property
    def logs(self) -> Floats:
        return self.features[:, : self.sites]

    def take(self, rows: slice | Ints) -> "Rows":
        return Rows(self.sites, self.features[rows], self.position[rows], self.grasp[rows])

    def at(self, sites: Sequence[int] | Ints) -> "Rows":
        """With those sites, in that order. Site −1 is unknown."""
        own, count = np.array(sites, np.intp), self.sites
        columns = own
        if self.features.shape[1] > count:
            pair, (first, second) = np.full((count + 1,) * 2, -1), np.triu_indices(count, 1)
            pair[first, second] = pair[second, first] = 2 * count + np.arange(len(first))
            pairs = pair[np.ix_(own, own)][np.triu_indices(len(own), 1)]
            columns = np.concatenate([own, np.where(own < 0, -1, count + own), pairs])
        features = np.where(columns < 0, np.nan, self.features[:, columns])
        return replace(self, sites=len(own), features=features)

    def turned(self, places: float) -> "Rows":
        """As a ring of sites would see it after turning, by interpolation between neighbours."""
        whole, part = divmod(places, 1)
        one, other = (self.at((np.arange(self.sites) + whole + k) % self.sites) for k in (0, 1))
        if not part:
            return one
        return replace(self, features=one.features + part * (other.features - one.features))

    def amplified(self, gains: Floats) -> "Rows":
        features = self.features.copy()
        features[:, : self.sites] += np.log(gains)
        return replace(self, features=features)


def joined(parts: Sequence[Rows]) -> Rows:
    return Rows(
        parts[0].sites,
        np.vstack([part.features for part in parts]),
        np.vstack([part.position for part in parts]),
        np.concatenate([part.grasp for part in parts]),
    )


def columns_of(signals: Signals) -> Floats:
    """The conditioner's columns. They can be averaged, and features cannot."""
    detail = signals.detail
    return signals.envelope if detail is None else np.hstack([signals.envelope, detail])


def features_of(columns: Floats, scales: Floats) -> Floats:
    count = len(scales)
    amplitude = np.maximum(columns[:, :count], _FLOOR * scales)
    if columns.shape[1] == count:
        return np.log(amplitude / scales)
    first, second = np.triu_indices(count, 1)
    upper = np.maximum(columns[:, count : 2 * count], _FLOOR * scales)
    correlation = columns[:, 2 * count :] / np.sqrt(amplitude[:, first] * amplitude[:, second])
    return np.hstack([np.log(amplitude / scales), np.log(upper / amplitude), correlation])


def excerpt(signals: Signals, steps: slice, group: int) -> Rows:
    """Those control steps at ROW_HZ, in whole groups of rows, each with one value of the detail."""
    count = int((steps.stop - steps.start) * ROW_HZ / signals.rate_hz) // group * group
    edges = (np.arange(count + 1) * signals.rate_hz / ROW_HZ).astype(np.intp)

    def means(values: Floats, every: int) -> Floats:
        own = edges[::every]
        # At a control rate below ROW_HZ two rows share a step, which `reduceat` then repeats.
        sums = np.add.reduceat(values[steps][: own[-1] + 1], own[:-1])
        lengths = np.diff(np.append(own[:-1], len(values[steps][: own[-1] + 1])))
        return np.asarray(sums / np.maximum(lengths, 1)[:, None])

    sites = len(signals.channels)
    features = features_of(means(columns_of(signals), group), signals.scales).repeat(group, axis=0)
    features[:, :sites] = features_of(means(signals.envelope, 1), signals.scales)
    grasp = np.full(count, -1) if signals.grasp is None else signals.grasp[steps][edges[:-1]]
    return Rows(sites, features, means(signals.position, 1), grasp)


def as_signals(parts: Sequence[Rows], like: Signals) -> Signals:
    """Each part as a trial, with the channels, scales and rate of `like`."""
    rate_hz, count = like.rate_hz, len(like.channels)
    steps, positions, velocities = [], [], []
    for part in parts:
        at = (np.arange(int(len(part) * rate_hz / ROW_HZ)) + 0.5) * ROW_HZ / rate_hz
        steps.append(part.take(at.astype(np.intp)))
        middles = np.arange(len(part)) + 0.5
        # Over four rows, or the steps of a byte would show in the velocity.
        padded = np.pad(part.position, ((2, 2), (0, 0)), "edge")
        positions.append([np.interp(at, middles, z) for z in part.position.T])
        velocities.append([np.interp(at, middles, v) for v in (padded[4:] - padded[:-4]).T])
    rows, detail = joined(steps), None
    envelope = np.exp(rows.logs) * like.scales
    if like.detail is not None:
        first, second = np.triu_indices(count, 1)
        upper = np.exp(rows.features[:, count : 2 * count]) * envelope
        sizes = np.sqrt(envelope[:, first] * envelope[:, second])
        detail = np.hstack([upper, rows.features[:, 2 * count :] * sizes])
    position = np.hstack(positions).T
    return replace(
        like,
        time=np.arange(len(rows)) / rate_hz,
        envelope=envelope,
        position=position,
        velocity=np.hstack(velocities).T * ROW_HZ / 4,
        acceleration=np.full(position.shape, np.nan),
        bounds=np.cumsum([0, *map(len, steps)]),
        detail=detail,
        grasp=rows.grasp if like.grasps else None,
    )


@dataclass(frozen=True)
class Codec:
    """A group is its rows (amplitudes, positions, 1 + grasp), and then its detail."""

    sites: int
    detail: bool
    joints: int

    def group_bytes(self, rows: int) -> int:
        return group_bytes(self.sites, self.detail, self.joints, rows)

    def _scaling(self) -> tuple[Floats, Floats]:
        """(zeros, steps) of the features and then the positions."""
        pairs = self.sites * (self.sites - 1) // 2
        counts = self.sites, self.detail * self.sites, self.detail * pairs, self.joints
        zeros, steps = np.repeat([_AMPLITUDE, _UPPER, _CORRELATION, _POSITION], counts, axis=0).T
        return zeros, steps

    def encode(self, rows: Rows, group: int = 1) -> bytes:
        (zeros, steps), values = self._scaling(), np.hstack([rows.features, rows.position])
        codes = np.nan_to_num(np.round(zeros + steps * values).clip(1, 255))
        logs, detail, position = np.hsplit(codes, [self.sites, -self.joints])
        main = np.column_stack([logs, position, rows.grasp + 1]).reshape(len(rows) // group, -1)
        return np.hstack([main, detail[::group]]).astype(np.uint8).tobytes()

    def decode(self, content: bytes, group: int = 1) -> Rows:
        (zeros, steps), width = self._scaling(), self.sites + self.joints + 1
        groups = np.frombuffer(content, np.uint8).reshape(-1, self.group_bytes(group))
        main = groups[:, : group * width].reshape(-1, width)
        detail = groups[:, group * width :].repeat(group, axis=0)
        codes = np.hstack([main[:, : self.sites], detail, main[:, self.sites : -1]])
        values = np.where(codes > 0, (codes - zeros) / steps, np.nan)
        features, position = np.hsplit(values, [-self.joints])
        return Rows(self.sites, features, position, main[:, -1].astype(np.intp) - 1)
