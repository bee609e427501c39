"""Where each control law keeps its part of a job: in the job's folder, under the law's name.

| job | functions of its module |
|---|---|
| training | `fit`, `method_for` |
| training, as `NAME_refit` | what `--from` needs; `position_refit` describes each function |
| judging | `evaluate` |
| report | `training_lines`, `evaluation_lines`, `model_lines`, `training_facts`, `model_facts` |
| report, as HTML | `movement_table`, `setting_rows`, and a folder in `templates/` |
| embedded | `export`, which gives the constants for its C in `embedded/c/` |
"""

from importlib import import_module
from types import ModuleType
from typing import Literal

from msafe_protocol.model import Model


def law_module(
    job: Literal["training", "judging", "report", "embedded"], control: str
) -> ModuleType:
    return import_module(f"msafe_trainer.{job}.{control}")


def refit_module(model: Model) -> ModuleType:
    return law_module("training", f"{model.control}_refit")
