from support.live import rig  # noqa: F401
