"""A model of the Ability Hand, from its maker's documents. It uses no msafe code or clock."""

import math
import struct
from collections import deque

ROTATOR = 5


def meet(pose):
    """Whether thumb and fingers are over 1.5° into each other, by the maker's simulation model.

    Closing together, they meet at 78° with the rotator at 0°, and at 51° with it at −80°. With it
    past −45°, a finger meets a thumb at 60° from 50° on.
    """
    finger, thumb, turn = max(pose[:4]) - 1.5, pose[4] - 1.5, min(-pose[ROTATOR], 80)
    return min(finger, thumb) > 78 - 27 * turn / 80 or (turn >= 45 and thumb > 60 and finger > 50)


class HandModel:
    """Motors that take time to move and stall on objects, behind the hand's serial protocol.

    frames: the time, the six targets and the pose at each position command.
    objects: motor → the degrees from open at which it is blocked.
    give: how far an object yields for each degree of push.
    late_s: how long a reply takes. `mute` cuts the wire for replies.
    hot: the motors that the hand limits for their heat.
    lets_go: whether it opens 300 ms after the last frame, or only stops pushing.
    """

    SPEED_DEG_S, LAG_S, AMPERES_PER_DEG = 400, 0.02, 0.04

    def __init__(self, pose, now=0.0):
        self.pose, self.targets, self.objects, self.give = list(pose), None, {}, 0.0
        self.late_s, self.mute, self.hot, self.lets_go = 0.0, False, set(), True
        self.frames, self.rejected, self.timeouts, self.stalled = [], 0, 0, {}
        self._pending, self._replies = b"", deque()
        self._moved_at = self._heard_at = now

    def push(self, motor):
        """How far the target leads a motor that is on its object, in degrees."""
        at = abs(self.pose[motor])
        touching = self.targets and at >= self.objects.get(motor, math.inf) - 0.01
        return max(abs(self.targets[motor]) - at, 0.0) if touching else 0.0

    def move(self, now):
        step_s, self._moved_at = now - self._moved_at, now
        if self.targets and now - self._heard_at > 0.3:
            self.targets, self.timeouts = None, self.timeouts + 1
        if step_s <= 0 or not (self.targets or (self.timeouts and self.lets_go)):
            return
        share, most = 1 - math.exp(-step_s / self.LAG_S), self.SPEED_DEG_S * step_s
        for motor, target in enumerate(self.targets or [0] * 6):
            if target == self.pose[motor]:
                continue
            at, goal = abs(self.pose[motor]), abs(target)
            if goal < at:
                self.stalled.pop(motor, None)
            # A stalled finger goes no further until it is commanded the other way.
            limit = self.stalled.get(motor, self.objects.get(motor, 110))
            limit += max(goal - limit, 0) * self.give / (1 + self.give)
            step = goal - at if abs(goal - at) < 0.001 else (goal - at) * share
            at += max(-most, min(step, most))
            if at > limit and not self.give and motor != ROTATOR:
                self.stalled[motor] = limit
            self.pose[motor] = math.copysign(min(at, limit), -1 if motor == ROTATOR else 1)

    def hear(self, content, now):
        *frames, self._pending = (self._pending + content).split(b"\x7e")
        for frame in filter(None, frames):
            self._obey(frame.replace(b"\x7d\x5e", b"\x7e").replace(b"\x7d\x5d", b"\x7d"), now)

    def answer(self, now):
        content = b""
        while self._replies and self._replies[0][0] <= now:
            content += self._replies.popleft()[1]
        return content

    def _obey(self, frame, now):
        mode, variant = (frame[1] & 0xF0, frame[1] & 0x0F) if len(frame) > 2 else (None, 0)
        known = (mode, len(frame)) in ((0x10, 15), (0xA0, 15), (0xA0, 3)) and variant <= 2
        if not known or frame[0] != 0x50 or sum(frame) & 0xFF:
            self.rejected += 1
            return
        self._heard_at = now
        if mode == 0x10:
            self.targets = [count * 150 / 32767 for count in struct.unpack("<6h", frame[2:14])]
            self.frames.append((now, self.targets, self.pose[:]))
        if not self.mute:
            self._replies.append((now + self.late_s, self.reply(frame[1])))

    def reply(self, header):
        values = []
        for angle, target in zip(self.pose, self.targets or self.pose, strict=True):
            amperes = self.AMPERES_PER_DEG * (target - angle)
            values += round(angle * 32767 / 150), round(620.6 * amperes)
        # The rotor speeds or the touch values, of which two bytes need stuffing.
        rest = b"\x7e\x7d".ljust(12 if header & 0x0F == 2 else 45, b"\0")
        mask = sum(1 << motor for motor in {*self.stalled, *self.hot})
        body = struct.pack("<B12h", header, *values) + rest + bytes([mask])
        body += bytes([-sum(body) & 0xFF])
        return b"\x7e" + body.replace(b"\x7d", b"\x7d\x5d").replace(b"\x7e", b"\x7d\x5e") + b"\x7e"
