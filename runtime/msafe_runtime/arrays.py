"""Names for array types. Shapes are given in docstrings."""

from collections.abc import Callable
from functools import partial
from struct import Struct
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.intp]
Bools: TypeAlias = NDArray[np.bool_]


def filler(array: Floats) -> Callable[..., None]:
    """A function that overwrites a contiguous array with its arguments.

    A control step starts with cold caches, where each kind of numpy call costs as much as a hundred
    Python operations. So short vectors stay lists, and only matrix products go through numpy.
    """
    return partial(Struct(f"{array.size}d").pack_into, array.data.cast("B"), 0)
