"""Position control's part of the summaries."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict
from typing import Any

from msafe_protocol.position import PositionModel
from msafe_runtime.motions import movement_name
from msafe_trainer.judging.evidence import Evaluation, JointResult, Scores, TrainingResult
from msafe_trainer.report.layout import stored_motions
from msafe_trainer.report.movements import MovementRow, MovementTable
from msafe_trainer.report.text import basis_words, table_lines

_FIGURES: dict[str, tuple[str, Callable[[float], str]]] = {
    "skill": ("skill", "{:z.2f}".format),
    "velocity_r2": ("velocity R²", "{:z.2f}".format),
    "acceleration_r2": ("acceleration R²", "{:z.2f}".format),
    "free_run_r2": ("free-run R²", "{:z.2f}".format),
    "drift_per_min": ("drift at rest", "{:.1%}/min".format),
    "delay_s": ("response delay", lambda seconds: f"{1000 * seconds:.0f} ms"),
    "crosstalk": ("crosstalk", "{:.1%}".format),
}


def training_lines(result: TrainingResult) -> list[str]:
    model, lines = result.model, []
    for joint in result.joints:
        lines += [
            "",
            joint.name if model.reads_pattern else f"{joint.name}: {', '.join(joint.sensors)}",
        ]
        if joint.in_sample:
            lines += _scores("on the training rows", {"this model": joint.in_sample})
            lines.append("  Nothing was held out. Score another recording with `msafe evaluate`.")
        else:
            rivals = {"plain decoder": joint.baseline, "network on all channels": joint.strong}
            lines += _scores("held out", {"this model": joint.scores} | rivals)
        if not model.reads_pattern:
            lines += _sensors(joint) + _budgets([joint])
    if model.reads_pattern:
        lines += _movements(result) + _sensors(*result.joints) + _budgets(result.joints)
    return lines


def evaluation_lines(evaluation: Evaluation) -> list[str]:
    lines, title = [], "on this recording" if evaluation.held_out else "not held out"
    for joint in evaluation.joints:
        lines.append(f"{joint.name}: {', '.join(joint.sensors)}")
        lines += [
            *_scores(title, {"this model": joint.scores, "plain decoder": joint.baseline}),
            "",
        ]
    return lines


def model_lines(model: PositionModel) -> list[str]:
    lines = [
        f"Kernels: {model.response} from the last {1000 * model.window_s:.0f} ms of the envelope "
        f"to the power {model.compression:g}; {model.time_basis.size} {model.time_basis.kind} × "
        f"{model.position_basis.size} spline functions",
    ]
    if model.pattern:
        weights = sum(layer.rows * layer.columns for layer in model.pattern.layers)
        lines.append(f"Pattern: {weights} weights")
    for joint in model.joints:
        rest = joint.low + joint.rest * (joint.high - joint.low)
        relaxed = f"; on relax: {joint.relax.mode}" if joint.relax else ""
        lines += [
            "",
            f"{joint.name}: {', '.join(kernel.sensor for kernel in joint.kernels)}",
            f"  range {joint.low:.4g} to {joint.high:.4g}, rest at {rest:.4g}{relaxed}",
        ]
        held_out = model.training.get("held_out")
        stored = held_out.get(joint.name) if isinstance(held_out, dict) else None
        if isinstance(stored, dict):
            figures = {k: v for k, v in stored.items() if k in _FIGURES and isinstance(v, float)}
            lines += _scores("held out", {"this model": Scores(**figures)})
    return lines


def model_facts(model: PositionModel) -> dict[str, Any]:
    relaxing = {j.name: {"on_relax": j.relax.mode if j.relax else None} for j in model.joints}
    return {"basis": model.time_basis.kind, "joints": relaxing}


def training_facts(result: TrainingResult) -> dict[str, Any]:
    return {
        "decoder": "pattern" if result.model.reads_pattern else "linear",
        "movements": [asdict(movement) for movement in result.movements],
    }


def movement_table(result: TrainingResult) -> MovementTable:
    drawn, rows = stored_motions(result.model), []
    for each in result.movements:
        confused = f"also moves {each.confused_with} by {each.confusion:.0%}"
        faults = ("weak",) * each.weak + (confused,) * each.confused
        cells = f"{each.reached:z.0%}", ", ".join(each.electrodes) or "none"
        name = movement_name(each.joint, each.direction, drawn)
        rows.append(MovementRow(name, each.joint, each.direction, faults, cells))
    return MovementTable(("Reached", "Driven by"), tuple(rows))


def setting_rows(model: PositionModel) -> Iterator[tuple[str, str]]:
    yield "Envelope exponent", f"{model.compression:g}"
    yield "Basis in lag", basis_words(model.time_basis)
    yield "Basis in position", basis_words(model.position_basis)
    yield "Response", model.response
    if model.pattern:
        widths = " → ".join(str(layer.columns) for layer in model.pattern.layers)
        yield "Pattern stage", f"{model.pattern.layers[0].rows - 1} → {widths} units"
    for joint in model.joints:
        if joint.relax:
            does = "holds its position" if joint.relax.mode == "hold" else "returns to rest"
            yield f"When relaxed, {joint.name}", does


def _scores(title: str, columns: dict[str, Scores]) -> list[str]:
    columns = {name: scores for name, scores in columns.items() if scores != Scores()}
    rows = []
    for field, (label, show) in _FIGURES.items():
        values = [getattr(scores, field) for scores in columns.values()]
        if any(value is not None for value in values):
            rows.append([label, *("–" if value is None else show(value) for value in values)])
    return table_lines([[title, *columns], *rows]) if rows else []


def _movements(result: TrainingResult) -> list[str]:
    drawn = stored_motions(result.model)
    rows = [
        [
            movement_name(movement.joint, movement.direction, drawn),
            f"{movement.reached:z.0%}" + " weak" * movement.weak,
            f"{movement.confused_with} {movement.confusion:.0%}" if movement.confused else "–",
            ", ".join(movement.electrodes) if movement.drive else "–",
        ]
        for movement in result.movements
    ]
    header = ["movement", "reached", "confused with", "driven by"]
    return ["", *table_lines([header, *rows])] if rows else []


def _sensors(joint: JointResult, *others: JointResult) -> list[str]:
    """others: joints that share all its sensors."""
    if not joint.stability:
        return []
    rivals = [k for k, share in joint.stability.items() if share >= 0.3 and k not in joint.sensors]
    rows = [
        ["electrode", "chosen in resamples", "substitute"] + ["skill if lost"] * bool(joint.without)
    ]
    for label in (*joint.sensors, *rivals):
        name = label if label in joint.sensors else f"({label})"
        rows.append([name, f"{joint.stability[label]:.0%}", joint.substitutes.get(label, "–")])
        if joint.without:
            rows[-1].append(_each(own.without.get(label) for own in (joint, *others)))
    return ["", *table_lines(rows)]


def _budgets(joints: Sequence[JointResult]) -> list[str]:
    rows = [
        [
            str(len(budgets[0].sensors)),
            _each(budget.velocity_r2 for budget in budgets),
            _each(budget.free_run_r2 for budget in budgets),
            ", ".join(budgets[0].sensors),
        ]
        for budgets in zip(*(joint.budgets for joint in joints), strict=True)
    ]
    header = ["electrodes", "velocity R²", "free-run R²", "best set"]
    if any(budget.velocity_r2 is None for budget in joints[0].budgets):
        for row in (header, *rows):
            del row[1]
    return ["", *table_lines([header, *rows])] if rows else []


def _each(figures: Iterable[float | None]) -> str:
    """One figure per joint."""
    return " ".join("–" if figure is None else f"{figure:z.2f}" for figure in figures)
