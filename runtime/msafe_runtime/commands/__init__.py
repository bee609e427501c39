"""The runtime's subcommands: name → (module, summary)."""

COMMANDS = {
    name: (f"{__name__}.{name}", summary)
    for name, summary in {
        "run": "decode a live LSL stream and publish joint velocity",
        "listen": "print the commands that a daemon publishes",
        "doctor": "check liblsl, list streams, and say whether a model fits one",
        "keygen": "make a CURVE key pair for a daemon or a bridge",
    }.items()
}
