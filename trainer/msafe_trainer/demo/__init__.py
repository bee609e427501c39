"""The live half of `msafe demo`: a simulated wearer steers through a daemon, shown as text."""
