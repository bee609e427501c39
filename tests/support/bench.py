"""The controller on a made-up clock, called as the daemon's loop calls it."""

import numpy as np

from msafe_protocol.wire import Request
from msafe_runtime.safety.channels import StreamDescription
from msafe_runtime.safety.controller import Controller
from msafe_runtime.settings import validate


def settings(**tables):
    return validate({"model": "m"} | tables | {"stream": {"name": "s"} | tables.get("stream", {})})


class Bench:
    """`log` holds (time, output) for everything that the controller has commanded."""

    def __init__(self, model, **tables):
        self.controller = Controller(model, settings(**tables))
        self.rate_hz = model.conditioning.rate_hz
        self.stream = StreamDescription("s", self.rate_hz, model.channels)
        self.controller.lsl_ahead_s = 1e6
        self.controller.connect(self.stream)
        self.now, self.sent, self.log = 100.0, 0, []

    def _keep(self, outputs):
        self.log += [(self.now, output) for output in outputs]
        return outputs

    def wait(self, seconds):
        outputs, end = [], self.now + seconds
        while True:
            link = self.controller.link
            left = link.pacing.silent_at - self.now if link else 0
            wake = self.now + (left if 1e-9 < left < 0.022 else 0.022) + 1e-9
            if wake >= end:
                self.now = end
                return outputs
            self.now = wake
            outputs += self._keep(self.controller.tick(self.now))

    def push(self, samples):
        """One chunk, now. Each sample's timestamp is its number."""
        stamps = np.arange(self.sent, self.sent + len(samples), dtype=float)
        self.sent += len(samples)
        with np.errstate(all="ignore"):
            return self._keep(self.controller.receive(samples, stamps, self.now))

    def play(self, samples, chunk_s=0.01, speed=1.0, position=None):
        outputs, length = [], max(round(chunk_s * self.rate_hz), 1)
        for first in range(0, len(samples), length):
            chunk = samples[first : first + length]
            outputs += self.wait(len(chunk) / self.rate_hz / speed)
            if position is not None:
                self.controller.feed_back(position, self.now)
            outputs += self.push(chunk)
        return outputs

    def ask(self, request, value=None, movement=None):
        """The commands that follow at once."""
        self.controller.request(Request(request=request, value=value, movement=movement), self.now)
        return self._keep(self.controller.tick(self.now))

    def first(self, state, after):
        """Seconds from `after` to the first command in `state`."""
        return next(at for at, out in self.log if at >= after and out.state == state) - after


def states(outputs):
    """The states passed through, without repeats."""
    names = [output.state for output in outputs]
    return [name for k, name in enumerate(names) if k == 0 or name != names[k - 1]]


def trace(outputs, field, joint):
    return np.array([getattr(output, field)[joint] for output in outputs])
