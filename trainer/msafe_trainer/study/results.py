"""The study's results file, and the table made from it."""

import json
import math
from collections.abc import Collection, Sequence
from pathlib import Path
from statistics import fmean
from typing import Literal

from pydantic import BaseModel, ConfigDict, JsonValue, ValidationError

from msafe_protocol.atomic import write_atomically
from msafe_protocol.errors import MsafeError, explain

FORMAT_VERSION = 1
# Files store the selection of `train --decoder linear` as "default". Default training chooses by
# the pose, which the study's response does not determine, so it cannot take part.
Method = Literal["safe", "msafe", "default"]
SELECTORS: dict[Method, str] = {"safe": "safe", "msafe": "msafe", "default": "linear"}


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class Setup(_Record):
    """What must stay the same for runs to belong together.

    options: the method's settings that differ from the study's own.
    noise_variance: it follows from the recording, so it also tells recordings apart.
    """

    seed: int
    joint: str
    channels: tuple[str, ...]
    true_sensors: tuple[str, ...]
    noise_variance: float
    options: dict[str, JsonValue]

    def differences(self, other: "Setup") -> list[str]:
        if math.isclose(self.noise_variance, other.noise_variance, rel_tol=1e-5):
            other = other.model_copy(update={"noise_variance": self.noise_variance})
        return [name.replace("_", " ") for name, value in self if value != getattr(other, name)]


class Run(_Record):
    """One method on one noise set. cpu_s covers its selection and its final fit."""

    method: Method
    theta: float
    eta: float
    noise_set: int
    sensors: tuple[str, ...]
    cv_mse: float
    cpu_s: float
    unconverged: int

    @property
    def key(self) -> tuple[float, float, Method, int]:
        return self.theta, self.eta, self.method, self.noise_set


class Summary(_Record):
    """Means over one method's noise sets in one scenario; `unconverged` is a total."""

    theta: float
    eta: float
    method: Method
    selector: str
    sets: int
    size: float
    false_positives: float
    misses: float
    cv_mse: float
    cpu_s: float
    unconverged: int


class Results(_Record):
    msafe_study: int = FORMAT_VERSION
    setup: Setup
    runs: tuple[Run, ...] = ()


def load_results(path: Path) -> Results:
    remedy = "Choose another file with -o."
    try:
        content = json.loads(path.read_bytes())
    except OSError as error:
        raise MsafeError(f"cannot read {path}: {error.strerror}. {remedy}") from error
    except (ValueError, RecursionError):
        content = None
    if not isinstance(content, dict) or not isinstance(content.get("msafe_study"), int):
        raise MsafeError(f"{path} does not hold a study's results. {remedy}")
    if content["msafe_study"] > FORMAT_VERSION:
        raise MsafeError(f"{path} was written by a newer msafe. Upgrade to continue that study.")
    try:
        return Results.model_validate(content)
    except ValidationError as error:
        raise MsafeError(f"{path} is damaged ({explain(error)}). {remedy}") from None


def save_results(path: Path, setup: Setup, runs: Collection[Run]) -> None:
    """JSON with one run on each line, in a fixed order."""
    lines = ",\n".join(run.model_dump_json() for run in sorted(runs, key=lambda run: run.key))
    head = f'"msafe_study": {FORMAT_VERSION},\n"setup": {setup.model_dump_json()}'
    write_atomically(path, f'{{{head},\n"runs": [\n{lines}\n]}}\n'.encode())


def summarise(runs: Collection[Run], true_sensors: Sequence[str]) -> list[Summary]:
    truth, summaries = set(true_sensors), []
    for theta, eta, method in dict.fromkeys(run.key[:3] for run in runs):
        group = [run for run in runs if run.key[:3] == (theta, eta, method)]
        summaries.append(
            Summary(
                theta=theta,
                eta=eta,
                method=method,
                selector=SELECTORS[method],
                sets=len(group),
                size=fmean(len(run.sensors) for run in group),
                false_positives=fmean(len(set(run.sensors) - truth) for run in group),
                misses=fmean(len(truth - set(run.sensors)) for run in group),
                cv_mse=fmean(run.cv_mse for run in group),
                cpu_s=fmean(run.cpu_s for run in group),
                unconverged=sum(run.unconverged for run in group),
            )
        )
    return summaries


def table(summaries: Sequence[Summary]) -> str:
    lines = [" theta   eta  method   sets  size  false positives  misses    CV MSE  CPU s"]
    lines += [
        f"{row.theta:6g} {row.eta:5g}  {row.selector:8}{row.sets:5} {row.size:5.2f} "
        f"{row.false_positives:16.2f} {row.misses:7.2f} {row.cv_mse:9.3g} {row.cpu_s:6.2f}"
        for row in summaries
    ]
    if unconverged := sum(row.unconverged for row in summaries):
        lines.append(f"Warning: {unconverged} group-lasso fits did not converge.")
    return "\n".join(lines)
