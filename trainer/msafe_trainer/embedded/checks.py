"""The constants of the checks that wrap any law, taken from the daemon's own."""

import math

from msafe_protocol.model import Model
from msafe_runtime.safety import cocontraction, easing, electrode, interference, raw_electrode
from msafe_runtime.safety.health import HealthMonitor
from msafe_runtime.safety.link import WARM_UP_DOUBTS
from msafe_trainer.embedded.literals import Named, named_in


def electrode_constants(model: Model, monitor: HealthMonitor) -> Named:
    limits = [sensor.limits for sensor in model.sensors]
    first = monitor.electrodes[0]
    named: Named = {
        "LOWEST": [own.low for own in limits],
        "HIGHEST": [own.high for own in limits],
        "STRONG": [own.strong or math.inf for own in limits],
        "SURGE": monitor.ceilings,
        "STILL": [each.still_levels for each in monitor.electrodes],
        "LASTS_STEPS": first.lasts_steps,
        "STILL_STEPS": first.still_steps,
        "LINGER_STEPS": first.linger_steps,
        "FADE": first.fade,
        "WARM_UP_DOUBTS": WARM_UP_DOUBTS,
        "TOO_STRONG": electrode.TOO_STRONG,
        "STILL_TOO_STRONG": electrode.STILL_TOO_STRONG,
    }
    if not isinstance(first, raw_electrode.RawElectrode):
        return named | {"BELOW_FLOOR": electrode.BELOW_FLOOR}
    return named | {
        "QUIET": [own.quiet or 0.0 for own in limits],
        "CLIPPED": [own.clipped for own in limits],
        "WILD": electrode.WILD,
        "LOUD": electrode.LOUD,
        "TOO_WEAK": electrode.TOO_WEAK,
        "REPEATS": electrode.REPEATS,
        "STILL_REPEATS": electrode.STILL_REPEATS,
        "REPEATS_STEPS": first.repeats_steps,
        "TELLING_STEPS": first.telling_steps,
        "NEWEST": first.window,
        "KEPT": first.keep,
        "FILLED": first.filled,
        "MAINS": len(first.periods),
        "MAINS_DELAY": [delay for delay, _, _ in first.periods],
        "MAINS_WEIGHTS": [weights for _, *weights in first.periods],
        "BACKGROUND_RISE": float(first.rise),
        "BACKGROUND_FALL": float(first.fall),
    }


def interference_constants(detector: interference.Interference) -> Named:
    margins = (
        "ABRUPT ABRUPT_HEIGHT PEAK_FADE UNSURE_BLOCKS PULSE STILL_PULSE STARK_HEIGHT STARK "
        "SUSPECT_PULSES LASTING_PULSES PULSES SUSPECT_BUZZES LASTING_BUZZES BUZZES FAINT FAINT_HUM"
    )
    return named_in(interference, margins) | {
        "BUZZ_REPEATS": interference.REPEATS,
        "STILL_BUZZ_REPEATS": interference.STILL_REPEATS,
        "PER_STRONG": detector.weights,
        "PER_AVERAGED": 1 / max(len(detector.weights) - 1, 1),
        "BLOCK": detector.block,
        "TYPICAL": detector.typical,
        "GAP": detector.gap,
        "LASTS_BLOCKS": detector.lasts_blocks,
        "BUZZ_WINDOW": detector.window,
        "SHORTEST": detector.shortest,
        "LONGEST": detector.longest,
        "MAINS_PERIODS": detector.mains,
        "PASSED_FILTERS": interference.PASSED,
        "PASSED_HUM": detector.passed,
        "FAINT_LEVEL": detector.faint,
    }


def cocontraction_constants(model: Model, step_rate_hz: float) -> Named:
    check = cocontraction.CoContraction(model, step_rate_hz)
    margins = (
        "BASELINE_EVERY GROWING LET_GO OVER OUT_OF_PROPORTION UNEVEN MARGIN CLEAR_MARGIN UNTAUGHT "
        "LASTING PASSED"
    )
    kept = named_in(easing, "ACTIVE EASED RAISED ALL_LOUD AWAY")
    return named_in(cocontraction, margins) | {
        **kept,
        "FOLLOWS_EFFORT": check.easing.follows,
        "SETTLE_STEPS": check.easing.settle_steps,
        "RISE_FLOOR": cocontraction.FLOOR,
        "LEAST_RISE": check.least_rise,
        "LONE_RISE": check.lone_rise,
        "LEVEL_SHARE": check.level_share,
        "BASELINE_SHARE": check.baseline_share,
        "CONTRACTED_POWER": check.contracted_power,
        "STEADY_TURNS": check.steady_turns,
        "BRIEF_STEPS": check.brief_steps,
        "TAIL_STEPS": check.tail_steps,
        "SHAPE_COUNT": len(check.shapes),
        "SHAPES": check.shapes,
    }
