"""Velocity control: the examples, the choice of electrodes, the network and the speed kernels."""
