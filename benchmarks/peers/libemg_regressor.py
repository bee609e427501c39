"""LibEMG's online regressor on an LSL stream: `libemg_regressor.py STREAM UDP_PORT`.

benchmarks/daemon.py starts it in LibEMG's own environment, with $LSLAPICFG set to a loopback
profile. LibEMG has no LSL input, so a second process fills its shared memory, as its device
streamers do. It gets the lightest job that compares: four channels, no filter, the mean absolute
value over a third of a second, and a linear regression to two joints every 10 ms.
"""

import multiprocessing
import os
import sys

import numpy as np
import pylsl
from libemg.data_handler import OnlineDataHandler
from libemg.emg_predictor import EMGRegressor, OnlineEMGRegressor
from libemg.shared_memory_manager import SharedMemoryManager

CHANNELS, WINDOW, INCREMENT = 4, 660, 20
TAG = f"emg{os.getpid()}"


def fill(name, memory):
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name)[0], max_buflen=4, recover=False)
    inlet.info(5)
    while True:
        samples, _ = inlet.pull_chunk(1.0, INCREMENT, as_numpy=True)
        newest_first = samples[::-1, :CHANNELS]
        memory.modify_variable(TAG, lambda old, new=newest_first: np.vstack([new, old])[: len(old)])
        memory.modify_variable(f"{TAG}_count", lambda count, new=samples: count + len(new))


def main():
    name, port = sys.argv[1:]
    forking = multiprocessing.get_context("fork")
    items = [
        [TAG, (2 * WINDOW, CHANNELS), np.double, forking.Lock()],
        [f"{TAG}_count", (1, 1), np.int32, forking.Lock()],
    ]
    memory = SharedMemoryManager()
    for item in items:
        memory.create_variable(*item)
    forking.Process(target=fill, args=(name, memory), daemon=True).start()

    features = np.random.default_rng(0).random((200, CHANNELS))
    regressor = EMGRegressor("LR")
    regressor.fit({"training_features": {"MAV": features}, "training_labels": features[:, :2]})
    handler = OnlineDataHandler(items)
    OnlineEMGRegressor(regressor, WINDOW, INCREMENT, handler, ["MAV"], port=int(port)).run()


if __name__ == "__main__":
    main()
