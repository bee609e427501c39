"""Fill the report's templates. They escape every value, so a label can only ever be text."""

import math
import os
import re
from collections.abc import Sequence
from importlib.metadata import version
from itertools import chain
from pathlib import PurePosixPath

from jinja2 import Environment, PackageLoader, StrictUndefined, Template
from markupsafe import Markup, escape

from msafe_protocol.atomic import write_atomically
from msafe_protocol.model import Model
from msafe_runtime.motions import movement_name
from msafe_runtime.text import printable
from msafe_trainer.judging.evidence import TrainingResult
from msafe_trainer.report import accuracy, kernels, plots, tables
from msafe_trainer.report.forearm import HEAD, Forearm, forearm_of
from msafe_trainer.report.layout import Layout, read_layout, stored_layout, stored_motions
from msafe_trainer.report.movements import movement_table
from msafe_trainer.report.origin import origin


def write_report(
    result: TrainingResult,
    path: str | os.PathLike[str],
    *,
    files: Sequence[str | os.PathLike[str]] = (),
    layout: str | Layout | None = None,
) -> None:
    """Write the training report, replacing any file at `path`.

    files: the recordings that were trained on, whose names and date head the report.
    layout: where the electrodes lie, as --layout takes it. By default, as the model has it.
    """
    write_atomically(path, render_report(result, files=files, layout=layout).encode())


def render_report(
    result: TrainingResult,
    *,
    files: Sequence[str | os.PathLike[str]] = (),
    layout: str | Layout | None = None,
) -> str:
    """The training report as one HTML document."""
    if isinstance(layout, str):
        layout = read_layout(layout, result.model.channels)
    layout = layout or stored_layout(result.model)
    recording, date = origin(files)
    return _template("report.html").render(
        result=result,
        model=result.model,
        decoders={joint.name: joint for joint in result.model.joints},
        recording=recording,
        date=date,
        forearm=layout and forearm_of(result, layout),
        forearm_head=HEAD,
        version=version("msafe"),
    )


def render_forearm(forearm: Forearm) -> str:
    """The report's drawing as an SVG document."""
    return _template("forearm.svg").render(forearm=forearm)


def _template(name: str) -> Template:
    return environment().get_template(name)


def environment() -> Environment:
    templates = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_visible,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["figure"] = _figure
    templates.filters["headed"] = _headed
    templates.globals.update(accuracy=accuracy, kernels=kernels, plots=plots, tables=tables)
    named = movement_name, movement_table, stored_motions, parts_of
    templates.globals.update({function.__name__: function for function in named})
    return templates


def parts_of(model: Model) -> dict[str, str]:
    """The template for each part of a report: all laws' own, and those in its law's folder."""
    paths = map(PurePosixPath, PackageLoader(__package__).list_templates())
    return {path.stem: str(path) for path in paths if path.parent.name in ("", model.control)}


def _visible(value: object) -> object:
    """Spell out control characters: unseen, they could reorder or hide the text around them."""
    return printable(value) if isinstance(value, str) and not isinstance(value, Markup) else value


def _headed(rows: Markup, headings: Sequence[str]) -> Markup:
    """Rendered rows, with each cell's heading in `data-head`. Text in them is already escaped."""

    def headed(row: re.Match[str]) -> str:
        names = (f' data-head="{escape(printable(heading))}"' for heading in headings[1:])
        heads = chain([""], names)
        return re.sub(r"<t[dh]\b", lambda cell: cell[0] + next(heads), row[0])

    return Markup(re.sub(r"<tr\b.*?</tr>", headed, rows, flags=re.DOTALL))


def _figure(value: float | None, form: str = ".2f", unit: str = "", scale: float = 1.0) -> str:
    if value is None or not math.isfinite(value):
        return "n/a"
    text = format(value * scale, f"z{form}" if form[0] != "+" else f"+z{form[1:]}")
    return text.replace("-", "−") + unit
