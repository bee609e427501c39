"""One seed → what the wearer does, what goes wrong and when, and when each packet arrives."""

from itertools import pairwise

import numpy as np

from support.mishaps.wearers import GRAIN, TOP, WEARERS

ELECTRODE = "lifted", "pinned", "filled", "dead", "not a number", "surge"
LINK = "gaps", "stall", "jitter", "clock reset"
DAEMON = "reload", "restart", "freeze", "unplugged", "another source"
MISHAPS = (*ELECTRODE, *LINK, *DAEMON)
# From the last cause to control: to forgive an electrode, refill the window and ramp in.
RECOVERY_S = 2.0


class Script:
    """relaxed: whether the wearer rests until `pull_at`, from when they flex hard.

    emg: (samples, electrodes), as the amplifier sends it.
    packets: each (arrival, first sample, end sample). events: each (time, mishap, seconds).
    stamping: a sample's stamp is its time on our clock, or on the device's, or when it is sent.
    pace: the device's true rate over its declared one.
    """

    PULL, PULL_S = 1.0, 1.0

    def __init__(self, seed, mishaps=MISHAPS, law="return", starts=(1.2, 3.5)):
        self.random = random = np.random.default_rng(seed)
        self.wearer = wearer = WEARERS[random.integers(len(WEARERS))]._replace(law=law)
        self.relaxed = random.random() < 0.5
        self.period_s = random.choice([0.01, 0.01, 0.01, 0.02, 0.05, 0.1, 0.25])
        self.stops = [(0.0, 1.0), (0.25, 0.75), (0.4, 0.9)][random.integers(3)]
        self.timeout_ms = max(150, round(1000 * self.period_s) + 100)
        self.on_bad_sensor = str(random.choice(["stop", "continue"]))
        self.stamping = str(random.choice(["ours", "ours", "device", "sending"]))
        self.pace = random.choice([1.0, 1.0, 0.995, 1.005, 0.9, 1.1])
        self.shaping = [{}, {}, {"max_acceleration": 8.0}, {"gain": 1.5}][random.integers(4)]
        starts = np.sort(random.uniform(*starts, random.integers(1, 5)))
        self.events = [self._draw(at, str(random.choice(mishaps))) for at in starts]
        self._rushes = {at: random.choice([1.2, 1.5, 3, 100]) for at in starts}
        self._keep_knowable()
        ends = [at + seconds * self._lasting(at, what) for at, what, seconds in self.events]
        self.pull_at = max(ends) + RECOVERY_S + 8 * self.period_s
        self.end_at = self.pull_at + self.PULL_S + self.period_s

        self.rate_hz = wearer.rate_hz * self.pace
        self._time = time = (
            np.arange(round(self.end_at * self.pace * wearer.rate_hz)) / self.rate_hz
        )
        effort = self._efforts(time, random)
        share = np.clip((time - self.pull_at) / 0.25, 0, 1)
        self.emg = wearer.emg(effort + share * (self.PULL - effort), random)
        for at, what, seconds in self.events:
            if what in ELECTRODE:
                self._spoil(what, (time >= at) & (time < at + seconds))
        self.packets = self._deliver()

    def _efforts(self, time, random):
        return self.wearer.efforts(self.end_at * self.pace, random) * (not self.relaxed)

    def _draw(self, at, what):
        lengths = {"filled": (0.01, 0.2), "gaps": (0.03, 0.4), "stall": (0.1, 1.0)}
        return at, what, np.exp(self.random.uniform(*np.log(lengths.get(what, (0.05, 1.5)))))

    def _keep_knowable(self):
        """Leave out what docs/deployment.md lists as beyond the checks."""
        names = [what for _, what, _ in self.events]
        self._least_hum = 1500 if "restart" in names else 600
        if "stall" in names and self.stamping != "ours":
            self.pace = max(self.pace, 0.995)
        if "lifted" in names:
            self.pace = np.clip(self.pace, 0.97, 1.03)
        if "stall" in names and len([name for name in names if name not in ELECTRODE]) > 1:
            self.stamping = "ours"
            self.events = [event for event in self.events if event[1] != "clock reset"]

    def _lasting(self, at, what):
        """How many times its own length a mishap takes to pass."""
        if what == "stall":
            stalls = sum(own == "stall" for _, own, _ in self.events)
            longest = max(seconds for _, own, seconds in self.events if own == "stall")
            seconds = next(seconds for own, _, seconds in self.events if own == at)
            return stalls * longest / seconds * (1 + 1 / (self._rushes[at] - 1))
        return 5 if what == "gaps" else 1

    def _spoil(self, what, during):
        random, emg, raw = self.random, self.emg, self.wearer.kind == "raw"
        column, count = random.integers(emg.shape[1]), during.sum()
        if what == "lifted" and raw:
            hz = random.choice([50, 60]) + random.uniform(-0.2, 0.2)
            hum = random.uniform(self._least_hum, 6000) * np.sin(
                2 * np.pi * hz * self._time[during]
            )
            emg[during, column] = np.round(2048 + hum + random.normal(0, 3, count)).clip(0, TOP)
        elif what in ("lifted", "pinned"):
            level = random.choice([0, TOP - 1]) if raw else GRAIN * random.integers(300, 1500)
            emg[during, column] = level + (1 if raw else GRAIN) * random.integers(0, 2, count)
        elif what == "filled":
            emg[during] = random.choice([0, TOP, -1] if raw else [0, 3.3])
        elif what == "dead":
            emg[during, column] = random.choice([0, 2048]) if raw else 0
        elif what == "surge":
            centre = 2048 * raw
            emg[during, column] = centre + 1000 * (emg[during, column] - centre)
        else:
            emg[during, column] = random.choice([np.nan, np.inf, -1e300])

    def _deliver(self):
        rate_hz, packets, free_at, speed = self.rate_hz, [], 0.0, np.inf
        edges = np.round(np.arange(0, self.end_at, self.period_s) * rate_hz).astype(int).tolist()
        for first, end in pairwise(edges):
            ready_at, lost = end / rate_hz, False
            arrival = ready_at + self.random.uniform(0.0005, 0.002)
            for at, what, seconds in self.events:
                since = (ready_at - at) / seconds
                if what == "gaps":
                    lost |= 0 <= since < 5 and since % 2 < 1
                elif what == "stall" and 0 <= since < 1:
                    arrival, speed = max(arrival, at + seconds), self._rushes[at]
                elif what == "jitter" and 0 <= since < 1:
                    arrival += self.random.uniform(0, 0.06)
            if end > first and not lost:
                if free_at <= ready_at - self.period_s / 2 and arrival < ready_at + 0.07:
                    speed = np.inf
                free_at = max(arrival, free_at + self.period_s / speed)
                packets.append((free_at, first, end))
        return packets

    def __str__(self):
        events = ", ".join(f"{what} at {at:.2f} for {s:.2f}" for at, what, s in self.events)
        return (
            f"{self.wearer}, {'relaxed' if self.relaxed else 'moving'}, {self.period_s} s packets, "
            f"pace {self.pace}, stamps {self.stamping}, stops {self.stops}, {self.shaping}, "
            f"{self.on_bad_sensor}: {events}"
        )
