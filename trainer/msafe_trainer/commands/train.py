"""Select the electrodes worth building into a socket, fit their kernels, and write a model."""

import argparse
import json
import logging
import shlex
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from msafe_protocol.errors import MsafeError
from msafe_protocol.modelfile import load_model, save_model
from msafe_runtime.text import printable
from msafe_trainer.commands.outputs import check_model_output, check_output, check_replaceable
from msafe_trainer.progress import progress_bar
from msafe_trainer.recordings.columns.model_inputs import ModelInputs
from msafe_trainer.recordings.content.options import ReadOptions, add_reader_options
from msafe_trainer.recordings.loading import load_for_model, load_with_options
from msafe_trainer.recordings.recording import Recording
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


def load_all_known(
    files: Sequence[Path], inputs: ModelInputs, options: ReadOptions, *, needed: bool
) -> Recording:
    """With every channel of the model, for its history. Unless they are needed, the sensors do."""
    own = load_for_model(files, inputs, options)
    try:
        wide = load_for_model(files, replace(inputs, sensors=inputs.channels), options)
    except MsafeError:
        if needed:
            raise
        return own
    # A faulty channel that the model does not read must not cut the recording short.
    return wide if needed or wide.duration_s >= own.duration_s else own


def run(arguments: argparse.Namespace) -> int:
    output, report = arguments.output, arguments.report
    check_model_output(output, arguments.files)
    if report:
        check_output(report, [*arguments.files, output, *filter(None, [arguments.previous])])
        if report.suffix not in (".html", ".htm"):
            check_replaceable(report, "a report", rb"<!doctype html>")
    elif arguments.layout:
        raise MsafeError("--layout is drawn in the report. Add --report FILE.html.")

    options = ReadOptions.from_arguments(arguments)
    if arguments.previous:
        inputs = inputs_of(load_model(arguments.previous))
        recording = load_all_known(arguments.files, inputs, options, needed=arguments.reselect)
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
    if arguments.json and result.recalibration and result.recalibration.spoiled:
        logging.warning("warning: %s", printable(result.recalibration.summary))
    elif arguments.json and not result.fit_to_wear:
        logging.warning("warning: this model is not fit to wear; see `warnings` for the cause")
    if report:
        from msafe_trainer.report.page import write_report

        result = replace(result, command=shlex.join(["msafe", *arguments.words]))
        write_report(result, report, files=arguments.files)
        logging.info("Wrote %s", printable(str(report)))
    return 0
