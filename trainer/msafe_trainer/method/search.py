"""One stage's cross-validation over λ and (φ_t, φ_z): exhaustively, or by a shortcut."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from msafe_runtime.arrays import Floats
from msafe_trainer.method.folds import Fold, fold_errors
from msafe_trainer.method.solver import TOLERANCE, GroupLasso

Rule: TypeAlias = Literal["minimum", "one-se"]
Mapper: TypeAlias = Callable[[Callable[[int], Any], Iterable[int]], Iterator[Any]]

ROUGH = 0.04
"""A loose tolerance. It acts like an error of 4% in λ, whose grid has steps of 28%."""

_STRIDE = 0.5
_PATIENCE = 2.0
_MARGIN = 0.005
_FINALISTS = 3


@dataclass(frozen=True)
class Choice:
    """The chosen indices of φ and λ, with each fold's error there.

    unconverged: how many of the exact solves missed the solver's tolerance.
    """

    phi: int
    lam: int
    errors: Floats
    unconverged: int


@dataclass(frozen=True)
class Search:
    """problem: index of φ → a fresh solver. lambdas: falling."""

    problem: Callable[[int], GroupLasso]
    phis: int
    lambdas: Floats
    folds: Sequence[Fold]
    rule: Rule

    def exhaustive(self, mapper: Mapper) -> Choice:
        """Solve every point of the grid exactly."""
        every = range(len(self.lambdas))
        paths = mapper(lambda phi: self._exact(phi, self.problem(phi), every), range(self.phis))
        return self._choose([point for path in paths for point in path])

    def shortcut(self, mapper: Mapper) -> Choice:
        """Trace every φ's path roughly until its error has turned, then solve the best exactly."""
        curves = np.array(list(mapper(self._trace, range(self.phis))))
        best = curves.min(axis=1)
        ranking = np.argsort(best, kind="stable")[:_FINALISTS]
        finalists = [int(phi) for phi in ranking if best[phi] <= best.min() * (1 + _MARGIN)]
        return self._choose([p for phi in finalists for p in self._settle(phi, curves[phi])])

    def _errors(self, solver: GroupLasso) -> Floats:
        return fold_errors(solver.rows.response, solver.fitted(), self.folds)

    def _exact(self, phi: int, solver: GroupLasso, indices: Iterable[int]) -> list[Choice]:
        points = []
        for index in indices:
            violation = solver.solve(self.lambdas[index])
            points.append(Choice(phi, index, self._errors(solver), int(violation > TOLERANCE)))
        return points

    def _trace(self, phi: int) -> Floats:
        """(λ,) rough CV error, infinite where it was not computed."""
        solver, logs = self.problem(phi), np.log(self.lambdas)
        curve = np.full(len(logs), np.inf)
        first = max(int((self.lambdas >= solver.lambda_max()).sum()) - 1, 0)
        previous = np.inf
        for index in range(first, len(logs)):
            if previous - logs[index] < _STRIDE - 1e-9 and index < len(logs) - 1:
                continue
            previous = logs[index]
            solver.solve(self.lambdas[index], ROUGH)
            curve[index] = self._errors(solver).mean()
            if logs[curve.argmin()] - logs[index] >= _PATIENCE - 1e-9:
                break
        return curve

    def _settle(self, phi: int, curve: Floats) -> list[Choice]:
        """Exact points around the curve's minimum and, for the one-SE rule, above it."""
        solver, traced = self.problem(phi), np.flatnonzero(np.isfinite(curve))
        at = int(curve.argmin())
        for index in traced[traced < at]:
            solver.solve(self.lambdas[index], 4 * ROUGH)
        points = {at: self._exact(phi, solver, [at])[0]}
        for direction in (1, -1):
            index = at + direction
            while traced[0] <= index < len(curve):
                points[index] = self._exact(phi, solver, [index])[0]
                best = min(points.values(), key=lambda point: point.errors.mean())
                ceiling = self._ceiling(best) if direction < 0 else best.errors.mean()
                if points[index].errors.mean() > ceiling:
                    break
                index += direction
        return list(points.values())

    def _ceiling(self, best: Choice) -> float:
        if self.rule == "minimum" or len(best.errors) < 2:
            return float(best.errors.mean())
        return float(best.errors.mean() + best.errors.std(ddof=1) / np.sqrt(len(best.errors)))

    def _choose(self, points: Sequence[Choice]) -> Choice:
        best = min(points, key=lambda point: (point.errors.mean(), point.phi, point.lam))
        ceiling = self._ceiling(best)
        near = [p for p in points if p.phi == best.phi and p.errors.mean() <= ceiling]
        chosen = min(near, key=lambda point: point.lam)
        return Choice(chosen.phi, chosen.lam, chosen.errors, sum(p.unconverged for p in points))
