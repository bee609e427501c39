"""Start a history, add a calibration to it, and hold it within its bounds."""

import os
import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from msafe_protocol.history import GROUP_ROWS, ROW_HZ, Calibration, Electrode, History, Setup
from msafe_protocol.model import Model, Sensor
from msafe_runtime.arrays import Floats
from msafe_trainer.judging.figures import rests_of
from msafe_trainer.judging.holding import LEAST_ROOM
from msafe_trainer.signals.blocks import runs
from msafe_trainer.signals.envelope import Signals
from msafe_trainer.training.history import patterns
from msafe_trainer.training.history.rows import Codec, Rows, excerpt

# Bytes: of the whole history, of all its patterns, and of the first and any later excerpts.
MOST_BYTES, _PATTERN_BYTES, _FIRST_BYTES, _LATER_BYTES = 190_000, 70_000, 44_000, 16_000
MOST_CALIBRATIONS = 400
_SETUPS = 4
# What a calibration takes without its rows and words, and what a setup takes for a site or sensor.
_ENTRY_BYTES, _SITE_BYTES, _SENSOR_BYTES = 50, 24, 170
# The detail grows with the square of the number of sites.
MOST_SITES, _MOST_DETAILED_SITES = 16, 8
_EXCERPT_S, _GOLDEN = 3.0, (5**0.5 - 1) / 2


def codec_of(history: History, model: Model) -> Codec:
    return Codec(len(history.scales), history.detail, len(model.joints))


def choose_sites(model: Model, signals: Signals, preferred: Iterable[str] = ()) -> list[str]:
    """The sensors, then the preferred channels, then those that vary most; in the model's order."""
    span = max(min(round(signals.rate_hz / 2), len(signals.time)), 1)
    steps = signals.envelope[: len(signals.time) // span * span] / signals.scales
    spreads = np.log(steps.reshape(-1, span, steps.shape[1]).mean(axis=1).clip(1e-3)).std(axis=0)
    ranked = [*model.labels, *preferred, *(signals.channels[k] for k in np.argsort(-spreads))]
    most = max(_MOST_DETAILED_SITES if model.detail else MOST_SITES, len(model.labels) + 1)
    chosen = list(dict.fromkeys(ranked))[:most]
    return [label for label in model.channels if label in chosen]


def started(model: Model, signals: Signals) -> Model:
    """The model with a history of its fitting. signals: of the sites, in the sensors' scales."""
    grasp, least = patterns.grasp_of(signals), patterns.least_rows(signals)
    keys = patterns.taught_movements(model, signals.position, grasp, least)
    codec = Codec(len(signals.channels), model.detail, len(model.joints))
    first = Calibration(
        number=1,
        date=today(),
        change=f"fitted on {len(signals.time) / signals.rate_hz:.0f} s",
        patterns=codec.encode(patterns.patterns_of(signals, model, keys)),
        excerpts=excerpts(signals, model, codec, most_bytes=_FIRST_BYTES),
        setup=setup_of(model.sensors, signals.channels, np.ones(codec.sites)),
    )
    scales = tuple(signals.scales.tolist())
    history = History(scales=scales, detail=model.detail, movements=keys, calibrations=(first,))
    return model.model_copy(update={"history": history})


def reconstructed(
    model: Model, signals: Signals, sites: Sequence[str], holds: Rows | None
) -> History:
    """A history for a model without one. holds: what its decoder remembers, on its sensors."""
    own = {sensor.label: sensor.scale for sensor in model.sensors}
    scales = [own.get(k) or float(signals.scales[signals.channels.index(k)]) for k in sites]
    codec, stored = Codec(len(sites), model.detail, len(model.joints)), {}
    if holds:
        holds = holds.at([model.labels.index(k) if k in own else -1 for k in sites])
        keys = patterns.taught_movements(model, holds.position, holds.grasp, 1)
        means = patterns.patterns_of_holds(holds, model, keys)
        stored = {"holds": codec.encode(holds), "patterns": codec.encode(means)}
    else:
        grasp, least = patterns.grasp_of(signals), patterns.least_rows(signals)
        keys = patterns.taught_movements(model, signals.position, grasp, least)
    setup = setup_of(model.sensors, sites, np.ones(len(sites)))
    first = Calibration(number=1, change="the model before it had a history", setup=setup)
    return History(
        scales=tuple(scales),
        detail=model.detail,
        movements=keys,
        calibrations=(first.model_copy(update=stored),),
    )


def today() -> str:
    """SOURCE_DATE_EPOCH is the usual way to have a build give the same bytes on any day."""
    fixed = os.environ.get("SOURCE_DATE_EPOCH", "")
    moment = time.gmtime(int(fixed)) if fixed.isdecimal() and len(fixed) < 12 else time.localtime()
    return time.strftime("%Y-%m-%d", moment)


def setup_of(sensors: Sequence[Sensor], channels: Sequence[str], gains: Floats) -> Setup:
    electrodes = tuple(
        Electrode(site=channels.index(each.label), quiet=each.quiet, limits=each.limits)
        for each in sensors
    )
    return Setup(channels=tuple(channels), gains=tuple(gains.tolist()), electrodes=electrodes)


def sensors_of(history: History, setup: Setup) -> tuple[Sensor, ...]:
    return tuple(
        Sensor(
            label=setup.channels[each.site],
            scale=history.scales[each.site] * setup.gains[each.site],
            quiet=each.quiet,
            limits=each.limits,
        )
        for each in setup.electrodes
    )


def excerpts(
    signals: Signals,
    model: Model,
    codec: Codec,
    on_sites: Callable[[Rows], Rows] = lambda rows: rows,
    most_bytes: int = _LATER_BYTES,
) -> tuple[bytes, ...]:
    """All the known movement if it fits. Otherwise short stretches, of each gesture in turn."""
    known = np.asarray(np.isfinite(signals.velocity).all(axis=1))
    stretches = [
        slice(trial.start + run.start, trial.start + run.stop)
        for trial in signals.trials()
        for run in runs(known[trial])
        if run.stop - run.start >= signals.rate_hz
    ]
    room = most_bytes / codec.group_bytes(GROUP_ROWS) * GROUP_ROWS / ROW_HZ * signals.rate_hz
    if sum(each.stop - each.start for each in stretches) > room:
        pieces = _in_turns(signals, model, stretches)
        lengths = np.cumsum([each.stop - each.start for each in pieces])
        stretches = sorted(pieces[: np.searchsorted(lengths, room)], key=lambda each: each.start)
    parts = (on_sites(excerpt(signals, each, GROUP_ROWS)) for each in stretches)
    return tuple(codec.encode(rows, GROUP_ROWS) for rows in parts)


def _in_turns(signals: Signals, model: Model, stretches: Sequence[slice]) -> list[slice]:
    """Pieces of the stretches, ordered so that any first few are a fair sample of the gestures."""
    away = np.nan_to_num(signals.position - rests_of(model))
    size = np.abs(away)
    signs = np.sign(away) * (size > np.maximum(size.max(axis=1, keepdims=True) / 2, LEAST_ROOM))
    codes = np.column_stack([signs, patterns.grasp_of(signals) * signs.any(axis=1)])
    kinds: dict[bytes, list[tuple[int, slice]]] = {}
    for stretch in stretches:
        count = max(round((stretch.stop - stretch.start) / signals.rate_hz / _EXCERPT_S), 1)
        edges = np.linspace(stretch.start, stretch.stop, count + 1).astype(int).tolist()
        for piece in map(slice, edges[:-1], edges[1:]):
            moving = Counter(row.tobytes() for row in codes[piece][::4] + 0.0 if row.any())
            kind, rows = max(moving.items(), key=lambda item: item[1], default=(b"", 0))
            kinds.setdefault(kind if 4 * rows > signals.rate_hz / 2 else b"", []).append(
                (rows, piece)
            )
    ranked = []
    for own in kinds.values():
        # The longest hold goes first, and the golden ratio spreads the others over the recording.
        first = max(range(len(own)), key=lambda k: own[k][0])
        order = sorted(range(len(own)), key=lambda k: (k - first) * _GOLDEN % 1)
        ranked += [(turn / len(own) ** 0.5, own[k][1]) for turn, k in enumerate(order)]
    return [piece for _, piece in sorted(ranked, key=lambda item: item[0])]


def with_calibration(history: History, added: Calibration) -> History:
    """The first calibration stays whole. Of the others, the oldest lose their rows first."""
    first, *later = *history.calibrations, added
    kept, used, pattern_bytes = [], _size(first), 0
    for age, each in enumerate(later[:-MOST_CALIBRATIONS:-1]):
        pattern_bytes += len(each.patterns)
        update: dict[str, object] = {"patterns": b""} if pattern_bytes > _PATTERN_BYTES else {}
        kept.append(each.model_copy(update=update | ({"setup": None} if age >= _SETUPS else {})))
    used += sum(_size(each) - sum(map(len, each.excerpts)) for each in kept)
    for age, each in enumerate(kept):
        used += sum(map(len, each.excerpts))
        if used > MOST_BYTES and age:
            kept[age] = each.model_copy(update={"excerpts": (), "setup": None})
    return history.model_copy(update={"calibrations": (first, *kept[::-1]), "refused": None})


def _size(calibration: Calibration) -> int:
    rows = calibration.patterns, calibration.holds, *calibration.excerpts
    size = _ENTRY_BYTES + len(calibration.change.encode()) + sum(map(len, rows))
    if setup := calibration.setup:
        size += _SITE_BYTES * len(setup.channels) + _SENSOR_BYTES * len(setup.electrodes)
    return size
