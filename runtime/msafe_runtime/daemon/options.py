"""`msafe run`'s flags. Each overrides one key of the config file."""

import argparse
from pathlib import Path
from typing import Any

from msafe_protocol.errors import MsafeError
from msafe_runtime import lsl
from msafe_runtime.settings import DEFAULT_ENDPOINT, Settings, read_config, validate

# Flag → its table, or None for the top level, and its key.
_KEYS = {
    "model": (None, "model"),
    "publish": (None, "publish"),
    "remote": (None, "remote"),
    "data_dir": (None, "data_dir"),
    "usage": ("usage", "dir"),
    "state": (None, "state"),
    "state_max_age_s": (None, "state_max_age_s"),
    "require_fit": (None, "require_fit"),
    "watch": (None, "watch"),
    "stream": ("stream", "name"),
    "source_id": ("stream", "source_id"),
    "on_bad_sensor": ("stream", "on_bad_sensor"),
    "max_age_ms": ("stream", "max_age_ms"),
    "lsl_network": ("stream", "network"),
    "timeout_ms": ("stream", "timeout_ms"),
    "rate_tolerance": ("stream", "rate_tolerance"),
    "max_burst_s": ("stream", "max_burst_s"),
    "feedback": ("feedback", "endpoint"),
    "feedback_stream": ("feedback", "stream"),
    "feedback_joint": ("feedback", "joints"),
    "feedback_units": ("feedback", "units"),
    "feedback_timeout_ms": ("feedback", "timeout_ms"),
    "on_stale_feedback": ("feedback", "on_stale"),
    "secret_key": ("access", "secret_key"),
    "allow": ("access", "allow"),
    "insecure": ("access", "insecure"),
}
_SHAPING = {
    "dead_band": "take this much off the speed, in ranges per second (default 0)",
    "gain": "multiply the speed (default 1)",
    "max_speed": "in ranges per second (default: the model's limit times the gain)",
    "max_acceleration": "in ranges per second squared (default: no limit)",
    "min_position": "the lower end stop, 0 to 1 (default 0)",
    "max_position": "the upper end stop, 0 to 1 (default 1)",
}


def add_channel_argument(add: Any) -> None:
    add(
        "--channel",
        action="append",
        default=[],
        metavar="SENSOR=CHANNEL",
        help="take a sensor from this label, or this channel number counting from 1; repeatable",
    )


def channel_map(entries: list[str]) -> dict[str, str | int]:
    channels: dict[str, str | int] = {}
    for entry in entries:
        sensor, _, channel = entry.rpartition("=")
        if not sensor or not channel:
            raise MsafeError(f"--channel takes SENSOR=CHANNEL, such as emg_3=1, not {entry!r}")
        channels[sensor] = int(channel) if channel.isdecimal() and len(channel) < 9 else channel
    return channels


def add_settings_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", nargs="?", metavar="MODEL", help="a file from `msafe train`")
    add("--stream", metavar="NAME", help="the LSL stream that carries the EMG")
    add("--publish", metavar="ENDPOINT", help=f"where commands go (default {DEFAULT_ENDPOINT})")
    add("--config", type=Path, metavar="FILE", help="a TOML file of settings; flags override it")
    add("--state", metavar="FILE", help="keep the positions, lock and settings over a restart")
    add("--state-max-age-s", type=float, metavar="S", help="an older state is stale (default 600)")
    add("--require-fit", action="store_true", help="refuse a model that is not fit to wear")
    add("--watch", action="store_true", help="reload when the model or the config file changes")
    lsl.add_network_argument(parser)

    add = parser.add_argument_group("the wearer's controls").add_argument
    add("--remote", metavar="ENDPOINT", help="take requests from `msafe remote` here")
    add(
        "--data-dir",
        metavar="DIR",
        help="for the wearer's settings and recalibrations (default: beside --state and MODEL)",
    )
    add("--usage", metavar="DIR", help="keep a record of use here, for `msafe usage`")

    add = parser.add_argument_group("signal").add_argument
    add_channel_argument(add)
    add("--source-id", metavar="ID", help="take only this source (default: stay with the first)")
    add(
        "--on-bad-sensor",
        choices=["stop", "continue"],
        help="carry on without one failed electrode, if the model can (default stop)",
    )
    add(
        "--max-age-ms",
        type=int,
        metavar="MS",
        help="drop samples older than this (default: the timeout and 150 more)",
    )
    add(
        "--timeout-ms",
        type=int,
        metavar="MS",
        help="command zero within this long of the last signal; also ttl_ms (default 150)",
    )
    add(
        "--rate-tolerance",
        type=float,
        metavar="FRACTION",
        help="how far the measured rate may be from the declared one (default 0.25)",
    )
    add(
        "--max-burst-s",
        type=float,
        metavar="S",
        help="how far the stream may run ahead of the clock (default 1)",
    )

    add = parser.add_argument_group(
        "shaping", "Each is repeatable, and applies to every joint unless one is named."
    ).add_argument
    for key, text in _SHAPING.items():
        flag = "--" + key.replace("_", "-")
        add(flag, action="append", default=[], metavar="[JOINT=]X", help=text)
    add("--invert", action="append", default=[], metavar="JOINT", help="mirror this joint")

    add = parser.add_argument_group("position feedback").add_argument
    add("--feedback", metavar="ENDPOINT", help="bind here for a bridge's `pos` messages")
    add("--feedback-stream", metavar="NAME", help="or take positions from this LSL stream")
    add("--feedback-units", choices=["range", "recording"], help="of that stream (default range)")
    add("--feedback-joint", action="append", metavar="JOINT", help="only these joints report")
    add("--feedback-timeout-ms", type=int, metavar="MS", help="stale after this (default 250)")
    add("--on-stale-feedback", choices=["stop", "integrate"], help="(default stop)")

    add = parser.add_argument_group("access from other machines").add_argument
    add("--secret-key", metavar="FILE", help="use CURVE, with the daemon's .secret file")
    add("--allow", action="append", metavar="PATH", help="a client's .public file, or a folder")
    add("--insecure", action="store_true", help="bind beyond loopback without CURVE")


def _table(parent: dict[str, Any], name: str) -> dict[str, Any]:
    table = parent.setdefault(name, {})
    if not isinstance(table, dict):
        raise MsafeError(f"bad setting: {name} must be a table, as in [{name}]")
    return table


def settings_from(arguments: argparse.Namespace) -> Settings:
    tables = read_config(arguments.config) if arguments.config else {}
    if arguments.feedback or arguments.feedback_stream:
        for key in ("endpoint", "stream", *(["units"] if arguments.feedback else [])):
            _table(tables, "feedback").pop(key, None)
    for flag, (table, key) in _KEYS.items():
        value = getattr(arguments, flag)
        if value is not None and value is not False:
            (_table(tables, table) if table else tables)[key] = value
    _table(_table(tables, "stream"), "channels").update(channel_map(arguments.channel))
    _override_shaping(tables, arguments)
    if "model" not in tables:
        raise MsafeError("which model? Give MODEL, or `model` in a --config file")
    if "name" not in tables["stream"]:
        raise MsafeError("which stream? Give --stream NAME; `msafe doctor` lists them")
    settings = validate(tables)
    if settings.feedback.source == "none" and any(
        getattr(arguments, flag) for flag, (table, _) in _KEYS.items() if table == "feedback"
    ):
        raise MsafeError("feedback options need --feedback ENDPOINT or --feedback-stream NAME")
    return settings


def _override_shaping(tables: dict[str, Any], arguments: argparse.Namespace) -> None:
    joints = _table(tables, "joints")
    for joint in arguments.invert:
        _table(joints, joint)["invert"] = True
    for key in _SHAPING:
        # Those for every joint first, so that a named joint's value wins in any order.
        for entry in sorted(getattr(arguments, key), key=lambda entry: "=" in entry):
            joint, _, text = entry.rpartition("=")
            try:
                value = float(text)
            except ValueError:
                flag = key.replace("_", "-")
                raise MsafeError(
                    f"--{flag} takes a number or JOINT=number, not {entry!r}"
                ) from None
            if joint:
                _table(joints, joint)[key] = value
            else:
                _table(tables, "shaping")[key] = value
                for name in joints:
                    _table(joints, name).pop(key, None)
