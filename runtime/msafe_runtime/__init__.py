"""The daemon: EMG in over LSL, joint velocity out over ZeroMQ. It has no public Python API."""
