"""A record of use, as text and as one page."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib.metadata import version

from msafe_runtime.motions import movement_name
from msafe_runtime.text import printable
from msafe_runtime.usage.days import Record, Usage
from msafe_runtime.usage.format import Event, Tally
from msafe_trainer.report.plots import Axis

HEADINGS = (
    *("day", "worn", "locked", "stopped", "movements", "faults", "unfamiliar"),
    *("requests", "starts", "model changes"),
)
_CAUSES = {
    "no_signal": "no signal",
    "no_feedback": "no answer from the hand",
    "late_samples": "late samples",
    "bad_signal": "bad signal",
    "flat": "flat electrode",
    "railed": "railed electrode",
    "too_strong": "electrode too strong",
    "too_weak": "electrode too weak",
    "not_finite": "electrode not finite",
}
_MOST_DATE_LABELS = 4


def duration(seconds: float) -> str:
    if seconds < 59.5:
        return f"{seconds:.1f} s" if 0 < seconds < 10 else f"{seconds:.0f} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes:02} min" if hours else f"{minutes} min"


def _count(tallies: Mapping[str, Tally]) -> int:
    return sum(tally.count for tally in tallies.values())


def cells(usage: Usage) -> list[str]:
    """A row under HEADINGS, without its first cell."""
    requests = sum(own.done + own.refused for own in usage.requests.values())
    return [
        *map(duration, (usage.worn_s, usage.locked_s, usage.stopped_s)),
        *map(str, (_count(usage.movements), _count(usage.faults))),
        "-" if usage.unfamiliar is None else f"{usage.unfamiliar:.0%}",
        *map(str, (requests, usage.count("start"), usage.count("model", "changed"))),
    ]


def totals(usage: Usage) -> dict[str, list[tuple[str, Tally]]]:
    """Each kind of tally by its plain names, the most frequent first."""
    kinds = {
        "Movements": [
            (movement_name(name[:-1], 1 if name.endswith("+") else -1), tally)
            for name, tally in usage.movements.items()
        ],
        "Grasps": list(usage.grasps.items()),
        "Faults": [(_CAUSES.get(cause, cause), tally) for cause, tally in usage.faults.items()],
        "Faults by electrode": [
            (f"{label} {cause.replace('_', ' ')}", tally)
            for label, faults in usage.electrodes.items()
            for cause, tally in faults.items()
        ],
    }
    return {kind: sorted(rows, key=lambda r: -r[1].count) for kind, rows in kinds.items() if rows}


def told(event: Event) -> str:
    match event.kind:
        case "start":
            return "The controller started."
        case "stop":
            return "The controller was stopped." if event.ok else "The controller failed."
        case "request":
            return f"Request {event.name}{'' if event.ok else ', refused'}: {event.text}"
        case "model":
            return f"The model {'changed to' if event.name == 'changed' else 'is'} {event.text}."
    return f"{event.kind.capitalize()} {event.name}: {event.text}"


def usage_text(record: Record) -> str:
    rows = [list(HEADINGS), *([str(day), *cells(usage)] for day, usage in record.days.items())]
    if len(record.days) > 1:
        rows.append(["all", *cells(record.total)])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])])
        for first, *rest in rows
    ]
    lines.append("")
    for kind, tallies in totals(record.total).items():
        listed = (f"{name} {tally.count} ({duration(tally.seconds)})" for name, tally in tallies)
        lines.append(f"{kind}: {', '.join(listed)}")
    if requests := record.total.requests:
        listed = (
            f"{name} {own.done}" + (f" (and {own.refused} refused)" if own.refused else "")
            for name, own in sorted(requests.items())
        )
        lines.append(f"Requests: {', '.join(listed)}")
    if record.clips:
        lines.append(f"Clips of EMG round faults: {len(record.clips)}")
    return "\n".join(map(printable, lines)).rstrip()


@dataclass(frozen=True)
class Bars:
    """One value for each day, or None where it is not known."""

    y: Axis
    values: list[float | None]


def _bars(record: Record, title: str, least: float, of: Callable[[Usage], float | None]) -> Bars:
    values = [of(usage) for usage in record.days.values()]
    return Bars(Axis(title, 0, 1.08 * max([least, *filter(None, values)])), values)


def render_usage(record: Record) -> str:
    # Imported here, because the table needs no templates.
    from msafe_trainer.report.page import environment

    days, longest_s = list(record.days), max(usage.worn_s for usage in record.days.values())
    unit, unit_s = ("Hours", 3600) if longest_s > 3600 else ("Minutes", 60)
    stride = -(-len(days) // _MOST_DATE_LABELS)
    ticks = [
        (round(100 * (k + 0.5) / len(days), 2), f"{days[k].day} {days[k]:%b}")
        for k in range(stride // 2, len(days), stride)
    ]
    charts = [
        _bars(record, f"{unit} worn", 1, lambda usage: usage.worn_s / unit_s),
        _bars(record, "Movements", 4, lambda usage: _count(usage.movements)),
        _bars(record, "Faults", 4, lambda usage: _count(usage.faults)),
        _bars(record, "Unfamiliar EMG, %", 20, lambda u: u.unfamiliar and 100 * u.unfamiliar),
    ]
    template = environment().get_template("usage.html")
    return template.render(
        record=record,
        days=days,
        day_axis={"title": "Day", "ticks": ticks},
        hour_axis=Axis("Hour of the day", 0, 24),
        charts=charts,
        headings=HEADINGS,
        cells=cells,
        totals=totals(record.total),
        duration=duration,
        told=told,
        version=version("msafe"),
    )
