"""MATLAB files up to version 7. Version 7.3 is HDF5."""

import io
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from msafe_trainer.recordings.content.labels import tidy
from msafe_trainer.recordings.content.limits import check_values
from msafe_trainer.recordings.content.options import ReadOptions
from msafe_trainer.recordings.content.source import Source
from msafe_trainer.recordings.formats.biopatrec import read_session
from msafe_trainer.recordings.formats.variables import from_variables
from msafe_trainer.recordings.text.decoding import Content

Found = Iterator[tuple[str, NDArray[Any] | None]]

_OPAQUE = "it is a MATLAB object, such as a table; save it as a matrix (table2array)"


def read(name: str, content: Content, options: ReadOptions) -> Source:
    return from_found(name, "MAT", dict(_from_classic(io.BytesIO(content))), options)


def from_found(
    name: str, kind: str, found: Mapping[str, NDArray[Any] | None], options: ReadOptions
) -> Source:
    variables = {path: array for path, array in found.items() if array is not None}
    if session := read_session(name, kind, variables):
        return session
    source = from_variables(name, kind, variables, options)
    opaque = [(tidy(path), _OPAQUE) for path in found if path not in variables]
    return replace(source, skipped=(*source.skipped, *opaque))


def _from_classic(file: io.BytesIO) -> Found:
    from scipy.io import loadmat, whosmat

    check_values(sum(math.prod(shape) for _, shape, _ in whosmat(file)))
    for key, value in loadmat(file, simplify_cells=True).items():
        if not key.startswith("__"):
            yield from _flatten(key, value)


def _flatten(path: str, value: Any) -> Found:
    if type(value).__name__ in ("MatlabOpaque", "MatlabFunction", "MatlabObject"):
        yield path, None
    elif isinstance(value, dict):
        for key, item in value.items():
            yield from _flatten(f"{path}.{key}", item)
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        items = value if isinstance(value, list) else list(value.ravel())
        if all(isinstance(item, str) for item in items):
            yield path, np.array(items, dtype=str)
        else:
            for place, item in enumerate(items, 1):
                yield from _flatten(f"{path}.{place}", item)
    else:
        yield path, np.asarray(value)
