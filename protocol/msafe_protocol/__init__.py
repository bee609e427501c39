"""What the trainer, the daemon and bridges share: the model file and the wire."""
