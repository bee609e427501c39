"""What each package may import."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def imported_by(folder):
    names = set()
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                names.add(node.module or "")
    return {name.partition(".")[0] for name in names} - set(sys.stdlib_module_names)


@pytest.mark.parametrize(
    ("folder", "also"),
    [("protocol/msafe_protocol", set()), ("runtime", {"msafe_runtime", "numpy", "pylsl"})],
)
def test_a_layer_imports_only_those_below_it(folder, also):
    assert imported_by(folder) == {"msafe_protocol", "msgpack", "pydantic", "zmq", *also}


def test_training_from_csv_needs_neither_liblsl_nor_an_extra():
    code = "import sys, msafe_trainer.commands.train; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "msafe_trainer.training" in loaded
    assert not {"pylsl", "pyarrow", "pyxdf", "h5py", "openpyxl"} & set(loaded)
