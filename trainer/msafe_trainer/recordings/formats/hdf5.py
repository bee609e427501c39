"""HDF5 files: MATLAB's version 7.3, OpenSignals' own layout, and any other named arrays."""

import io
import re
from contextlib import suppress
from typing import Any

import h5py
import numpy as np

from msafe_protocol.errors import MsafeError
from msafe_trainer.recordings.content.labels import names_emg
from msafe_trainer.recordings.content.limits import check_shape, check_values
from msafe_trainer.recordings.content.options import ReadOptions
from msafe_trainer.recordings.content.source import Role, Source, Stream, make_channels
from msafe_trainer.recordings.formats.mat import Found, from_found
from msafe_trainer.recordings.text.decoding import Content

_MAX_DEPTH = 6


def read(name: str, content: Content, options: ReadOptions) -> Source:
    with h5py.File(io.BytesIO(content), "r") as root:
        devices = {
            key: node
            for key, node in _members(root).items()
            if "sampling rate" in node.attrs and "raw" in _members(node)
        }
        if devices:
            streams = [
                _device(name if len(devices) == 1 else key, node) for key, node in devices.items()
            ]
            return Source(name, "OpenSignals HDF5", tuple(streams))
        is_matlab = content[:6] == b"MATLAB" or any(
            "MATLAB_class" in node.attrs for node in _members(root).values()
        )
        return from_found(
            name, "MAT v7.3" if is_matlab else "HDF5", dict(_variables(root)), options
        )


def _members(node: Any) -> dict[str, Any]:
    """A link to another file is not part of this recording."""
    keys = node if isinstance(node, h5py.Group) else ()
    return {k: node[k] for k in keys if isinstance(node.get(k, getlink=True), h5py.HardLink)}


def _device(name: str, device: Any) -> Stream:
    """Its analog channels, then its digital ones and its packet counter."""
    raw = _members(device["raw"])
    analog = sorted(set(raw) - {"nSeq"}, key=lambda key: int(re.sub(r"\D", "", key) or 0))
    columns = {key: raw[key] for key in analog} | _members(_members(device).get("digital"))
    columns |= {key: raw[key] for key in raw if key == "nSeq"}
    if any(node.external or node.is_virtual for node in columns.values()):
        raise MsafeError("its samples are kept in another file. Export it again")
    check_shape(len(columns), max(node.size for node in columns.values()))
    samples = min(node.size for node in columns.values())
    roles: list[Role] = [
        "emg" if names_emg(str(raw[key].attrs.get("sensor", ""))) else "signal" for key in analog
    ]
    roles += ["counter"] * (len(columns) - len(analog))
    values = np.array([np.ravel(node[()])[:samples] for node in columns.values()], np.float64)
    rate_hz = float(np.ravel(device.attrs["sampling rate"])[0])
    if not 1 <= rate_hz <= 1e6:
        raise ValueError(f"it states a rate of {rate_hz:g} Hz")
    return Stream(name, make_channels(list(columns), roles=roles), values, None, rate_hz)


def _variables(root: Any) -> Found:
    values = 0

    def walk(path: str, node: Any, depth: int) -> Found:
        nonlocal values
        kind = node.attrs.get("MATLAB_class", b"")
        if depth > _MAX_DEPTH or node.attrs.get("MATLAB_empty"):
            return
        # Outside MATLAB, a rate or a list of labels is mostly an attribute.
        for key in node.attrs:
            if not key.startswith(("MATLAB_", "H5")):
                with suppress(OSError, TypeError, ValueError):
                    value = np.asarray(node.attrs[key])
                    if value.dtype.kind in "USO" or value.size == 1:
                        plain = value.astype(str) if value.dtype == object else value
                        yield f"{path}.{key}".lstrip("."), plain
        if isinstance(node, h5py.Group):
            for key, member in _members(node).items():
                if key[0] != "#":
                    yield from walk(f"{path}.{key}" if path else key, member, depth + 1)
            return
        if "MATLAB_object_decode" in node.attrs or node.external or node.is_virtual:
            yield path, None
            return
        values += node.size or 0
        check_values(values)
        array = np.asarray(node[()])
        if h5py.check_dtype(ref=node.dtype):
            items = [
                item
                for place, link in enumerate(array.ravel(), 1)
                for item in walk(f"{path}.{place}", root[link], depth + 1)
            ]
            texts = [a.ravel() for _, a in items if a is not None and a.dtype.kind == "U"]
            whole = items and len(texts) == len(items)
            yield from [(path, np.concatenate(texts))] if whole else items
        elif kind in (b"char", "char"):
            yield path, np.array(["".join(map(chr, row)) for row in np.atleast_2d(array.T)])
        elif array.dtype.names and array.dtype.names != ("real", "imag"):
            yield from ((f"{path}.{field}", array[field]) for field in array.dtype.names)
        else:
            yield path, array.astype(bytes) if h5py.check_string_dtype(node.dtype) else array

    yield from walk("", root, 0)
