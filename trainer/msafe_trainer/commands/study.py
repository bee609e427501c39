"""Run the paper's simulation study. Known kernels turn a recording's EMG into a response,
correlated noise is added, and each method has to find the true sensors again. With no FILE the
recording is the simulated arm's. Results are saved as they come: run the same command to resume.
"""

import argparse
import json
import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import product
from pathlib import Path

from msafe_protocol.errors import MsafeError
from msafe_runtime.text import printable
from msafe_trainer.method.options import add_method_options, given_method_options
from msafe_trainer.progress import progress_bar
from msafe_trainer.recordings.content.labels import all_quoted
from msafe_trainer.recordings.content.options import ReadOptions, add_reader_options
from msafe_trainer.recordings.loading import load_with_options
from msafe_trainer.signals.envelope import Signals, prepare
from msafe_trainer.study.results import SELECTORS, summarise, table
from msafe_trainer.study.running import Study
from msafe_trainer.study.scenarios import ETAS, THETAS, Scenario

MAX_SETS = 10_000
MAX_ETA = 1000
_METHODS = {name: stored for stored, selector in SELECTORS.items() for name in (selector, stored)}

_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="*", metavar="FILE", help="a recording with one joint")
    add(
        "-o",
        "--output",
        type=Path,
        default=Path("msafe-study.json"),
        metavar="RESULTS",
        help="the results file, continued if it exists (default: %(default)s)",
    )
    add("--sets", type=int, default=100, metavar="N", help="noise sets per scenario (default: 100)")
    add("--seed", type=int, default=0, metavar="N", help="seed of the noise (default: 0)")
    add(
        "--method",
        action="append",
        choices=list(_METHODS),
        help="repeat for several (default: all). linear is how `msafe train --decoder linear` "
        "selects, and 'default' is another name for it",
    )
    add("--theta", type=float, action="append", help="correlated over white noise (0.25, 10, 100)")
    add("--eta", type=float, action="append", help="the correlation's reach in rows (10, 100)")
    add("--true-sensors", metavar="NAMES", help="separated by commas (default: SAFE's first two)")
    add("--jobs", type=int, default=-1, metavar="N", help="processes (default: one per core)")
    add("--dask", metavar="ADDRESS", help="run on the Dask cluster with this scheduler")
    add("--json", action="store_true", help="print the table as JSON")
    add_reader_options(parser)
    add_method_options(parser, without=("basis", "response"))


def run(arguments: argparse.Namespace) -> int:
    _check(arguments)
    pairs = product(arguments.theta or THETAS, arguments.eta or ETAS)
    scenarios = [Scenario(*pair) for pair in dict.fromkeys(pairs)]
    methods = list(dict.fromkeys(_METHODS[name] for name in arguments.method or _METHODS))
    if "default" in (arguments.method or ()):
        _log.warning(
            "--method default runs the selection of `train --decoder linear`, not that of default "
            "training. Say --method linear."
        )
    options = given_method_options(arguments)
    signals = _signals(arguments)
    sensors = _channels(signals, arguments.true_sensors)

    with _backend(arguments.dask):
        study = Study.on(signals, seed=arguments.seed, true_sensors=sensors, options=options)
        setup = study.setup
        _log.info(
            "True sensors for %r: %s. Noise variance: %.3g.",
            setup.joint,
            all_quoted(setup.true_sensors),
            setup.noise_variance,
        )
        with progress_bar("Study") as progress:
            runs = study.run(
                arguments.output, arguments.sets, methods, scenarios, arguments.jobs, progress
            )
    summaries = summarise(runs, setup.true_sensors)
    if arguments.json:
        rows = [summary.model_dump() for summary in summaries]
        print(json.dumps({"setup": setup.model_dump(), "scenarios": rows}))
    else:
        print(table(summaries))
    return 0


def _check(arguments: argparse.Namespace) -> None:
    if not 1 <= arguments.sets <= MAX_SETS:
        raise MsafeError(f"--sets must be from 1 to {MAX_SETS}, not {arguments.sets}.")
    if arguments.seed < 0:
        raise MsafeError(f"--seed cannot be negative, and is {arguments.seed}.")
    if arguments.jobs == 0:
        raise MsafeError("--jobs cannot be 0. Give a number of processes, or -1 for one per core.")
    if not all(0 <= theta < math.inf for theta in arguments.theta or ()):
        raise MsafeError("--theta must be a finite number, 0 or more.")
    if not all(1e-3 <= eta <= MAX_ETA for eta in arguments.eta or ()):
        raise MsafeError(f"--eta must be from 0.001 to {MAX_ETA} rows.")


def _signals(arguments: argparse.Namespace) -> Signals:
    options = ReadOptions.from_arguments(arguments)
    if not arguments.files:
        if options != ReadOptions():
            raise MsafeError("--emg, --joint and the other reading options need a FILE.")
        from msafe_trainer.simulation import simulate

        _log.info("No FILE given: using the simulated arm.")
        return prepare(simulate())
    recording = load_with_options(arguments.files, options)
    if len(recording.joints) != 1:
        raise MsafeError(
            f"the study takes one joint, not {len(recording.joints)}. Name it with --joint."
        )
    for note in recording.notes:
        _log.info("%s", printable(note))
    return prepare(recording)


def _channels(signals: Signals, names: str | None) -> list[int]:
    labels = [name.strip() for name in names.split(",")] if names else []
    for label in labels:
        if label not in signals.channels:
            known = all_quoted(signals.channels)
            raise MsafeError(f"--true-sensors: there is no channel {label!r}. There are {known}.")
    return [signals.channels.index(label) for label in labels]


@contextmanager
def _backend(address: str | None) -> Iterator[None]:
    if address is None:
        yield
        return
    from joblib import parallel_config

    try:
        from distributed import Client
    except ImportError:
        raise MsafeError("--dask needs Dask: pip install distributed") from None
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise MsafeError(f"no Dask scheduler answers at {address!r}: {error}") from None
    with client, parallel_config(backend="dask"):
        yield
