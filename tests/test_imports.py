"""Starting a command imports no heavy library that the command may not use."""

import subprocess
import sys

import pytest

from msafe_runtime.commands import COMMANDS as RUNTIME_COMMANDS
from msafe_trainer.commands import COMMANDS as TRAINER_COMMANDS

HEAVY = """
    numpy zmq scipy scipy.signal scipy.stats scipy.optimize scipy.ndimage scipy.sparse scipy.io
    tqdm jinja2 joblib pylsl serial brainflow pyarrow pyxdf h5py openpyxl edfio c3d http.server
    msafe_trainer.training.train msafe_trainer.recordings.loading
"""
READING = "numpy msafe_trainer.recordings.loading"
TRAINING = f"{READING} scipy msafe_trainer.training.train"
PAGE = "numpy zmq http.server"
# A command that is not listed may load NumPy alone.
NEEDS = {
    "--help": "",
    "run": "numpy zmq",
    "doctor": "numpy zmq",
    "acquire": "numpy serial",
    "bridge": "serial zmq",
    "wear": "",
    "listen": "zmq",
    "remote": "zmq",
    "keygen": "zmq",
    "inspect": READING,
    "history": READING,
    "evaluate": READING,
    "predict": READING,
    "replay": READING,
    "export": READING,
    "train": TRAINING,
    "study": f"{READING} scipy",
    "monitor": PAGE,
    "assess": PAGE,
    "calibrate": f"{TRAINING} {PAGE} jinja2",
    "demo": f"{TRAINING} {PAGE} jinja2",
}
START = """
import atexit, sys
from msafe_runtime.cli import main
atexit.register(lambda: print(*sys.modules, file=sys.stderr))
main([sys.argv[1], "--help"])
"""


@pytest.mark.parametrize("name", ["--help", *RUNTIME_COMMANDS, *TRAINER_COMMANDS])
def test_a_command_starts_with_only_what_it_needs(name):
    command = [sys.executable, "-c", START, name]
    loaded = set(subprocess.run(command, capture_output=True, text=True, check=True).stderr.split())
    assert "msafe_runtime.cli" in loaded
    assert loaded & set(HEAVY.split()) <= set(NEEDS.get(name, "numpy").split())


def test_the_protocols_names_and_modules_load_on_first_use():
    code = """if True:
        import sys, msafe_protocol as package
        assert "zmq" not in sys.modules
        assert package.wire.Command is package.Command
        assert all(getattr(package, name).__name__ == name for name in package.__all__)
        assert not hasattr(package, "absent")
    """
    subprocess.run([sys.executable, "-c", code], check=True)
