"""A simulated forearm: raw EMG and the movement that it drives, for the demo, tests and benchmarks.

Nothing here uses the decoder's model. Muscles pull on joints, and electrodes overhear the muscles.
"""

from msafe_trainer.simulation.arm import Arm
from msafe_trainer.simulation.contractions import simulate_contractions
from msafe_trainer.simulation.electrodes import Electrodes
from msafe_trainer.simulation.limb import JOINTS, effort_for
from msafe_trainer.simulation.trials import simulate, write_csv

__all__ = [
    "JOINTS",
    "Arm",
    "Electrodes",
    "effort_for",
    "simulate",
    "simulate_contractions",
    "write_csv",
]
