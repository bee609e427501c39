"""Select the electrodes worth building into a socket, fit their kernels, and write a model."""

import argparse
import json
import logging
import shlex
from dataclasses import replace
from pathlib import Path

from msafe_protocol.errors import MsafeError
from msafe_protocol.modelfile import is_model_file, load_model, save_model
from msafe_runtime.text import printable
from msafe_trainer.commands.outputs import check_output, check_replaceable
from msafe_trainer.progress import progress_bar
from msafe_trainer.recordings.content.options import ReadOptions, add_reader_options
from msafe_trainer.recordings.loading import load_for_model, load_with_options
from msafe_trainer.report.layout import add_layout_argument, read_layout, with_drawing
from msafe_trainer.report.summary import summarise, training_facts
from msafe_trainer.signals.matching import inputs_of
from msafe_trainer.training.options import add_training_arguments, train_from_arguments


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE", help="recordings")
    parser.add_argument(
        "-o", "--output", required=True, type=Path, metavar="MODEL", help="the model to write"
    )
    parser.add_argument("--report", type=Path, metavar="FILE.html", help="also write a report")
    parser.add_argument("--json", action="store_true", help="print the summary as JSON")
    add_layout_argument(parser)
    add_reader_options(parser)
    add_training_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    output, report = arguments.output, arguments.report
    check_output(output, arguments.files)
    if output.suffix != ".msafe" and not is_model_file(output):
        check_replaceable(output, "a model")
    if report:
        check_output(report, [*arguments.files, output, *filter(None, [arguments.previous])])
        if report.suffix not in (".html", ".htm"):
            check_replaceable(report, "a report", rb"<!doctype html>")
    elif arguments.layout:
        raise MsafeError("--layout is drawn in the report. Add --report FILE.html.")

    options = ReadOptions.from_arguments(arguments)
    if arguments.previous:
        inputs = inputs_of(load_model(arguments.previous))
        recording = load_for_model(arguments.files, inputs, options)
        if arguments.reselect:
            recording = load_for_model(
                arguments.files, replace(inputs, sensors=inputs.channels), options
            )
    else:
        recording = load_with_options(arguments.files, options)
    layout = None
    if arguments.layout:
        channels = inputs.channels if arguments.previous else recording.chosen or recording.channels
        layout = read_layout(arguments.layout, channels)
    with progress_bar("Training") as progress:
        result = train_from_arguments(recording, arguments, progress)
    result = replace(result, model=with_drawing(result.model, layout, {}))

    save_model(result.model, output)
    print(json.dumps(training_facts(result)) if arguments.json else summarise(result), flush=True)
    logging.info("Wrote %s", printable(str(output)))
    if arguments.json and not result.fit_to_wear:
        logging.warning("warning: this model is not fit to wear; see `warnings` for the cause")
    if report:
        from msafe_trainer.report.page import write_report

        result = replace(result, command=shlex.join(["msafe", *arguments.words]))
        write_report(result, report, files=arguments.files)
        logging.info("Wrote %s", printable(str(report)))
    return 0
