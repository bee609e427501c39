"""A small simulated session, and ways to write it as the files that labs have."""

import struct
from dataclasses import dataclass

import numpy as np

LABELS = ("emg_1", "emg_2", "emg_3")
BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")


def angle(time):
    """A smooth movement that never repeats, so that only one alignment fits it."""
    return 20 + 25 * np.sin(1.3 * time) + 15 * np.sin(2.9 * time + 1) + 10 * np.sin(0.47 * time)


@dataclass
class Session:
    """time: (samples,). emg: (samples, 3), raw. position: (samples,)."""

    time: np.ndarray
    emg: np.ndarray
    position: np.ndarray

    def rows(self, time_format="{:.6f}"):
        """Text cells, under a header."""
        return [["time", *LABELS, "angle"]] + [
            [time_format.format(time), *(f"{value:.4f}" for value in emg), f"{position:.2f}"]
            for time, emg, position in zip(self.time, self.emg, self.position, strict=True)
        ]


def session(seconds=3.0, rate_hz=200.0, seed=0):
    """Two muscles that drive the movement, and an unrelated one."""
    time = np.arange(round(seconds * rate_hz)) / rate_hz
    speed = (angle(time + 0.06) - angle(time + 0.04)) / 0.02 / 50
    effort = np.c_[np.maximum(speed, 0), np.maximum(-speed, 0), np.full(len(time), 0.3)] + 0.05
    emg = np.random.default_rng(seed).normal(size=effort.shape) * effort
    return Session(time, emg.round(4), angle(time).round(2))


def as_text(rows, delimiter=",", end="\n"):
    return "".join(delimiter.join(row) + end for row in rows)


def write(path, content, encoding="utf-8"):
    """Write rows of cells, text or bytes, and return the path."""
    content = as_text(content) if isinstance(content, list) else content
    path.write_bytes(content.encode(encoding) if isinstance(content, str) else content)
    return path


def joined(recording, field):
    return np.concatenate([getattr(trial, field) for trial in recording.trials])


def told(recording):
    return "\n".join(recording.notes)


def _chunk(tag, content, stream=None):
    content = struct.pack("<H", tag) + (struct.pack("<I", stream) if stream else b"") + content
    return b"\x04" + struct.pack("<I", len(content)) + content


def xdf_stream(name, time, values, rate_hz, *, kind="", labels=(), offsets=((0.0, 0.0),)):
    """values: (samples, channels), or a list of marker texts. offsets: (time, clock offset)."""
    return locals()


def xdf(*streams):
    """The bytes of an XDF file whose streams are written half a second at a time, in turn."""
    head, foot, body = [b"XDF:", _chunk(1, b"<info><version>1.0</version></info>")], [], []
    for number, stream in enumerate(streams, 1):
        values, is_text = stream["values"], isinstance(stream["values"], list)
        channels = "".join(
            f"<channel><label>{label}</label></channel>" for label in stream["labels"]
        )
        header = (
            f"<info><name>{stream['name']}</name><type>{stream['kind']}</type>"
            f"<channel_count>{1 if is_text else values.shape[1]}</channel_count>"
            f"<nominal_srate>{stream['rate_hz']}</nominal_srate>"
            f"<channel_format>{'string' if is_text else 'double64'}</channel_format>"
            f"<desc>{channels and f'<channels>{channels}</channels>'}</desc></info>"
        )
        head.append(_chunk(2, header.encode(), number))
        head += [_chunk(4, struct.pack("<dd", *pair), number) for pair in stream["offsets"]]
        samples = [
            struct.pack("<Bd", 8, time)
            + (bytes([1, len(row)]) + row.encode() if is_text else row.astype("<f8").tobytes())
            for time, row in zip(stream["time"], values, strict=True)
        ]
        size = max(1, round(stream["rate_hz"] / 2))
        for turn, start in enumerate(range(0, len(samples), size)):
            part = samples[start : start + size]
            content = b"\x04" + struct.pack("<I", len(part)) + b"".join(part)
            body.append((turn, _chunk(3, content, number) + _chunk(5, BOUNDARY)))
        footer = f"<info><sample_count>{len(samples)}</sample_count></info>"
        foot.append(_chunk(6, footer.encode(), number))
    return b"".join([*head, *(chunk for _, chunk in sorted(body, key=lambda item: item[0])), *foot])
