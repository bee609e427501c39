"""Run the whole path on a simulated forearm, with no hardware: record, train, and start the daemon.
A simulated wearer then steers the hand through it to two targets, and carries an object. Nothing
leaves this machine."""

import argparse
import os
import shlex
import sys
from contextlib import ExitStack
from dataclasses import replace
from itertools import count
from pathlib import Path

from msafe_protocol.errors import MsafeError
from msafe_protocol.model import CONTROLS, Model
from msafe_protocol.modelfile import save_model
from msafe_trainer.demo.display import Display
from msafe_trainer.demo.live import steer
from msafe_trainer.progress import progress_bar
from msafe_trainer.recordings.loading import load_recording
from msafe_trainer.report.page import write_report
from msafe_trainer.report.summary import summarise
from msafe_trainer.session.monitor.live import monitoring
from msafe_trainer.session.rig.options import Source, own_daemon
from msafe_trainer.simulation import Electrodes, simulate_contractions, write_csv
from msafe_trainer.training.train import train

TRAIN, TEST, MODEL, REPORT = FILES = ("train.csv", "test.csv", "model.msafe", "report.html")
COLUMNS = {"grip": "finger", "wrist": "wrist"}
TAUGHT_EFFORTS, FRESH_EFFORTS = (0.7, 0.35, 1.0), (0.5, 0.85)
MONITOR_S = 120.0
SHORTEST_S, LONGEST_S = 2.0, 3600.0
SIMULATED = "This arm is simulated, and easier to decode than a real one."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--seconds",
        type=float,
        metavar="S",
        help="how long the wearer steers (default: until the object is carried, about 20 s; "
        f"{MONITOR_S:g} with --monitor)",
    )
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("msafe-demo"),
        metavar="DIR",
        help=f"folder for {', '.join(FILES)} (default: %(default)s). "
        "If it already holds any of them, a new folder is made inside it",
    )
    parser.add_argument(
        "--monitor", action="store_true", help="also show the moving hand in the browser"
    )
    parser.add_argument(
        "--control", choices=CONTROLS, default="velocity", help="the law (default: %(default)s)"
    )


def run(arguments: argparse.Namespace) -> int:
    seconds = arguments.seconds
    if seconds is None and arguments.monitor:
        seconds = MONITOR_S
    if seconds is not None and not SHORTEST_S <= seconds <= LONGEST_S:
        raise MsafeError(f"--seconds must be {SHORTEST_S:g} to {LONGEST_S:g}, not {seconds:g}")
    folder = _unused_folder(arguments.out)

    _step(1, f"Simulating a forearm: 16 channels of raw EMG, a grip and a wrist, into {folder}")
    for seed, (name, efforts) in enumerate({TRAIN: TAUGHT_EFFORTS, TEST: FRESH_EFFORTS}.items(), 1):
        cued = simulate_contractions(efforts, seed, joints=list(COLUMNS.values()), pairs=True)
        write_csv(cued, folder / name)

    model = _train(folder, arguments.control)
    print(f"\n{_anatomy(model)}\n")

    _step(3, "Starting the daemon. A simulated wearer streams EMG to it over LSL, and steers")
    _go_live(folder / MODEL, seconds, arguments.monitor)
    print(f"\n{_next_steps(folder)}")
    return 0


def _step(number: int, words: str) -> None:
    sys.stdout.flush()
    print(f"[{number}/3] {words}", file=sys.stderr)


def _unused_folder(out: Path) -> Path:
    try:
        out.mkdir(parents=True, exist_ok=True)
        if not any(os.path.lexists(out / name) for name in FILES):
            return out
        folder = next(out / f"run-{k}" for k in count(2) if not os.path.lexists(out / f"run-{k}"))
        folder.mkdir()
    except OSError as error:
        cause = "it is a file" if out.is_file() else error.strerror
        raise MsafeError(f"cannot use the folder {out}: {cause}. Give another --out") from error
    print(f"{out} already holds files with the demo's names; they are kept.", file=sys.stderr)
    return folder


def _word(path: Path) -> str:
    """The path as a shell word that can't be taken for an option."""
    return shlex.quote(f"./{path}" if str(path).startswith("-") else str(path))


def _train(folder: Path, control: str) -> Model:
    command = (
        f"msafe train {_word(folder / TRAIN)} --emg 'emg_*' --joint grip=finger --joint wrist "
        f"--control {control} -o {_word(folder / MODEL)} --report {_word(folder / REPORT)}"
    )
    _step(2, f"Training, as in: {command}")
    recording = load_recording(folder / TRAIN, "emg_*", COLUMNS)
    with progress_bar("Training") as progress:
        result = train(recording, control=control, progress=progress)
    save_model(result.model, folder / MODEL)
    print(summarise(result))
    shown = replace(result, notes=(SIMULATED, *result.notes), command=command)
    write_report(shown, folder / REPORT, files=[folder / TRAIN])
    return result.model


def _anatomy(model: Model) -> str:
    electrodes = Electrodes()
    lines = ["What lies under those electrodes, which only the simulator knows:"]
    lines += [f"  {label:7} {electrodes.under(label)}" for label in model.labels]
    if electrodes.unrelated not in model.labels:
        lines.append(f"  {electrodes.unrelated}, on the upper arm, is unrelated and was left out.")
    return "\n".join(lines)


def _go_live(path: Path, seconds: float | None, monitor: bool) -> None:
    source = Source(f"msafe-demo-{os.getpid()}", simulated=True, network=False)
    with ExitStack() as stack:
        link = stack.enter_context(own_daemon(path, source))
        print(f"The daemon publishes at {link.endpoint}", file=sys.stderr)
        if monitor:
            stack.enter_context(monitoring(link.endpoint, open_browser=True))
        display = Display()
        for reading in steer(link, seconds):
            display.show(reading)
    print(f"\n{display.summary()}")


def _next_steps(folder: Path) -> str:
    model, test = _word(folder / MODEL), _word(folder / TEST)
    endpoint = "tcp://127.0.0.1:5555"
    return f"""\
{SIMULATED}
Next, open the report:
  {(folder / REPORT).resolve().as_uri()}
Look into the model, and score it on the fresh recording:
  msafe inspect {model}
  msafe evaluate {model} {test}
Give the wearer the whole target test, in the browser:
  msafe assess --simulate --model {model}
Run the live path yourself, each line in a terminal of its own:
  msafe run {model} --stream arm --publish {endpoint}
  msafe listen {endpoint}
  msafe replay {test} --stream arm
Watch the hand move with `msafe demo --monitor`. For a recording of your own,
`msafe inspect FILE` suggests the command that trains on it."""
