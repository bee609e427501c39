"""As a program: make a model and a config in the given folder, and print their plan."""

import socket
import sys
from pathlib import Path

from msafe_protocol.atomic import write_atomically
from msafe_protocol.errors import MsafeError
from msafe_protocol.modelfile import load_model, save_model
from msafe_runtime.wear.config import PAGE_PORT
from msafe_runtime.wear.plan import can_listen, print_plan, to_start
from msafe_runtime.wear.supervisor import Part, Plan
from msafe_trainer.session.rig.wearer import check_can_wear
from msafe_trainer.simulation import simulate_contractions
from msafe_trainer.training.train import train

_HEADER = "# Written by `msafe wear --simulate`, at each start.\n"
_CONFIG = """\
model = "simulated.msafe"
data_dir = "."
publish = "{publish}"
remote = "{remote}"

[stream]
name = "simulated-wearer"
# This source is a Python loop on a machine that may be busy, not an amplifier.
timeout_ms = 500
rate_tolerance = 0.9
max_burst_s = 5.0

[feedback]
endpoint = "{feedback}"
timeout_ms = 1000

[page]
port = {port}
"""


def _free_ports(count: int) -> list[int]:
    probes = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    ports = [probe.getsockname()[1] for probe in probes]
    for probe in probes:
        probe.close()
    return ports


def simulated_plan(folder: Path) -> Plan:
    config, model = folder / "simulated.toml", folder / "simulated.msafe"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if config.exists() and not config.read_bytes().startswith(_HEADER.encode()):
            raise MsafeError(f"{config} is not the simulation's own. Choose another --out")
    except OSError as error:
        raise MsafeError(f"cannot use {folder}: {error.strerror}. Choose another --out") from error
    if not model.exists():
        print("Training on a simulated calibration.", file=sys.stderr)
        recording = simulate_contractions(grasps=["power", "key"])
        save_model(train(recording, control="velocity").model, model)
    check_can_wear(load_model(model))
    *ports, port = _free_ports(4)
    publish, remote, feedback = (f"tcp://127.0.0.1:{number}" for number in ports)
    port = PAGE_PORT if can_listen("127.0.0.1", PAGE_PORT) else port
    text = _CONFIG.format(publish=publish, remote=remote, feedback=feedback, port=port)
    write_atomically(config, (_HEADER + text).encode())
    plan = to_start(config).plan
    simulated = [
        Part("wearer", "msafe_trainer.session.home.wearer", ["simulated-wearer", publish]),
        Part("hand", "msafe_trainer.session.home.hand", [publish, feedback]),
    ]
    note = "The wearer and the hand are simulated. Open the page; Ctrl-C stops."
    return plan._replace(parts=plan.parts + simulated, notes=[*plan.notes, note])


if __name__ == "__main__":
    print_plan(lambda: simulated_plan(Path(sys.argv[1])))
