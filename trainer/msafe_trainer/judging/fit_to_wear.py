"""Whether a joint is fit to wear, and if not, the likely cause."""

import numpy as np

from msafe_protocol.position import PositionJoint
from msafe_trainer.judging.evidence import Scores
from msafe_trainer.signals.envelope import Signals

LEAST_FREE_RUN_R2 = 0.45
LEAST_SKILL = 0.3
MOST_DRIFT_PER_MIN = 0.01
MOST_DELAY_S = 0.25
MOST_CROSSTALK = 0.12
MOST_WANDER = 0.2


def gaps_in(name: str, scores: Scores) -> tuple[str, ...]:
    """Notes on what the verdict could not take into account."""
    if not scores.moved:
        return (f"{name!r} does not move in this recording, so its accuracy is not scored.",)
    if scores.drift_per_min is None and scores.acceleration_r2 is None:
        return (
            f"Drift of {name!r} at rest is not measured: the joints never rest together for two "
            "seconds. Record some rest.",
        )
    return ()


def wander_of(signals: Signals, joint: int) -> float:
    """How far apart the places lie where the joint rests while the muscles are quiet, in ranges."""
    span = max(round(signals.rate_hz / 2), 1)
    rows = len(signals.time) // span * span
    activity, position, speed = (
        values[:rows].reshape(-1, span).mean(axis=1)
        for values in (
            (signals.envelope / signals.scales).mean(axis=1),
            signals.position[:, joint],
            np.abs(signals.velocity[:, joint]),
        )
    )
    calm = position[(speed < 0.05) & (activity <= np.quantile(activity, 0.3))] if rows else position
    return float(np.ptp(np.quantile(calm, [0.05, 0.95]))) if len(calm) >= 10 else 0.0


def wandering(wander: float) -> str:
    return (
        f"Its resting pose wanders over {wander:.0%} of its range while the muscles are quiet, and "
        "no EMG can tell where it was left. Train on the tasks that move this joint from one "
        "resting pose (--where or --span), or record it so."
    )


def warnings_for(
    joint: PositionJoint, scores: Scores, baseline: Scores, cause: str, wander: float = 0.0
) -> tuple[str, ...]:
    """cause: the likeliest reason for a poor free run, when the figures point to no other."""
    if scores.acceleration_r2 is not None:
        return (
            "It predicts acceleration, so it works offline only. Train on velocity to wear it.",
        )
    warnings = []
    shortfalls = [
        f"{name} {figure:z.2f}; {least} is the least"
        for name, figure, least in (
            ("free-run R²", scores.free_run_r2, LEAST_FREE_RUN_R2),
            ("skill", scores.skill, LEAST_SKILL),
        )
        if figure is not None and figure < least and scores.moved
    ]
    if shortfalls:
        plain = baseline.free_run_r2
        if wander > MOST_WANDER:
            cause = wandering(wander)
        elif plain is not None and plain < 0.3:
            cause = (
                "The plain decoder fails too, so the EMG says little about this joint. Check that "
                "electrodes lie over its muscles and that EMG and movement are in step (--offset)."
            )
        elif not joint.relax:
            cause = "The paper's method is not fitted for that. Train without --preset paper."
        warnings.append(
            f"Running on its own position, it does not follow the movement ({shortfalls[0]}). "
            + cause
        )
    elif scores.velocity_r2 is not None and scores.velocity_r2 <= 0 and not _follows(scores):
        warnings.append(
            f"Its velocity is no better than none (R² {scores.velocity_r2:z.2f}). {cause}"
        )
    if (scores.drift_per_min or 0) > MOST_DRIFT_PER_MIN:
        remedy = (
            "The muscles may stay tense between movements. Record several seconds of true rest."
            if joint.relax
            else "The paper's method has no gate for rest. Train without --preset paper."
        )
        warnings.append(f"At rest it creeps {scores.drift_per_min:.1%} a minute. {remedy}")
    if scores.delay_s is not None and scores.delay_s > MOST_DELAY_S:
        warnings.append(
            f"It responds after {1000 * scores.delay_s:.0f} ms. The movement may be logged late "
            "(see --offset), or the window may be too long (try --window 0.25)."
        )
    if (scores.crosstalk or 0) > MOST_CROSSTALK:
        warnings.append(
            f"It strays {scores.crosstalk:.0%} of its range while other joints move. Its muscles "
            "may share electrodes with theirs. Move the electrodes, or allow more sensors."
        )
    return tuple(warnings)


def _follows(scores: Scores) -> bool:
    """A cue's velocity is mostly the timing of its edges, so a good free run outweighs it."""
    return (scores.skill or 0) >= 0.5
