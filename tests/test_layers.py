"""Imports go one way, between packages and between the folders of each."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
# A folder or loose module may import only those before it. A folder's own modules come after its
# subfolders, which it draws together, except where this order says otherwise.
ORDER = {
    "runtime/msafe_runtime": """
        arrays text motions platforms settings law safety lsl_config lsl usage daemon ports acquire
        bridges wear commands wear/plan wear/check commands/wear cli part __main__
    """,
    "trainer/msafe_trainer": """
        laws progress processes
        recordings/content recordings/text recordings/formats recordings/columns recordings/clocks
        recordings capture signals method judging
        training/settings training/kernels training/history training/selection
        training/pattern training/steering training
        report embedded simulation study
        session/page session/monitor session/rig session/calibration session/target_test session
        session/home demo commands notebook __init__
    """,
}
FOR_WEAR = "gpiozero", "segno", "waitress"


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def rank(parts, order):
    """The place in the order of the deepest folder, or loose module, that holds these parts."""
    for depth in range(len(parts), 0, -1):
        if (room := "/".join(parts[:depth])) in order:
            return order.index(room)
    raise AssertionError(f"{'/'.join(parts)} has no place in ORDER")


@pytest.mark.parametrize("package", ORDER)
def test_folders_import_one_way(package):
    order, home = ORDER[package].split(), ROOT / package
    upward = []
    for path in sorted(home.rglob("*.py")):
        inner = [name.split(".")[1:] for name in imports(path) if name.startswith(f"{home.name}.")]
        own = path.relative_to(home).with_suffix("").parts
        upward += [(own, other) for other in inner if rank(other, order) > rank(own, order)]
    assert not upward


@pytest.mark.parametrize(
    ("folder", "allowed"),
    [
        ("protocol/msafe_protocol", {"zmq"}),
        ("runtime/msafe_runtime/law", {"msafe_runtime", "numpy"}),
        ("runtime/msafe_runtime/safety", {"msafe_runtime", "numpy"}),
        ("runtime/msafe_runtime/daemon", {"msafe_runtime", "numpy", "zmq"}),
        ("runtime", {"msafe_runtime", "numpy", "zmq", "pylsl", "serial", "brainflow", *FOR_WEAR}),
    ],
)
def test_a_layer_needs_only_its_own_libraries(folder, allowed):
    used = {name.split(".")[0] for path in (ROOT / folder).rglob("*.py") for name in imports(path)}
    assert used - sys.stdlib_module_names <= {"msafe_protocol", "msgpack", "pydantic", *allowed}


def test_training_from_csv_needs_neither_liblsl_nor_an_extra():
    code = "import sys, msafe_trainer.commands.train; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "msafe_trainer.training.train" in loaded
    assert not {"pylsl", "pyarrow", "pyxdf", "h5py", "openpyxl"} & set(loaded)
