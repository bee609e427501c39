"""Score a model on recordings, by what its control law is meant to do."""

from msafe_protocol.model import Model
from msafe_trainer.judging.evidence import Evaluation
from msafe_trainer.laws import law_module
from msafe_trainer.recordings.recording import Recording


def evaluate(model: Model, recording: Recording) -> Evaluation:
    """Score the model on a recording with movement. The plain decoder needs all its channels."""
    return evaluate_apart(model, recording, recording)


def evaluate_apart(model: Model, recording: Recording, for_plain: Recording) -> Evaluation:
    evaluation: Evaluation = law_module("judging", model.control).evaluate(
        model, recording, for_plain
    )
    return evaluation
