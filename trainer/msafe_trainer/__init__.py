"""Train and score models from Python. These names are the whole public API of the package."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from msafe_protocol.errors import MsafeError
    from msafe_protocol.modelfile import load_model, save_model
    from msafe_trainer.judging.evaluate import evaluate
    from msafe_trainer.judging.prediction import predict
    from msafe_trainer.notebook.closed_loop import target_test
    from msafe_trainer.notebook.lda import LDA
    from msafe_trainer.notebook.regressor import Regressor
    from msafe_trainer.notebook.streaming import Decoder
    from msafe_trainer.notebook.surfaces import kernels
    from msafe_trainer.recordings.arrays import from_arrays
    from msafe_trainer.recordings.loading import load_recording as load
    from msafe_trainer.report.page import write_report
    from msafe_trainer.training.editing import drop_calibration, strip_history
    from msafe_trainer.training.train import train

__all__ = [
    "LDA",
    "Decoder",
    "MsafeError",
    "Regressor",
    "drop_calibration",
    "evaluate",
    "from_arrays",
    "kernels",
    "load",
    "load_model",
    "predict",
    "save_model",
    "strip_history",
    "target_test",
    "train",
    "write_report",
]

# Imported on first use, so that each command pays only for what it needs.
_HOMES = {
    "Decoder": "msafe_trainer.notebook.streaming:Decoder",
    "LDA": "msafe_trainer.notebook.lda:LDA",
    "MsafeError": "msafe_protocol.errors:MsafeError",
    "Regressor": "msafe_trainer.notebook.regressor:Regressor",
    "drop_calibration": "msafe_trainer.training.editing:drop_calibration",
    "evaluate": "msafe_trainer.judging.evaluate:evaluate",
    "from_arrays": "msafe_trainer.recordings.arrays:from_arrays",
    "kernels": "msafe_trainer.notebook.surfaces:kernels",
    "load": "msafe_trainer.recordings.loading:load_recording",
    "load_model": "msafe_protocol.modelfile:load_model",
    "predict": "msafe_trainer.judging.prediction:predict",
    "save_model": "msafe_protocol.modelfile:save_model",
    "strip_history": "msafe_trainer.training.editing:strip_history",
    "target_test": "msafe_trainer.notebook.closed_loop:target_test",
    "train": "msafe_trainer.training.train:train",
    "write_report": "msafe_trainer.report.page:write_report",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module, attribute = _HOMES[name].split(":")
    found = getattr(import_module(module), attribute)
    if not isinstance(found, type):
        from msafe_trainer.notebook.calls import public

        found = public(found, name)
    return globals().setdefault(name, found)


def __dir__() -> list[str]:
    return __all__
