"""The default decoder: examples → network → sensor choice → readout → familiarity → the model."""
