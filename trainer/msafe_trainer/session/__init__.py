"""The fitting session: live monitor, guided calibration and target test.

Each has a pure object that takes signal, button presses and a clock reading and gives a `View`,
and a thin shell that joins it to LSL or ZeroMQ. The one page in `static` draws any `View`.
"""
