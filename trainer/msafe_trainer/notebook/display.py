"""What Jupyter shows of recordings, models and results: the report's own figures."""

import re
from importlib.resources import files
from typing import Any

import numpy as np

from msafe_protocol.model import Model
from msafe_protocol.showing import figures
from msafe_runtime.arrays import Floats
from msafe_trainer.judging.evidence import Evaluation, TrainingResult
from msafe_trainer.judging.prediction import Prediction
from msafe_trainer.recordings.recording import Recording
from msafe_trainer.report.plots import Axis, Plot, axis_around, line
from msafe_trainer.report.summary import summarise_evaluation, summarise_model

_MOST_CHANNELS, _MOST_JOINTS = 8, 6


@figures.register
def _(result: TrainingResult) -> str:
    model = result.model
    return _render(
        result=result, model=model, decoders={joint.name: joint for joint in model.joints}
    )


@figures.register
def _(model: Model) -> str:
    return _render(text=summarise_model(model), model=model)


@figures.register
def _(scored: Evaluation) -> str:
    charts = []
    for joint in scored.joints:
        if (trace := joint.trace) and np.isfinite(trace.position).any():
            lines = {"Recorded": trace.true_position, "Decoded": trace.position}
            charts.append(_chart(f"{joint.name}: free run, 0 to 1", trace.rate_hz, lines))
    text = summarise_evaluation(scored)
    return _render(text=text, charts=charts, notes=scored.notes)


@figures.register
def _(decoded: Prediction) -> str | None:
    if len(decoded.time) < 2:
        return None
    rate_hz = 1 / float(np.median(np.diff(decoded.time)))
    charts = [
        _chart(f"{joint}: {name}", rate_hz, {"": values[:, place]})
        for place, joint in enumerate(decoded.joints[:_MOST_JOINTS])
        for name, values in (("position", decoded.position), ("velocity", decoded.velocity))
    ]
    return _render(text=repr(decoded), charts=charts, notes=decoded.notes)


@figures.register
def _(recording: Recording) -> str:
    def charts(names: tuple[str, ...], field: str) -> list[Plot]:
        arrays = [getattr(trial, field) for trial in recording.trials]
        return [
            _chart(name, recording.rate_hz, {"": np.concatenate([a[:, place] for a in arrays])})
            for place, name in enumerate(names)
        ]

    joints, channels = recording.joints[:_MOST_JOINTS], recording.channels[:_MOST_CHANNELS]
    hidden = len(recording.joints + recording.channels) - len(joints + channels)
    return _render(
        text=repr(recording),
        charts=charts(joints, "position"),
        small_charts=charts(channels, "emg"),
        notes=[*recording.notes, *[f"{hidden} more columns are not drawn."] * bool(hidden)],
    )


def _chart(title: str, rate_hz: float, lines: dict[str, Floats]) -> Plot:
    values = np.array(list(lines.values()))
    time_s = np.arange(values.shape[1]) / rate_hz
    x, y = Axis("Seconds, trials end to end", 0, len(time_s) / rate_hz), axis_around(title, values)
    drawn = (
        line(name, "truth" if name == "Recorded" else "decoded", x, y, time_s, own)
        for name, own in lines.items()
    )
    return Plot(x, y, tuple(drawn))


def _render(**shown: Any) -> str:
    from msafe_trainer.report.page import environment

    templates = environment()
    # Nested under one class, the report's rules leave the rest of the notebook alone.
    style = re.sub(
        r"(?m)^(\s*)(:root|body)\b", r"\1&", templates.get_template("report.css").render()
    )
    cell = files(__package__).joinpath("cell.html").read_text(encoding="utf-8")
    return f"<style>.msafe {{\n{style}\n}}</style>\n{templates.from_string(cell).render(shown)}"
