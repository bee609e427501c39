"""The least that any LSL → ZeroMQ program must do: `relay.py STREAM ENDPOINT`.

benchmarks/daemon.py starts it, with $LSLAPICFG set to a loopback profile.
"""

import sys

import msgpack
import pylsl
import zmq

name, endpoint = sys.argv[1:]
socket = zmq.Context().socket(zmq.PUB)
socket.bind(endpoint)
inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name)[0], max_buflen=4, recover=False)
inlet.info(5)
while True:
    samples, stamps = inlet.pull_chunk(1.0, min_samples=1, as_numpy=True)
    if len(stamps):
        socket.send(b"vel " + msgpack.packb({"state": "active", "sample_time": stamps[-1].item()}))
