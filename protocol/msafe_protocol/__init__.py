"""What the trainer, the daemon and bridges share: the model file and the wire.

The names in `__all__` are the public API. protocol/README.md shows them in use.
"""

from msafe_protocol.client import FeedbackSender, Subscriber
from msafe_protocol.errors import MsafeError
from msafe_protocol.keys import ClientKeys
from msafe_protocol.modelfile import load_model
from msafe_protocol.wire import Command, Status

__all__ = [
    "ClientKeys",
    "Command",
    "FeedbackSender",
    "MsafeError",
    "Status",
    "Subscriber",
    "load_model",
]
