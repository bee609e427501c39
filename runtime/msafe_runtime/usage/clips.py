"""A few seconds of EMG round a fault, for a config that asks for them."""

import io
import math
from collections import deque
from datetime import datetime
from typing import NamedTuple

import numpy as np

from msafe_runtime.arrays import Floats
from msafe_runtime.safety.channels import StreamDescription


class Clip(NamedTuple):
    """time: of the fault. chunks: each (samples, channels). before: how many chunks precede it."""

    time: datetime
    stream: StreamDescription
    chunks: list[Floats]
    before: int

    def encode(self) -> bytes:
        """As .npz: `emg`, its `labels`, and `time` in seconds from the fault."""
        samples = np.concatenate(self.chunks, dtype=np.float32)
        first = sum(len(chunk) for chunk in self.chunks[: self.before])
        time = (np.arange(len(samples)) - first) / self.stream.rate_hz
        content = io.BytesIO()
        np.savez(content, time=time, emg=samples, labels=np.array(self.stream.labels))
        return content.getvalue()


class Clipper:
    """Keeps the last `seconds` of samples, and after a fault as many again."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._stream: StreamDescription | None = None
        self._chunks: deque[Floats] = deque()
        self._count = 0
        self._clip: Clip | None = None
        self._ends_at = math.inf

    @property
    def ready(self) -> bool:
        return bool(self._chunks) and self._clip is None

    def add(self, samples: Floats, stream: StreamDescription) -> None:
        if stream is not self._stream:
            self._stream, self._chunks, self._count = stream, deque(), 0
        chunks, most = self._chunks, self._seconds * stream.rate_hz
        chunks.append(chunk := samples.copy())
        self._count += len(chunk)
        while self._count - len(chunks[0]) >= most:
            self._count -= len(chunks.popleft())
        if self._clip and self._clip.stream is stream:
            self._clip.chunks.append(chunk)

    def begin(self, time: datetime, now: float) -> None:
        assert self._stream
        self._clip = Clip(time, self._stream, list(self._chunks), len(self._chunks))
        self._ends_at = now + self._seconds

    def take(self, now: float) -> Clip | None:
        """The clip, once it is complete."""
        if now < self._ends_at:
            return None
        clip, self._clip, self._ends_at = self._clip, None, math.inf
        return clip
