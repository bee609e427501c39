"""Train and score models from Python. These names are the whole public API of the package."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from msafe_protocol.errors import MsafeError
    from msafe_protocol.modelfile import load_model, save_model
    from msafe_trainer.evaluation import evaluate
    from msafe_trainer.prediction import predict
    from msafe_trainer.readers import from_arrays
    from msafe_trainer.readers import load_recording as load
    from msafe_trainer.report import write_report
    from msafe_trainer.training import train

__all__ = [
    "MsafeError",
    "evaluate",
    "from_arrays",
    "load",
    "load_model",
    "predict",
    "save_model",
    "train",
    "write_report",
]

# Imported on first use, so that each command pays only for what it needs.
_HOMES = {
    "MsafeError": "msafe_protocol.errors:MsafeError",
    "evaluate": "msafe_trainer.evaluation:evaluate",
    "from_arrays": "msafe_trainer.readers:from_arrays",
    "load": "msafe_trainer.readers:load_recording",
    "load_model": "msafe_protocol.modelfile:load_model",
    "predict": "msafe_trainer.prediction:predict",
    "save_model": "msafe_protocol.modelfile:save_model",
    "train": "msafe_trainer.training:train",
    "write_report": "msafe_trainer.report:write_report",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module, attribute = _HOMES[name].split(":")
    return getattr(import_module(module), attribute)


def __dir__() -> list[str]:
    return __all__
