"""What `msafe inspect` says about a recording."""

import os

from pydantic import BaseModel

from msafe_trainer.readers.loading import load_signals
from msafe_trainer.readers.options import ReadOptions


class Description(BaseModel):
    path: str
    channels: tuple[str, ...]

    def text(self) -> str:
        return f"{self.path}: {', '.join(self.channels)}"


def describe(path: str | os.PathLike[str], options: ReadOptions | None = None) -> Description:
    return Description(path=os.fspath(path), channels=load_signals(path, options).channels)
