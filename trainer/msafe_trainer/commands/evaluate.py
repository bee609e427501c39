"""Score a model on recordings with movement, beside a plain linear decoder."""

import argparse
import json
from contextlib import suppress
from pathlib import Path

from msafe_protocol.errors import MsafeError
from msafe_protocol.modelfile import load_model
from msafe_trainer.commands.outputs import warn
from msafe_trainer.judging.baseline import plain_weights
from msafe_trainer.judging.evaluate import evaluate_apart
from msafe_trainer.recordings.content.options import ReadOptions, add_reader_options
from msafe_trainer.recordings.loading import load_for_model
from msafe_trainer.report.summary import joint_facts, summarise_evaluation
from msafe_trainer.signals.fingerprints import stored_fingerprints
from msafe_trainer.signals.matching import inputs_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=Path, metavar="MODEL")
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE", help="recordings")
    parser.add_argument("--json", action="store_true", help="print the scores as JSON")
    add_reader_options(parser)


def run(arguments: argparse.Namespace) -> int:
    model, options = load_model(arguments.model), ReadOptions.from_arguments(arguments)
    own = wide = load_for_model(arguments.files, inputs_of(model), options)
    # Read apart, so that a missing or faulty unused channel costs only the plain decoder's score.
    plain, marked = plain_weights(model), [each.label for each in stored_fingerprints(model)]
    wanted = {*(plain.channels if plain else ()), *marked}
    if wanted - {*model.labels}:
        labels = [label for label in model.channels if label in wanted]
        with suppress(MsafeError):
            wide = load_for_model(arguments.files, inputs_of(model, labels), options)
    result = evaluate_apart(model, own, wide)
    warn(result.notes)
    facts = {
        "held_out": result.held_out,
        "fit_to_wear": result.fit_to_wear,
        "unfamiliar": result.unfamiliar,
        "joints": joint_facts(result.joints),
        "steering": result.steering and result.steering.as_json(),
        "notes": result.notes,
    }
    print(json.dumps(facts) if arguments.json else summarise_evaluation(result))
    return 0
