"""Decode a recording as the daemon would, and write one CSV row per control step."""

import argparse
from pathlib import Path

from msafe_protocol.modelfile import load_model
from msafe_trainer.commands.outputs import check_output, check_replaceable, warn
from msafe_trainer.judging.prediction import predict, write_prediction
from msafe_trainer.recordings.content.options import ReadOptions, add_reader_options
from msafe_trainer.recordings.loading import load_for_model
from msafe_trainer.signals.matching import inputs_of

_PREDICTION = rb'time(,[^\n,]*_(velocity|position|acceleration)"?|,grasp|,"[^\n]*")+\r?\n'


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=Path, metavar="MODEL")
    parser.add_argument(
        "files", nargs="+", type=Path, metavar="FILE", help="a recording, or its EMG and movement"
    )
    parser.add_argument(
        "--position",
        choices=("measured", "integrated"),
        default="integrated",
        help="take the position from the file, or integrate the output as when worn (the default)",
    )
    parser.add_argument(
        "-o", "--output", required=True, type=Path, metavar="OUT.csv", help="the file to write"
    )
    add_reader_options(parser)


def run(arguments: argparse.Namespace) -> int:
    check_output(arguments.output, [arguments.model, *arguments.files])
    check_replaceable(arguments.output, "a prediction", _PREDICTION)
    model = load_model(arguments.model)
    options = ReadOptions.from_arguments(arguments)
    recording = load_for_model(arguments.files, inputs_of(model), options, causal=True)
    prediction = predict(model, recording, arguments.position)
    warn([*recording.notes, *prediction.notes])
    write_prediction(prediction, arguments.output)
    return 0
