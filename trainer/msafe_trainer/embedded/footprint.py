"""What the library takes of a board, worked out without a compiler."""

from dataclasses import dataclass

import numpy as np

from msafe_trainer.embedded.constants import Constants
from msafe_trainer.embedded.literals import size_of

# Upper bounds from gcc -O2 for a Cortex-M4F, with what it takes from newlib. The tests hold them.
_CODE_BYTES, _RAW_CODE_BYTES = 13_500, 4_000
_FRAME_BYTES = 600
# A state-variable section has five multiplications.
_SECTION = 5


@dataclass(frozen=True)
class Footprint:
    """The constants and the state are exact; code and stack are estimates.

    multiply_adds, libm_calls: per control step, for the law. The electrode checks mostly compare.
    """

    constant_bytes: int
    flash_bytes: int
    state_bytes: int
    ram_bytes: int
    multiply_adds: int
    libm_calls: int


def footprint_of(constants: Constants) -> Footprint:
    n, law = constants.sizes, constants.law
    named = {name: value for part in constants.tables.values() for name, value in part.items()}
    filters = _SECTION * ((n["SECTIONS"] + n["DETAIL"]) * n["STEP_SAMPLES"] + 1)
    multiply_adds = (
        n["SENSORS"] * (filters + n["MOMENTS"] * n["WINDOW"])
        + n["PAIRS"] * n["STEP_SAMPLES"]
        + sum(np.size(named.get(name, ())) for name in ("NETWORK", "FAMILIAR"))
        + law.multiply_adds
    )
    # The filtered samples and the network's values are not on the stack at the same time.
    filtered = n["STEP_SAMPLES"] * (n["SENSORS"] if n["DETAIL"] else n["RAW"])
    working = n["COLUMNS"] + 4 * n["SENSORS"] + max(filtered, 2 * np.max(named.get("WIDEST", 0)))
    tables, state = size_of(constants.tables), 4 * (_state_words(n) + law.state_words)
    ram = state + _FRAME_BYTES + 4 * int(working)
    flash = tables + _CODE_BYTES + n["RAW"] * _RAW_CODE_BYTES
    return Footprint(tables, flash, state, ram, int(multiply_adds), law.libm_calls)


def _state_words(n: dict[str, int]) -> int:
    """`msafe_state`, as c/msafe_state.h lays it out, but for what the law adds."""
    filters, electrode = 3 + n["RAW"] + 2 * (n["SECTIONS"] + n["DETAIL"]), 15 - n["RAW"]
    sensor = n["HISTORY"] + filters + electrode + n["WINDOW"] + n["MOMENTS"] + 3
    interference = n["RAW"] * (n["SENSORS"] + n["SLOPES"] + 12)
    return n["SENSORS"] * sensor + n["JOINTS"] * (n["TRAIL"] + 8) + interference + 20
