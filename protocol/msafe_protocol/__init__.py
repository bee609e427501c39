"""What the trainer, the daemon and bridges share: the model file and the wire.

The names in `__all__` are the public API. protocol/README.md shows them in use.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from msafe_protocol.client import FeedbackSender, Subscriber
    from msafe_protocol.errors import MsafeError
    from msafe_protocol.keys import ClientKeys
    from msafe_protocol.modelfile import load_model
    from msafe_protocol.remote import Remote
    from msafe_protocol.wire import Command, Reply, Status

__all__ = [
    "ClientKeys",
    "Command",
    "FeedbackSender",
    "MsafeError",
    "Remote",
    "Reply",
    "Status",
    "Subscriber",
    "load_model",
]

# Imported on first use, so that training does not load ZeroMQ, nor a bridge the model's schema.
_HOMES = {
    "ClientKeys": "keys",
    "Command": "wire",
    "FeedbackSender": "client",
    "MsafeError": "errors",
    "Remote": "remote",
    "Reply": "wire",
    "Status": "wire",
    "Subscriber": "client",
    "load_model": "modelfile",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in _HOMES:
            return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
        if name.isidentifier() and find_spec(f"{__name__}.{name}"):
            return import_module(f"{__name__}.{name}")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
