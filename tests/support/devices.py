"""Models of amplifiers and of a hand, written from their makers' documents. They use no msafe code.

Each runs in a thread, behind a pseudo-terminal or on loopback.
"""

import os
import random
import select
import socket
import struct
import threading
import time
import tty
from contextlib import suppress

from support.hand import HandModel


class Running:
    """Calls `step` from a thread, between `__enter__` and `__exit__`."""

    def __enter__(self):
        self._closing, self.lock = threading.Event(), threading.RLock()
        self._thread = threading.Thread(target=self._run)
        self._thread.start()
        return self

    def _run(self):
        while not self._closing.is_set():
            with suppress(OSError, ValueError):
                select.select(self.readers(), [], [], 0.002)
            with self.lock:
                self.step(time.monotonic())

    def __exit__(self, *_):
        self._closing.set()
        self._thread.join()
        self.unplug()


class UsbSerial(Running):
    """A port at `path`, which vanishes when it is unplugged. `received` is what it was sent."""

    def __init__(self, path):
        self.path, self.received, self._ends = path, bytearray(), ()
        self._random, self.lock = random.Random(0), threading.RLock()
        self.plug()

    def plug(self):
        with self.lock:
            self._ends = os.openpty()
            tty.setraw(self._ends[1])
            os.set_blocking(self._ends[0], False)
            self._settings = tty.tcgetattr(self._ends[1])
            self.path.symlink_to(os.ttyname(self._ends[1]))

    def unplug(self):
        with self.lock:
            self.path.unlink(missing_ok=True)
            ends, self._ends = self._ends, ()
            for end in ends:
                os.close(end)

    def readers(self):
        return self._ends[:1]

    def read(self):
        with suppress(BlockingIOError):
            return os.read(self._ends[0], 4096) if self._ends else b""
        return b""

    def write(self, content, whole=False):
        """In two pieces, cut anywhere. What nobody has read is lost, as on a real port."""
        cut = 0 if whole else self._random.randrange(len(content) + 1)
        with self.lock, suppress(BlockingIOError):
            for piece in (content[:cut], content[cut:]) if self._ends else ():
                os.write(self._ends[0], piece)

    def step(self, now):
        self.received += self.read()


class Arduino(UsbSerial):
    """Restarts when its port is opened, prints `boot`, then a line for each sample in real time."""

    def __init__(self, path, samples, rate_hz, boot=b""):
        self._samples, self._rate_hz, self._boot = samples, rate_hz, boot
        self.sent, self.silent = 0, False
        super().__init__(path)

    def plug(self):
        with self.lock:
            super().plug()
            self._due = None

    def step(self, now):
        if not self._ends:
            return
        if self._due is None:
            # A pseudo-terminal has no DTR line, but whoever opens it sets a baud rate.
            if tty.tcgetattr(self._ends[1]) != self._settings:
                self._due, self._booting = now + 0.3, True
        elif self.silent:
            self._due = now
        elif now >= self._due:
            lines, self._booting = self._boot * self._booting, False
            while self._due <= now:
                row = self._samples[self.sent % len(self._samples)]
                lines += ",".join(f"{value:.6g}" for value in row).encode() + b"\r\n"
                self.sent, self._due = self.sent + 1, self._due + 1 / self._rate_hz
            self.write(lines)


class Cyton(UsbSerial):
    """An OpenBCI Cyton: `v` and `d` reset it, `b` begins its 250 packets a second, `s` stops them.

    samples: up to 8 channels of counts. Those whose number is in `dropped` are lost on the radio.
    """

    MICROVOLTS = 4.5e6 / 24 / (2**23 - 1)

    def __init__(self, path, samples, dropped=()):
        self._samples, self._dropped, self.sent = samples, dropped, 0
        super().__init__(path)

    def plug(self):
        self._due = None
        super().plug()

    def step(self, now):
        for letter in self.read().decode():
            if letter in "vd":
                self.write(b"OpenBCI V3 8-16 channel\n$$$")
            self._due = now if letter == "b" else None
        while self._due is not None and now >= self._due:
            self._due += 1 / 250
            self.write(self.packet())

    def packet(self):
        number, self.sent = self.sent, self.sent + 1
        row = self._samples[number % len(self._samples)]
        counts = b"".join(int(count).to_bytes(3, "big", signed=True) for count in row)
        packet = bytes([0xA0, number % 256]) + counts.ljust(30, b"\0") + b"\xc0"
        return b"" if number in self._dropped else packet


class TrignoUtility(Running):
    """The Trigno Control Utility's server. `answers` holds its settings.

    Samples go out a frame at a time, after START from the first client. With `ragged`, a frame's
    last bytes wait for the next.
    """

    FRAME_S = 0.0135

    def __init__(self, samples, answers=(), ragged=True):
        self.answers = {
            "ENDIANNESS?": "LITTLE",
            "BACKWARDS COMPATIBILITY?": "NO",
            "UPSAMPLING?": "UPSAMPLING ON",
            "FRAME INTERVAL?": "0.0135",
            "MAX SAMPLES EMG?": "26",
        } | dict(answers)
        self._samples, self._ragged, self._random = samples, ragged, random.Random(0)
        self.ports, self.heard, self.sent, self.silent = [0, 0, 0], [], 0, False
        self.lock = threading.RLock()
        self.plug()

    def plug(self):
        with self.lock:
            self._servers = [socket.create_server(("127.0.0.1", port)) for port in self.ports]
            self.ports = [server.getsockname()[1] for server in self._servers]
            self._clients, self._due = [{}, {}, {}], None

    def unplug(self):
        with self.lock:
            for each in self.readers():
                each.close()
            self._servers, self._clients, self._due = [], [{}, {}, {}], None

    def readers(self):
        return [*self._servers, *(client for port in self._clients for client in list(port))]

    def inject(self, content):
        with self.lock:
            for client in self._clients[1]:
                self._clients[1][client] += content

    def step(self, now):
        ready = select.select(self.readers(), [], [], 0)[0]
        for server, clients in zip(self._servers, self._clients, strict=False):
            if server in ready:
                clients[client := server.accept()[0]] = b""
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                if server is self._servers[0]:
                    client.sendall(b"Delsys Trigno System Digital Protocol Version 3.6.0 \r\n\r\n")
            for client in set(clients) & set(ready):
                content = b""
                with suppress(OSError):
                    if content := client.recv(4096):
                        self._obey(client, content, now)
                if not content:
                    client.close()
                    del clients[client]
        while self._due is not None and now >= self._due:
            self._due += self.FRAME_S
            if not self.silent:
                self.send(self.frame())

    def _obey(self, client, content, now):
        clients = self._clients[0]
        *packets, clients[client] = (clients[client] + content).split(b"\r\n\r\n")
        for command in (line for packet in packets for line in packet.decode().split("\r\n")):
            self.heard.append(command)
            answer = self.answers.get(command, "INVALID COMMAND")
            if command in ("START", "STOP"):
                answer = "OK" if client is next(iter(clients)) else "CANNOT COMPLETE"
                if answer == "OK":
                    self._due = now if command == "START" else None
            client.sendall(answer.encode() + b"\r\n\r\n")

    def frame(self):
        count = int(self.answers["MAX SAMPLES EMG?"])
        if self.answers["BACKWARDS COMPATIBILITY?"] == "YES":
            count = 27 if self.answers["UPSAMPLING?"].endswith("ON") else 15
        layout = ">16f" if self.answers["ENDIANNESS?"] == "BIG" else "<16f"
        rows = (self._samples[n % len(self._samples)] for n in range(self.sent, self.sent + count))
        frame = b"".join(struct.pack(layout, *row, *[0] * (16 - len(row))) for row in rows)
        self.sent += count
        return frame

    def send(self, frame):
        for client, held in self._clients[1].items():
            cut = len(held + frame) - self._random.randrange(100) * self._ragged
            self._clients[1][client] = (held + frame)[cut:]
            with suppress(OSError):
                client.sendall((held + frame)[:cut])


class AbilityHand(UsbSerial, HandModel):
    def __init__(self, path, pose):
        HandModel.__init__(self, pose, time.monotonic())
        UsbSerial.__init__(self, path)

    def step(self, now):
        self.hear(self.read(), now)
        self.move(now)
        if reply := self.answer(now):
            self.write(reply)
