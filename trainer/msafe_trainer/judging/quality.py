"""How much each channel changes with movement."""

import numpy as np

from msafe_trainer.judging.evidence import ChannelQuality
from msafe_trainer.signals.envelope import Signals

_WEAK_CONTRAST = 1.5


def channel_quality(signals: Signals) -> tuple[ChannelQuality, ...]:
    """From half-second means, since a single control step's envelope is mostly noise."""
    span = max(min(round(signals.rate_hz / 2), len(signals.time)), 1)
    means = signals.envelope[: len(signals.time) // span * span].reshape(
        -1, span, len(signals.scales)
    )
    quiet, active = np.quantile(means.mean(axis=1), [0.05, 0.99], axis=0).tolist()
    return tuple(
        ChannelQuality(
            label, low, high, "hardly changes with movement" if high <= _WEAK_CONTRAST * low else ""
        )
        for label, low, high in zip(signals.channels, quiet, active, strict=True)
    )
