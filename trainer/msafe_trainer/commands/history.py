"""List a model's calibrations, drop one of them, or strip them all for a compact model to share."""

import argparse
import json
import logging
from pathlib import Path

from msafe_protocol.errors import MsafeError
from msafe_protocol.modelfile import load_model, save_model
from msafe_runtime.text import printable
from msafe_trainer.commands.outputs import check_model_output
from msafe_trainer.report.history import history_facts, history_lines
from msafe_trainer.report.summary import summarise
from msafe_trainer.report.text import joined


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=Path, metavar="MODEL")
    change = parser.add_mutually_exclusive_group()
    change.add_argument(
        "--drop", type=int, metavar="N", help="refit the model without calibration N"
    )
    change.add_argument(
        "--strip", action="store_true", help="keep the decoder, and leave out the history"
    )
    parser.add_argument("-o", "--output", type=Path, metavar="MODEL", help="the model to write")
    parser.add_argument("--json", action="store_true", help="print the calibrations as JSON")


def run(arguments: argparse.Namespace) -> int:
    model, output, lines = load_model(arguments.model), arguments.output, []
    if (arguments.strip or arguments.drop is not None) != bool(output):
        raise MsafeError("--drop and --strip write a new model. Give one of them, and -o MODEL.")
    if output:
        from msafe_trainer.training.editing import drop_calibration, strip_history

        # Neither can be undone, so the model that was given stays.
        check_model_output(output, [arguments.model])
        if arguments.strip:
            model = strip_history(model)
        else:
            result = drop_calibration(model, arguments.drop)
            model, lines = result.model, [*summarise(result).splitlines(), ""]
            if arguments.json and not result.fit_to_wear:
                logging.warning("warning: this model is not fit to wear; see `msafe inspect`")
        save_model(model, output)
        logging.info("Wrote %s", printable(str(output)))
    facts = {"calibrations": history_facts(model)}
    print(json.dumps(facts) if arguments.json else joined([*lines, *history_lines(model)]))
    return 0
