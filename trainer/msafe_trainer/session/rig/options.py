"""The command-line options that the session's commands share."""

import argparse
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

from msafe_protocol.client import Subscriber
from msafe_protocol.errors import MsafeError
from msafe_protocol.keys import ClientKeys
from msafe_protocol.modelfile import load_model
from msafe_runtime import lsl
from msafe_runtime.commands.client_options import add_key_arguments, keys_from
from msafe_runtime.motions import MOTIONS
from msafe_runtime.settings import DEFAULT_ENDPOINT
from msafe_trainer.processes import running_daemon
from msafe_trainer.session.page.server import DEFAULT_PORT
from msafe_trainer.session.rig.habits import USUAL, Habits

if TYPE_CHECKING:
    from msafe_trainer.session.rig.wearer import Wearer

SIMULATED_STREAM = "simulated-wearer"
_ANSWER_S = 5.0


def add_page_arguments(parser: argparse.ArgumentParser, *, has_steps: bool) -> None:
    add = parser.add_argument_group("the page").add_argument
    add("--port", type=int, help=f"on 127.0.0.1 (default: {DEFAULT_PORT}, or any if that is taken)")
    add("--no-browser", action="store_true", help="only print the page's address")
    add(
        "--draw",
        action="append",
        default=[],
        metavar="JOINT=MOTION",
        help=f"draw a joint as one of {', '.join(MOTIONS)} (default: by its name); repeatable",
    )
    if has_steps:
        add(
            "--unattended",
            action="store_true",
            help="open no browser, start without a button press, and exit when done",
        )


def add_source_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--stream", metavar="NAME", help="the LSL stream that carries the EMG")
    add("--simulate", action="store_true", help="let a simulated wearer make the EMG")
    lsl.add_network_argument(parser)


def add_daemon_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("endpoint", nargs="?", help=f"where the daemon publishes (default {DEFAULT_ENDPOINT})")
    add("--model", help="start a daemon for this model, which moves only the drawn hand")
    add_source_arguments(parser)
    add_key_arguments(parser)


def stream_name(arguments: argparse.Namespace) -> str:
    if not (arguments.stream or arguments.simulate):
        raise MsafeError(
            "name the EMG with --stream NAME (`msafe doctor` lists streams), or try --simulate"
        )
    return str(arguments.stream or SIMULATED_STREAM)


@dataclass(frozen=True)
class Source:
    """The LSL stream of a session's EMG."""

    name: str
    simulated: bool
    network: bool
    habits: Habits = USUAL

    @contextmanager
    def worn(self, seed: int) -> Iterator["Wearer | None"]:
        """The simulated wearer, if there is to be one, streaming while the block lasts."""
        if not self.simulated:
            yield None
            return
        # The simulator brings in scipy, which a plain monitor should not wait for.
        from msafe_trainer.session.rig.wearer import Wearer, streaming

        lsl.library(self.network)
        with streaming(Wearer(seed, self.habits), self.name) as wearer:
            yield wearer


@dataclass(frozen=True)
class Link:
    """How to reach the daemon. `check` raises if it is our own and has died.

    stream: the EMG stream, if we started the daemon or the wearer.
    """

    endpoint: str
    keys: ClientKeys | None
    wearer: "Wearer | None"
    stream: str
    check: Callable[[], None]


@contextmanager
def linked(arguments: argparse.Namespace, seed: int = 0, habits: Habits = USUAL) -> Iterator[Link]:
    """The daemon that `add_daemon_arguments` describes, with whatever we must start for it."""
    keys = keys_from(arguments)
    if arguments.model and (arguments.endpoint or keys):
        raise MsafeError("give a running daemon's endpoint or --model, not both")
    if arguments.stream and not (arguments.model or arguments.simulate):
        raise MsafeError("--stream goes with --model or --simulate; a running daemon has its own")
    if arguments.endpoint and "://" not in arguments.endpoint:
        raise MsafeError(
            f"{arguments.endpoint!r} is no endpoint, such as {DEFAULT_ENDPOINT}. "
            "For a model file, use --model"
        )
    stream = stream_name(arguments) if arguments.model or arguments.simulate else ""
    source = Source(stream, arguments.simulate, arguments.lsl_network, habits)
    if arguments.model:
        with own_daemon(arguments.model, source, seed) as link:
            yield link
        return
    endpoint = arguments.endpoint or DEFAULT_ENDPOINT
    if source.simulated and not arguments.endpoint:
        _check_answers(endpoint, keys)
    with source.worn(seed) as wearer:
        yield Link(endpoint, keys, wearer, stream, lambda: None)


@contextmanager
def own_daemon(model_path: str | os.PathLike[str], source: Source, seed: int = 0) -> Iterator[Link]:
    """A daemon on a port that no prosthesis listens to."""
    model, flags = load_model(model_path), ["--lsl-network"] * source.network
    if source.simulated:
        from msafe_trainer.session.rig.wearer import check_can_wear

        check_can_wear(model)
        lsl.isolate()
        # This source is a Python loop on a machine that may be busy, not an amplifier.
        flags.append("--timeout-ms=500")
    with source.worn(seed) as wearer, running_daemon(model_path, source.name, *flags) as child:
        yield Link(child.endpoint, None, wearer, source.name, child.check)


def _check_answers(endpoint: str, keys: ClientKeys | None) -> None:
    """Who names neither a model nor a daemon has most likely forgotten the model."""
    with Subscriber(endpoint, keys) as subscriber:
        if subscriber.command(_ANSWER_S) is None:
            raise MsafeError(
                f"the simulated wearer needs a model, and no daemon answers at {endpoint}. Make "
                "one with `msafe calibrate --simulate -o fitting`, then add "
                "--model fitting/model.msafe"
            )
