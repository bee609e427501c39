"""Decode a live LSL stream and publish joint velocity over ZeroMQ.

On any fault it commands zero, says why, and recovers by itself. SIGHUP, or a changed file under
--watch, reloads the model, the shaping and the limits. SIGTERM or Ctrl-C stops it.
"""

import argparse

from msafe_runtime import lsl
from msafe_runtime.daemon import models
from msafe_runtime.daemon.access import Access
from msafe_runtime.daemon.loop import serve
from msafe_runtime.daemon.options import add_settings_arguments, settings_from
from msafe_runtime.daemon.state import backup_path
from msafe_runtime.safety.controller import Controller
from msafe_runtime.safety.link import unfit_warning
from msafe_runtime.text import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_settings_arguments(parser)
    parser.add_argument(
        "--check",
        action="store_true",
        help="check the settings, model, keys, liblsl and the stream if it is up, then exit",
    )


def run(arguments: argparse.Namespace) -> int:
    settings = settings_from(arguments)
    stored = models.current(settings)
    controller = Controller(stored.model, settings)
    access = Access(settings.access, settings.endpoints)
    lsl.setup(settings.stream.network)
    if arguments.check:
        _check(controller, stored)
    else:
        serve(controller, stored, access, lambda: settings_from(arguments), arguments.config)
    return 0


def _check(controller: Controller, stored: models.Stored) -> None:
    settings, model, name = controller.settings, controller.model, controller.settings.stream.name
    streams, wanted = lsl.all_streams(), settings.stream.source_id
    verdict = f"is not up {lsl.setup().scope}{lsl.in_sight(streams)}; the daemon would wait for it"
    if found := [s for s in streams if s.name() == name and wanted in (None, s.source_id())]:
        controller.connect(lsl.open_inlet(lsl.only_stream(name, found))[1])
        verdict = "fits the model"
    lines = [
        f"model    {stored.path}: {', '.join(controller.joints)} from {', '.join(model.labels)}",
        f"stream   {name!r}{f' from {wanted!r}' if wanted else ''} {verdict}",
        f"publish  {settings.publish}" + (" with CURVE" if settings.access.secret_key else ""),
        f"feedback {settings.feedback.endpoint or settings.feedback.stream or 'none'}",
        f"state    {settings.state or 'not kept: a restart takes the joints to be at rest'}",
    ]
    if settings.remote:
        folder = stored.folder.parent
        lines += [
            f"remote   {settings.remote}",
            f"controls {backup_path(settings) or 'not kept: a restart unlocks the hand'}",
            f"models   {folder}" + ("" if stored.writable else " cannot be written: set data_dir"),
        ]
    if settings.usage.dir:
        lines.append(f"usage    {settings.usage.dir}")
    if settings.stream.on_bad_sensor == "continue":
        spare = [label for index, label in enumerate(model.labels) if model.can_lose(index)]
        lines.append(f"can lose {'any one of ' + ', '.join(spare) if spare else 'no electrode'}")
    warning = unfit_warning(model)
    lines.append("The settings are valid" + (f", but {warning}" if warning else "."))
    print("\n".join(map(printable, lines)))
