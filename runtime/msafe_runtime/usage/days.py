"""A record of use, added up by day."""

from dataclasses import dataclass, field
from datetime import date, timedelta
from itertools import pairwise
from pathlib import Path
from typing import Any

from msafe_protocol.errors import MsafeError
from msafe_runtime.usage.format import Event, Period, Requests, Tally, files_in, read_periods

_DURATIONS = ("on_s", "worn_s", "locked_s", "stopped_s", "holding_s")
# Days without a record are listed as unworn, unless the gap is so long that the clock was wrong.
_LONGEST_GAP_DAYS = 120


@dataclass
class Usage:
    """The sum of some periods, under `Period`'s names. worn_by_hour_s: for each hour of the day."""

    on_s: float = 0.0
    worn_s: float = 0.0
    locked_s: float = 0.0
    stopped_s: float = 0.0
    holding_s: float = 0.0
    judged_s: float = 0.0
    unfamiliar_s: float = 0.0
    worn_by_hour_s: list[float] = field(default_factory=lambda: [0.0] * 24)
    movements: dict[str, Tally] = field(default_factory=dict)
    grasps: dict[str, Tally] = field(default_factory=dict)
    faults: dict[str, Tally] = field(default_factory=dict)
    electrodes: dict[str, dict[str, Tally]] = field(default_factory=dict)
    requests: dict[str, Requests] = field(default_factory=dict)
    events: list[Event] = field(default_factory=list)

    @property
    def unfamiliar(self) -> float | None:
        return self.unfamiliar_s / self.judged_s if self.judged_s else None

    def count(self, kind: str, name: str | None = None) -> int:
        return sum(event.kind == kind and name in (None, event.name) for event in self.events)

    def add(self, period: Period) -> None:
        for name in (*_DURATIONS, "judged_s", "unfamiliar_s"):
            setattr(self, name, getattr(self, name) + getattr(period, name))
        self.worn_by_hour_s[period.time.hour] += period.worn_s
        _add(self.movements, period.movements)
        _add(self.grasps, period.grasps)
        _add(self.faults, period.faults)
        for label, faults in period.electrodes.items():
            _add(self.electrodes.setdefault(label, {}), faults)
        for name, requests in period.requests.items():
            total = self.requests.setdefault(name, Requests())
            total.done += requests.done
            total.refused += requests.refused

    def to_json(self) -> dict[str, Any]:
        return {name: round(getattr(self, name), 1) for name in _DURATIONS} | {
            "unfamiliar": None if self.unfamiliar is None else round(self.unfamiliar, 4),
            "worn_by_hour_s": [round(seconds, 1) for seconds in self.worn_by_hour_s],
            "movements": _listed(self.movements),
            "grasps": _listed(self.grasps),
            "faults": _listed(self.faults),
            "electrodes": {label: _listed(own) for label, own in sorted(self.electrodes.items())},
            "requests": {name: own.model_dump() for name, own in sorted(self.requests.items())},
            "starts": self.count("start"),
            "model_changes": self.count("model", "changed"),
        }


def _add(totals: dict[str, Tally], more: dict[str, Tally]) -> None:
    for name, tally in more.items():
        total = totals.setdefault(name, Tally())
        total.count += tally.count
        total.seconds += tally.seconds


def _listed(tallies: dict[str, Tally]) -> dict[str, dict[str, float]]:
    return {
        name: {"count": tally.count, "seconds": round(tally.seconds, 1)}
        for name, tally in sorted(tallies.items())
    }


@dataclass
class Record:
    """damaged: how many lines were passed over. clips: the files of EMG round faults."""

    days: dict[date, Usage] = field(default_factory=dict)
    total: Usage = field(default_factory=Usage)
    damaged: int = 0
    clips: list[str] = field(default_factory=list)
    _model: str | None = None

    def add(self, period: Period) -> None:
        day = self.days.setdefault(period.time.date(), Usage())
        events = [news for event in period.events if (news := self._news(event))]
        for usage in (day, self.total):
            usage.add(period)
            usage.events += events

    def _news(self, event: Event) -> Event | None:
        """Each start names its model, which is news only if it is another than before."""
        if event.kind != "model":
            return event
        before, self._model = self._model, event.name
        name, text = "changed" if before else "first", f"{event.text} ({event.name})"
        return (
            None if before == event.name else event.model_copy(update={"name": name, "text": text})
        )

    def to_json(self) -> dict[str, Any]:
        days = [
            {"date": day.isoformat(), **usage.to_json()}
            | {"events": [event.model_dump(mode="json") for event in usage.events]}
            for day, usage in self.days.items()
        ]
        total = self.total.to_json()
        return {"days": days, "total": total, "damaged_lines": self.damaged, "clips": self.clips}


def read_record(folder: Path) -> Record:
    """The folder of a record, or a `data_dir` that has one. It may be in use meanwhile."""
    record = Record()
    try:
        if not files_in(folder, "usage") and (folder / "usage").is_dir():
            folder = folder / "usage"
        for path in files_in(folder, "usage"):
            for period in read_periods(path):
                if period:
                    record.add(period)
                else:
                    record.damaged += 1
        record.clips = [path.name for path in files_in(folder, "emg")]
    except OSError as error:
        raise MsafeError(
            f"cannot read {error.filename or folder}: {error.strerror}. Give the folder that "
            "`msafe run --usage` or `msafe wear` writes to"
        ) from error
    if not record.days:
        lines = f", only {record.damaged} damaged lines" if record.damaged else ""
        raise MsafeError(
            f"{folder} has no record of use{lines}. `msafe run --usage DIR` and `msafe wear` "
            "keep one"
        )

    for before, after in pairwise(sorted(record.days)):
        if (gap := (after - before).days) <= _LONGEST_GAP_DAYS:
            record.days |= {before + timedelta(k): Usage() for k in range(1, gap)}
    record.days = dict(sorted(record.days.items()))
    return record
