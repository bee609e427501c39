"""What a decoder must offer to be scored, and a model as such a decoder."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from msafe_protocol.model import Model
from msafe_runtime.arrays import Floats
from msafe_runtime.law.decoder import RAMP_S
from msafe_trainer.judging.prediction import follow
from msafe_trainer.signals.envelope import Signals, smoothed


class Run(NamedTuple):
    """An unsmoothed envelope of all the signals' channels, and hands as `follow` takes them."""

    envelope: Floats
    starts: Sequence[Floats]
    given: Sequence[Floats]


class OfflineDecoder:
    @property
    def warm_up_s(self) -> float:
        raise NotImplementedError

    def run(
        self, envelope: Floats, starts: Sequence[Floats], given: Sequence[Floats]
    ) -> tuple[Floats, Floats]:
        """The response and the position, each (hands, rows, joints)."""
        raise NotImplementedError

    def run_all(self, runs: Sequence[Run]) -> list[tuple[Floats, Floats]]:
        """Runs with equally many hands."""
        return [self.run(*run) for run in runs]


@dataclass(frozen=True)
class ModelDecoder(OfflineDecoder):
    """A model, run by the daemon's own decoder. lost: a sensor to do without."""

    model: Model
    signals: Signals
    lost: int | None = None

    @property
    def warm_up_s(self) -> float:
        return self.model.window_s + RAMP_S

    def run(
        self, envelope: Floats, starts: Sequence[Floats], given: Sequence[Floats]
    ) -> tuple[Floats, Floats]:
        model, rate_hz = self.model, self.signals.rate_hz
        own = envelope[:, [self.signals.channels.index(label) for label in model.labels]]
        own = smoothed(own, model.conditioning.smooth_hz, rate_hz)
        response, _, position = follow(model, rate_hz, own, starts, given, self.lost)
        return response, position
