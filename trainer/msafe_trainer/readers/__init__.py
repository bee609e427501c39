"""Recordings from the files that labs have, and from arrays."""

from msafe_trainer.readers.arrays import from_arrays
from msafe_trainer.readers.description import Description, describe
from msafe_trainer.readers.loading import (
    load_for_model,
    load_recording,
    load_signals,
    load_with_options,
)
from msafe_trainer.readers.options import ReadOptions, add_reader_options
from msafe_trainer.readers.sensors import ModelInputs

__all__ = [
    "Description",
    "ModelInputs",
    "ReadOptions",
    "add_reader_options",
    "describe",
    "from_arrays",
    "load_for_model",
    "load_recording",
    "load_signals",
    "load_with_options",
]
