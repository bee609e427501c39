"""What particular programs put above their text tables."""

import json
import re
from dataclasses import replace

from msafe_protocol.errors import MsafeError
from msafe_trainer.recordings.content.labels import names_emg
from msafe_trainer.recordings.content.source import Role
from msafe_trainer.recordings.text import own, vicon
from msafe_trainer.recordings.text.heading import Heading, read_heading
from msafe_trainer.recordings.text.layout import Layout

OWN_FORMAT = "msafe recording"
_TRIGNO_LABEL = re.compile(r"Label: (.*) Sampling frequency: (\S+) .* Unit: (.*) Domain Unit")


def find_heading(layout: Layout) -> Heading:
    first = layout.above[0] if layout.above else ""
    if header := own.read_header(first):
        return _own(header, layout)
    if "OpenSignals" in first and len(layout.above) > 1:
        return _opensignals(layout)
    if found := vicon.read_heading(layout):
        return found
    heading = read_heading(layout)
    if first.startswith("%OpenBCI"):
        return _openbci(heading, layout)
    if _TRIGNO_LABEL.match(first) or "Trigno" in first or heading.labels[:1] == ("X[s]",):
        return _trigno(heading, layout)
    return heading


def _by_label(labels: tuple[str, ...]) -> tuple[Role, ...]:
    return tuple("emg" if names_emg(label) else "signal" for label in labels)


def _own(header: own.Header, layout: Layout) -> Heading:
    labels = header.labels
    written = read_heading(replace(layout, above=layout.above[1:]))
    if [label.strip("'\"") for label in labels] != list(filter(None, written.labels)):
        # The table has been edited, so the first line no longer describes it.
        return replace(written, declared_hz=header.rate_hz)
    roles: list[Role] = ["time"]
    roles += ["emg"] * len(header.emg)
    roles += ["joint"] * len(header.joints)
    roles += ["text"] * bool(header.grasps)
    units = ("s", *[""] * (len(labels) - 1))
    heading = Heading(OWN_FORMAT, labels, units, tuple(roles), declared_hz=header.rate_hz)
    return replace(heading, certain=True, grasps=header.grasps)


def _opensignals(layout: Layout) -> Heading:
    """Devices side by side, each described in the JSON on the second line."""
    labels: list[str] = []
    roles: list[Role] = []
    rate_hz = 0.0
    try:
        devices = json.loads(layout.above[1].lstrip("# ").rstrip("\t")).values()
        for place, device in enumerate(sorted(devices, key=lambda d: d.get("position", 0)), 1):
            columns, sensors = device["column"], device["sensor"]
            suffix = f"_{place}" if len(devices) > 1 else ""
            labels += [f"{column}{suffix}" for column in columns]
            roles += ["counter"] * (len(columns) - len(sensors))
            roles += _by_label(tuple(sensors))
            rate_hz = float(device["sampling rate"])
        if len(labels) != layout.used or len(roles) != len(labels) or not 1 <= rate_hz <= 1e6:
            raise ValueError(f"{len(labels)} columns at {rate_hz:g} Hz do not fit the data")
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise MsafeError(f"its OpenSignals header is damaged ({error}). Export it again") from error
    return Heading("OpenSignals", tuple(labels), (), tuple(roles), declared_hz=rate_hz)


def _openbci(heading: Heading, layout: Layout) -> Heading:
    labels = heading.labels
    if not labels and "clock" in layout.kinds:
        # Before version 5 there is no header: a counter, EXG, three axes, then the times.
        clock = layout.kinds.index("clock")
        exg = clock - 4 if clock <= 20 else 0
        labels = ("Sample Index", *(f"EXG Channel {k}" for k in range(exg)))
        labels += ("",) * (len(layout.kinds) - len(labels))
    roles = _by_label(labels)
    units = tuple("µV" if role == "emg" else "" for role in roles)
    return replace(heading, format="OpenBCI", labels=labels, roles=roles, units=units)


def _trigno(heading: Heading, layout: Layout) -> Heading:
    stated = {m[1]: (float(m[2]), m[3]) for m in map(_TRIGNO_LABEL.match, layout.above) if m}
    if stated:
        found = [stated.get(label, (None, "")) for label in heading.labels]
        heading = replace(
            heading,
            rates_hz=tuple(rate_hz for rate_hz, _ in found),
            units=tuple(b or a for a, (_, b) in zip(heading.units, found, strict=True)),
        )
    # The sensor's own name may say EMG for its accelerometer too.
    signals = tuple(label.rpartition(": ")[2] for label in heading.labels)
    return replace(heading, format="Delsys Trigno", roles=_by_label(signals), declared_hz=None)
