"""The runtime's subcommands: name → (module, summary)."""

import argparse
from collections.abc import Iterator, Mapping

COMMANDS = {
    name: (f"{__name__}.{name}", summary)
    for name, summary in {
        "wear": "run the amplifier, the daemon, the hand and the wearer's page from one file",
        "acquire": "stream an amplifier over LSL: a serial port, Delsys Trigno or BrainFlow",
        "run": "decode a live LSL stream and publish joint velocity",
        "bridge": "drive a hand from a daemon: the Ability Hand, LSL or a serial port",
        "remote": "lock, release, slow or recalibrate a running daemon's hand",
        "listen": "print the commands that a daemon publishes",
        "doctor": "check liblsl, list streams, and say whether a model fits one",
        "keygen": "make a CURVE key pair for a daemon or a bridge",
    }.items()
}


def add_kinds(
    parser: argparse.ArgumentParser, metavar: str, kinds: Mapping[str, type]
) -> Iterator[tuple[str, argparse.ArgumentParser]]:
    """A parser for each kind of device, described by its class's docstring. It sets `kind`."""
    choices = parser.add_subparsers(dest="kind", metavar=metavar, required=True)
    for name, kind in kinds.items():
        text = kind.__doc__ or name
        summary = text.splitlines()[0]
        yield name, choices.add_parser(name, help=summary, description=text, allow_abbrev=False)
