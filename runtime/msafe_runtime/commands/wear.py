"""Run the amplifier, the daemon, the hand and the wearer's page from one config file.

Each is a process of its own, which is started again if it ends or hangs. SIGHUP reloads the daemon.
SIGTERM or Ctrl-C stops them all.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

from msafe_protocol.errors import MsafeError
from msafe_runtime import platforms
from msafe_runtime.daemon.logs import background_log
from msafe_runtime.lsl_config import SESSION_VARIABLE
from msafe_runtime.text import printable
from msafe_runtime.wear.supervisor import Part, Plan, supervise

_PLANNER, _SIMULATOR = "msafe_runtime.wear.plan", "msafe_trainer.session.home.plan"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("config", nargs="?", type=Path, metavar="CONFIG", help="a TOML file, as deploy/wear.toml")
    add("--seconds", type=float, default=math.inf, metavar="S", help="stop after S seconds")
    add("--out", type=Path, metavar="DIR", help="with --simulate: keep its files here")
    add("--qr", type=Path, metavar="FILE.png", help="with --pair: also save the QR image")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--simulate", action="store_true", help="with a simulated wearer and hand, and no CONFIG")
    add("--check", action="store_true", help="check the config and each device, then exit")
    add("--pair", nargs="?", const="", metavar="NAME", help="show a code that admits one phone")
    add("--phones", action="store_true", help="list the paired phones")
    add("--revoke", metavar="NAME", help="shut out that phone, or all")


def run(arguments: argparse.Namespace) -> int:
    if arguments.simulate == bool(arguments.config):
        raise MsafeError("give either a CONFIG, or --simulate to try it without hardware")
    if arguments.out and not arguments.simulate:
        raise MsafeError("--out goes with --simulate. A config names its own data_dir")
    if arguments.qr and arguments.pair is None:
        raise MsafeError("--qr goes with --pair")
    if not arguments.seconds > 0:
        raise MsafeError("--seconds must be above zero")
    # These are imported here, so that the supervisor does not carry their libraries all day.
    if arguments.check:
        from msafe_runtime.wear.check import check

        return check(arguments.config)
    if arguments.phones or arguments.pair is not None or arguments.revoke is not None:
        from msafe_runtime.wear.phones import manage

        manage(arguments)
        return 0
    with ExitStack() as stack:
        plan = _simulated(arguments.out, stack) if arguments.simulate else None
        _serve(plan or _ask(_PLANNER, arguments.config), arguments.seconds)
    return 0


def _simulated(out: Path | None, stack: ExitStack) -> Plan:
    """Its sockets and its LSL session are private, so that it can reach no real hand."""
    scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="msafe-"))
    os.environ |= {"RUNTIME_DIRECTORY": scratch, SESSION_VARIABLE: f"wear-{os.urandom(6).hex()}"}
    return _ask(_SIMULATOR, out or Path(scratch))


def _ask(planner: str, path: Path) -> Plan:
    done = subprocess.run([sys.executable, "-P", "-m", planner, path], stdout=subprocess.PIPE)
    if done.returncode:
        raise MsafeError(f"reading the config ended with status {done.returncode}")
    answer = json.loads(done.stdout.splitlines()[-1])
    if isinstance(answer, str):
        raise MsafeError(printable(answer))
    parts, *rest = answer
    return Plan([Part(*fields) for fields in parts], *rest)


def _serve(plan: Plan, seconds: float) -> None:
    print("\n".join(map(printable, plan.notes)), flush=True)
    stops: list[bool] = []
    platforms.on_stop(lambda: stops.append(True))
    end_at = platforms.monotonic() + seconds
    with background_log():
        supervise(plan, lambda: not stops and platforms.monotonic() < end_at)
