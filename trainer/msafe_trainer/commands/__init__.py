"""The trainer's subcommands: name → (module, summary)."""

COMMANDS = {
    name: (f"{__name__}.{name}", summary)
    for name, summary in {
        "demo": "train and run on a simulated arm, with no hardware",
        "inspect": "describe a model or a recording",
        "train": "select electrodes and fit a model",
        "history": "list, drop or strip the calibrations in a model",
        "evaluate": "score a model on recordings",
        "predict": "decode a recording to a CSV file",
        "export": "write a model as a C library for a microcontroller",
        "record": "capture EMG and movement from LSL",
        "replay": "stream a recording over LSL",
        "calibrate": "guide a wearer through a calibration, then train",
        "monitor": "show a daemon's commands and health in the browser",
        "assess": "measure live control with a target test",
        "usage": "say how a hand was used, day by day",
        "study": "run the paper's simulation study",
    }.items()
}
