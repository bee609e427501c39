"""The command-line form of training's options, which `train` and `calibrate` share."""

import argparse
from pathlib import Path

from msafe_protocol.model import CONTROLS
from msafe_protocol.modelfile import load_model
from msafe_trainer.judging.evidence import TrainingResult
from msafe_trainer.method.options import add_method_options, given_method_options
from msafe_trainer.progress import Progress, silent
from msafe_trainer.recordings.recording import Recording
from msafe_trainer.training.train import train


def add_training_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("training")
    group.add_argument(
        "--control",
        choices=CONTROLS,
        help="position: effort sets a pose (the default). velocity: contract to move and relax "
        "to stay, which is the one to wear",
    )
    group.add_argument(
        "--preset",
        choices=("default", "paper"),
        default="default",
        help="paper is the published protocol, with none of msafe's additions",
    )
    group.add_argument(
        "--decoder",
        choices=("auto", "pattern", "linear"),
        default="auto",
        help="pattern reads all electrodes together; linear is kernels alone, in a version 1 "
        "file (default: pattern, unless linear does better in cross-validation)",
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
        help="recalibrate this model on its history and one repetition of each movement",
    )
    group.add_argument(
        "--reselect",
        action="store_true",
        help="with --from: read other channels where that is better, as on a turned armband",
    )
    add_method_options(parser)


def train_from_arguments(
    recording: Recording, arguments: argparse.Namespace, progress: Progress = silent
) -> TrainingResult:
    return train(
        recording,
        control=arguments.control,
        preset=arguments.preset,
        signal=arguments.signal,
        max_sensors=arguments.max_sensors,
        require=arguments.require,
        exclude=arguments.exclude,
        on_relax=arguments.on_relax,
        previous=arguments.previous and load_model(arguments.previous),
        decoder=arguments.decoder,
        reselect=arguments.reselect,
        progress=progress,
        **given_method_options(arguments),
    )
