"""Forward the daemon's commands to a serial port, such as a microcontroller's. Needs pyserial.

Each line holds the joints' velocities, in thousandths of their range per second: "250 -40\\n".
This program can be killed too, so the firmware must stop the motors when the lines stop.
"""

import argparse
import signal
import sys
import time

import serial

from msafe_protocol import ClientKeys, MsafeError, Subscriber


def forward(subscriber: Subscriber, port: serial.Serial, joints: list[str]) -> None:
    def write(velocities: list[float]) -> None:
        port.write(" ".join(str(round(1000 * v)) for v in velocities).encode() + b"\n")
        # Wait until it has left, so that a slow port gets the newest command and not a queue.
        port.flush()

    stop, ttl_s = [0.0] * len(joints), 0.1
    try:
        while True:
            command = subscriber.command(ttl_s)
            if command is None or command.state != "active":
                write(stop)
                continue
            if missing := set(joints) - command.velocity.keys():
                raise MsafeError(f"the daemon has {list(command.velocity)}, not {sorted(missing)}")
            write([command.velocity[joint] for joint in joints])
            ttl_s = command.ttl_ms / 1000
    finally:
        write(stop)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("endpoint", help="such as tcp://127.0.0.1:5555")
    parser.add_argument("port", help="such as /dev/ttyACM0")
    parser.add_argument("joints", nargs="+", help="in the order that the firmware expects")
    parser.add_argument("--baud", type=int, default=115200)
    parser.add_argument("--keys", nargs=2, metavar=("DAEMON.public", "BRIDGE.secret"))
    arguments = parser.parse_args()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    try:
        keys = ClientKeys.load(*arguments.keys) if arguments.keys else None
        with (
            serial.Serial(arguments.port, arguments.baud, write_timeout=1) as port,
            Subscriber(arguments.endpoint, keys) as subscriber,
        ):
            # Opening the port restarts an Arduino, and bytes would keep a Mega in its bootloader.
            time.sleep(2)
            forward(subscriber, port, arguments.joints)
    except (MsafeError, serial.SerialException) as error:
        parser.exit(2, f"{error}\n")
    except KeyboardInterrupt:
        pass


if __name__ == "__main__":
    main()
