"""Grasps as numbers, for a receiver that takes no names."""

import argparse
from collections.abc import Sequence

from msafe_protocol.errors import MsafeError
from msafe_runtime.bridges.rules import Order


def add_grasps_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--grasps",
        metavar="NAMES",
        help="also send the grasp, as its place from 1 in this list, or 0 for none",
    )


class GraspNumbers:
    """listed: the names, separated by commas; None for the daemon's own order."""

    def __init__(self, listed: str | None) -> None:
        self._names = [] if listed is None else [name.strip() for name in listed.split(",")]
        if not all(self._names) or len(set(self._names)) < len(self._names):
            raise MsafeError(f"--grasps must name each grasp once, as in power,key, not {listed!r}")

    def check(self, grasps: Sequence[str]) -> None:
        if self._names and (missing := [name for name in grasps if name not in self._names]):
            raise MsafeError(f"the model has the grasp {missing[0]!r}. Add it to --grasps")

    def of(self, order: Order) -> int:
        names = self._names or order.grasps
        return names.index(order.grasp) + 1 if order.grasp in names else 0
