"""A stream's time in seconds, its rate and its trials."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from msafe_protocol.errors import MsafeError
from msafe_runtime.arrays import Floats
from msafe_trainer.recordings.clocks.counters import Skips
from msafe_trainer.recordings.clocks.polling import is_polled, polled_clock
from msafe_trainer.recordings.clocks.timestamps import BRIDGED_S, Clock, Run, read_clock
from msafe_trainer.recordings.content.labels import SECONDS_PER_UNIT
from msafe_trainer.recordings.content.options import ReadOptions
from msafe_trainer.recordings.content.source import Stamps, Stream
from msafe_trainer.recordings.content.stretches import counted

# Crystals differ by less than this, so such rates are one rate.
RATE_TOLERANCE = 0.005
# The units are 1000 apart, so exactly one puts the rate between this and 1000 times this.
SLOWEST_EMG_HZ = 15.0
SLOWEST_MOVEMENT_HZ = 2.5
_MAX_RATE_HZ = 1e6


@dataclass(frozen=True)
class Scale:
    """Seconds per unit of a time column, and what to tell the user if that was a guess."""

    seconds: float
    note: str = ""

    def apply(self, stamps: Floats) -> Floats:
        # Dividing by 1000 gives the float that was meant; multiplying by 0.001 need not.
        return stamps if self.seconds == 1 else stamps / round(1 / self.seconds, 6)


def find_scale(
    stamps: Stamps, unit: str | None, expected_hz: float | None, slowest_hz: float
) -> Scale:
    """unit: the user's word, which overrides a column's label."""
    if stamps.column is None:
        return Scale(1.0)
    if unit := unit or stamps.unit:
        return Scale(SECONDS_PER_UNIT[unit])
    probe = stamps.values[:200_000]
    known = np.flatnonzero(np.abs(probe) < 1e30)
    steps = np.diff(probe[known])
    if not (steps > 0).any():
        return Scale(1.0)
    if np.mean(steps == 1) > 0.9 and np.median(np.diff(known)) == 1:
        if expected_hz:
            note = (
                f"{stamps.column} rises by 1, and was taken to count samples at {expected_hz:g} Hz"
            )
            return Scale(1 / expected_hz, note)
        note = (
            f"{stamps.column} rises by 1, and was taken for ms. If it counts samples, give --rate"
        )
        return Scale(1e-3, note)
    step = np.clip(steps, 0, np.quantile(steps[steps > 0], 0.99)).sum() / np.ptp(known)
    rates = {name: 1 / (step * SECONDS_PER_UNIT[name]) for name in ("s", "ms", "us", "ns")}
    fitting = [name for name, hz in rates.items() if expected_hz and 0.5 < hz / expected_hz < 2]
    # A slow signal in seconds would be over in a blink if its stamps were milliseconds.
    fitting += ["s"] * bool(rates["s"] >= 4 and len(probe) < 2 * rates["ms"])
    unit = next(iter(fitting + [name for name, hz in rates.items() if hz >= slowest_hz]), "ns")
    note = f"took {stamps.column} to be in {unit}, from its step. --time-unit overrides that"
    return Scale(SECONDS_PER_UNIT[unit], note * (unit != "s"))


def counted_clock(
    stream: Stream,
    samples: int,
    skips: Skips | None,
    options: ReadOptions,
    fallback_hz: float | None,
) -> tuple[Clock, list[str]]:
    """The clock of a stream without timestamps."""
    rate_hz = options.rate_hz or stream.declared_hz or fallback_hz
    if rate_hz is None:
        raise MsafeError(
            "it has no time column and states no rate. Give --rate HZ, or name the time column "
            "with --time"
        )
    notes = []
    if stream.declared_hz and differ(rate_hz, stream.declared_hz):
        notes.append(f"declares {stream.declared_hz:g} Hz; took --rate {rate_hz:g} instead")
    elif not (options.rate_hz or stream.declared_hz):
        notes.append(f"has no time; took the model's rate, {rate_hz:g} Hz. --rate overrides it")
    edges = sorted({0, samples, *(at for at in stream.breaks if at < samples)})
    if skips is None:
        runs = [Run(slice(a, b), np.arange(a, b) / rate_hz) for a, b in pairwise(edges)]
        return Clock(rate_hz, runs), notes
    slots, runs = np.arange(samples) + np.cumsum(skips.lost), []
    gaps = np.flatnonzero(skips.lost > BRIDGED_S * rate_hz).tolist()
    for start, stop in pairwise(sorted({*edges, *gaps, *skips.restarts})):
        grid = np.arange(slots[start], slots[stop - 1] + 1)
        runs.append(Run(np.searchsorted(slots, grid, side="right") - 1, grid / rate_hz))
    done = "a new trial starts at each long gap" if gaps or skips.restarts else "bridged them"
    return Clock(rate_hz, runs), [*notes, f"{skips}; {done}. --time none ignores the counter"]


def stamped_clock(
    stream: Stream, time: Floats, breaks: list[int], options: ReadOptions, fallback_hz: float | None
) -> tuple[Clock, list[str]]:
    """The clock of a stream with timestamps, which outrank any rate that is only declared."""
    clock = read_clock(time, breaks)
    if is_polled(time, clock, stream.declared_hz):
        clock = polled_clock(time, breaks, None)
        # Two files of one logger differ in their mean rate, and must still go together.
        wanted = (
            hz for hz in (fallback_hz, stream.declared_hz) if hz and 0.5 < hz / clock.rate_hz < 2
        )
        clock = polled_clock(time, breaks, options.rate_hz or next(wanted, None))
        low, high = np.percentile(np.diff(time), [1, 99]) * 1e3
        note = (
            f"its samples come at uneven steps of {low:.3g} to {high:.3g} ms, as from a polled "
            f"logger; took the latest one at {clock.rate_hz:g} Hz. --rate overrides that"
        )
        return clock, [note, *_jumps_back(time, clock, breaks)]
    rate_hz, notes = clock.rate_hz, []
    if not 0 < rate_hz <= _MAX_RATE_HZ:
        raise MsafeError(f"its times make a rate of {rate_hz:g} Hz. Check --time and --time-unit")
    if stated_hz := options.rate_hz or stream.declared_hz:
        if differ(rate_hz, stated_hz):
            notes.append(
                f"{'--rate says' if options.rate_hz else 'declares'} {stated_hz:g} Hz, but its "
                f"timestamps run at {rate_hz:g} Hz, and were followed"
                + ". --time none ignores them"
                * bool(options.rate_hz)
            )
        else:
            rate_hz = stated_hz
    if clock.rebuilt:
        notes.append(
            f"its timestamps are rounded, jittered or bunched; spaced them at {rate_hz:g} Hz"
        )
    if clock.lost:
        notes.append(f"bridged short gaps of {counted(clock.lost, 'lost sample')} in all")
    if clock.repeated:
        notes.append(f"left out {counted(clock.repeated, 'row')} whose time is repeated")
    return Clock(rate_hz, clock.runs), [*notes, *_jumps_back(time, clock, breaks)]


def _jumps_back(time: Floats, clock: Clock, breaks: list[int]) -> list[str]:
    starts = [r.rows.start if isinstance(r.rows, slice) else r.rows[0] for r in clock.runs[1:]]
    back = sum(time[start] < time[start - 1] for start in set(starts) - set(breaks))
    note = f"its time jumps back {counted(back, 'time')}; each jump starts a new trial"
    return [note] * bool(back)


def differ(rate_hz: float, other_hz: float) -> bool:
    return abs(rate_hz / other_hz - 1) > RATE_TOLERANCE
