"""The thin shell around the controller: LSL, ZeroMQ, signals, systemd and the log."""
