"""Select the electrodes worth building into a socket, fit their kernels, and write a model."""

import argparse
import json
import logging
import shlex
from dataclasses import replace
from pathlib import Path

from msafe_protocol.modelfile import is_model_file, load_model, save_model
from msafe_runtime.text import printable
from msafe_trainer.commands.outputs import check_output, check_replaceable
from msafe_trainer.matching import inputs_of
from msafe_trainer.method.options import add_method_options, given_method_options
from msafe_trainer.progress import Progress, progress_bar, silent
from msafe_trainer.readers import ReadOptions, add_reader_options, load_for_model, load_with_options
from msafe_trainer.recording import Recording
from msafe_trainer.result import TrainingResult
from msafe_trainer.summary import summarise, training_facts
from msafe_trainer.training import train


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE", help="recordings")
    parser.add_argument(
        "-o", "--output", required=True, type=Path, metavar="MODEL", help="the model to write"
    )
    parser.add_argument("--report", type=Path, metavar="FILE.html", help="also write a report")
    parser.add_argument("--json", action="store_true", help="print the summary as JSON")
    add_reader_options(parser)
    add_training_arguments(parser)


def add_training_arguments(parser: argparse.ArgumentParser) -> None:
    """The options that `train` and `calibrate` share."""
    group = parser.add_argument_group("training")
    group.add_argument(
        "--preset",
        choices=("default", "paper"),
        default="default",
        help="paper is the published protocol, with none of msafe's additions",
    )
    group.add_argument(
        "--signal", choices=("raw", "envelope"), help="what the EMG is (default: detected)"
    )
    group.add_argument(
        "--max-sensors", type=int, metavar="N", help="at most this many over all joints"
    )
    for flag, text in (("--require", "must be kept"), ("--exclude", "may not be used")):
        group.add_argument(
            flag, action="append", default=[], metavar="NAMES", help=f"channels that {text}"
        )
    group.add_argument(
        "--on-relax",
        choices=("return", "hold"),
        help="when the muscles relax, return to rest (the default) or hold the position",
    )
    group.add_argument(
        "--from",
        dest="previous",
        type=Path,
        metavar="MODEL",
        help="recalibrate this model: keep its sensors and refit its kernels",
    )
    add_method_options(parser)


def train_from_arguments(
    recording: Recording, arguments: argparse.Namespace, progress: Progress = silent
) -> TrainingResult:
    return train(
        recording,
        preset=arguments.preset,
        signal=arguments.signal,
        max_sensors=arguments.max_sensors,
        require=arguments.require,
        exclude=arguments.exclude,
        on_relax=arguments.on_relax,
        previous=arguments.previous and load_model(arguments.previous),
        progress=progress,
        **given_method_options(arguments),
    )


def run(arguments: argparse.Namespace) -> int:
    output, report = arguments.output, arguments.report
    check_output(output, arguments.files)
    if output.suffix != ".msafe" and not is_model_file(output):
        check_replaceable(output, "a model")
    if report:
        check_output(report, [*arguments.files, output, *filter(None, [arguments.previous])])
        if report.suffix not in (".html", ".htm"):
            check_replaceable(report, "a report", rb"<!doctype html>")

    options = ReadOptions.from_arguments(arguments)
    if arguments.previous:
        inputs = inputs_of(load_model(arguments.previous))
        recording = load_for_model(arguments.files, inputs, options)
    else:
        recording = load_with_options(arguments.files, options)
    with progress_bar("Training") as progress:
        result = train_from_arguments(recording, arguments, progress)

    save_model(result.model, output)
    print(json.dumps(training_facts(result)) if arguments.json else summarise(result), flush=True)
    logging.info("Wrote %s", printable(str(output)))
    if arguments.json and not result.fit_to_wear:
        logging.warning("warning: this model is not fit to wear; see `warnings` for the cause")
    if report:
        from msafe_trainer.report import write_report

        write_report(replace(result, command=shlex.join(["msafe", *arguments.words])), report)
        logging.info("Wrote %s", printable(str(report)))
    return 0
