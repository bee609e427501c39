"""The `msafe` command. It imports only the subcommand that was asked for.

A subcommand is a module with `add_arguments(parser)` and `run(arguments) -> int`. Its docstring is
the description in `--help`.
"""

import argparse
import gc
import logging
import os
import sys
from collections.abc import Mapping, Sequence
from importlib import import_module

from msafe_runtime.commands import COMMANDS
from msafe_runtime.platforms import expand_wildcards, is_closed_output, print_safely

BAD_INPUT = 2
INTERRUPTED = 130
BROKEN_PIPE = 141


def _all_commands() -> Mapping[str, tuple[str, str]]:
    from importlib.metadata import distribution

    commands: dict[str, tuple[str, str]] = {}
    for plugin in distribution("msafe").entry_points.select(group="msafe.commands"):
        commands |= plugin.load()
    return commands | COMMANDS


def _overview(commands: Mapping[str, tuple[str, str]]) -> argparse.ArgumentParser:
    from importlib.metadata import version

    parser = argparse.ArgumentParser(
        prog="msafe",
        description="Myoelectric prosthesis control. Research software, not a medical device.",
        epilog="Start with `msafe demo`. `msafe COMMAND --help` lists a command's options.",
    )
    parser.add_argument("--version", action="version", version=f"msafe {version('msafe')}")
    choices = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, (_, summary) in commands.items():
        choices.add_parser(name, help=summary)
    return parser


def main(words: Sequence[str] | None = None, module: str | None = None) -> int:
    """module: run this one, instead of the subcommand that the first word names."""
    # Our matrices are small: BLAS threads only add start-up time, memory and run-to-run rounding.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    print_safely()
    name, *options = (sys.argv[1:] if words is None else words) or ["--help"]
    if module is None:
        commands = COMMANDS if name in COMMANDS else _all_commands()
        if name not in commands:
            _overview(commands).parse_args([name])
        module = commands[name][0]

    logging.basicConfig(format="%(message)s", level=logging.INFO)
    try:
        if words is None:
            preload(module)
        return _run(name, module, options)
    except KeyboardInterrupt:
        return INTERRUPTED
    except OSError as error:
        if not is_closed_output(error):
            raise
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return BROKEN_PIPE


def preload(module: str) -> None:
    """Imports make many objects and no garbage. Collecting them, now and at exit, takes 0.1 s."""
    gc.disable()
    import_module(module)
    gc.freeze()
    gc.enable()


def _run(name: str, module: str, options: Sequence[str]) -> int:
    from msafe_protocol.errors import MsafeError

    command = import_module(module)
    parser = argparse.ArgumentParser(
        prog=f"msafe {name}", description=command.__doc__, allow_abbrev=False
    )
    parser.set_defaults(words=(name, *options))
    command.add_arguments(parser)
    try:
        arguments = parser.parse_args(options)
        if "files" in arguments:
            arguments.files = expand_wildcards(arguments.files)
        return int(command.run(arguments))
    except MsafeError as error:
        print(f"msafe {name}: {error}", file=sys.stderr)
        return BAD_INPUT
