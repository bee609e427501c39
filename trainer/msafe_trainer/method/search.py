"""One stage's cross-validation over λ, φ_t and φ_z: exhaustively, or by a shortcut.

The error is a valley along λ, and φ_t moves that valley far less than φ_z does. So the shortcut
traces one rough path for each φ_z, at the largest φ_t. From the floor of every valley that is near
the lowest, it walks down through φ_t, each solution starting the next. Points that tie
for the lowest are then solved exactly, since the choice among them sets the next stage's weights.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, product
from typing import TypeAlias

import numpy as np

from msafe_runtime.arrays import Floats
from msafe_trainer.method.folds import Fold, fold_errors
from msafe_trainer.method.penalty import Penalty
from msafe_trainer.method.settings import Rule
from msafe_trainer.method.sketch import SingleDesign, Sketch
from msafe_trainer.method.solver import TOLERANCE, GroupLasso, Rows
from msafe_trainer.method.threads import Mapper
from msafe_trainer.progress import Progress

Phi: TypeAlias = tuple[int, int]
"""Indices into the grids of φ_t and φ_z."""

# A tolerance acts like that relative error in λ, whose published grid has steps of 28%.
_ROUGH, _CLOSE = 0.1, 1e-3
# In ln λ: the rough path's steps, and how far past its lowest error it goes.
_STRIDE, _PATIENCE = 0.75, 2.0
# A path also ends once its error has climbed to this multiple of its lowest.
_CLIMBED = 1.5
# Valleys up to this multiple of the lowest error are explored.
_CONTENDER = 1.15
# A parabola's floor is under a rough minimum by at most an eighth of the rise to a neighbour. Twice
# that is allowed for, and this share more.
_SETTLING = 0.02
# Two φ whose folds' errors agree this closely share their valley.
_SAME = 5e-4
# Errors this close cannot be ranked at the close tolerance.
_TIE = 2e-4


@dataclass(frozen=True)
class Point:
    """A point of the grid, with the (F,) test errors and (F, K) solutions of the folds."""

    phi: Phi
    lam: int
    errors: Floats
    eta: Floats
    error: float


Dip: TypeAlias = tuple[Point, float]
"""A rough path's local minimum, and the relative rise to its higher neighbour."""


@dataclass
class Search:
    """weights: (K, 3) f, g and h. lambdas fall, and the two grids of φ rise."""

    design: Floats
    penalty: Penalty
    weights: Floats
    rows: Rows
    folds: Sequence[Fold]
    lambdas: Floats
    phi_t: Floats
    phi_z: Floats
    missed: list[tuple[Phi, int]] = field(default_factory=list)
    """The points at which the solver did not converge."""

    @cached_property
    def single(self) -> SingleDesign:
        return SingleDesign(self.design)

    def diagonal(self, phi: Phi) -> Floats:
        return self.penalty.diagonal(self.weights, self.phi_t[phi[0]], self.phi_z[phi[1]])

    def exhaustive(self, rule: Rule, mapper: Mapper, progress: Progress) -> Point:
        """Solve every point of the grid to the solver's full tolerance."""

        def whole_path(phi: Phi) -> list[Point]:
            path = _Path(self, phi, exact=True)
            return [path.at(lam, TOLERANCE) for lam in range(len(self.lambdas))]

        phis = list(product(range(len(self.phi_t)), range(len(self.phi_z))))
        paths = []
        for path in mapper(whole_path, phis):
            paths.append(path)
            progress(len(paths) / len(phis))
        path = min(paths, key=lambda points: _lowest(points).error)
        best = _lowest(path)
        return _relax(best, reversed(path[: best.lam])) if rule == "one-se" else best

    def shortcut(self, rule: Rule, mapper: Mapper, progress: Progress) -> Point:
        largest, count = len(self.phi_t) - 1, len(self.phi_z)
        traces = []
        for trace in mapper(lambda z: _Path(self, (largest, z)).trace(), range(count)):
            traces.append(trace)
            progress(0.6 * len(traces) / count)
        roughly: float = min(dip.error for _, dips in traces for dip, _ in dips)
        ceiling = _CONTENDER * roughly

        def may_win(dip: Point, rise: float) -> bool:
            gain = _SETTLING + rise / 4 + self._most_gain(dip, (0, dip.phi[1]))
            return dip.error <= ceiling and dip.error * (1 - gain) <= roughly

        def settle(trace: tuple[_Path, list[Dip]]) -> list[list[Point]]:
            path, dips = trace
            return [path.settle(dip) for dip, rise in dips if may_win(dip, rise)]

        valleys = list(chain(*mapper(settle, traces)))
        lowest = _lowest(chain(*valleys)).error
        walks = mapper(lambda valley: self._walk(_lowest(valley), lowest, ceiling), valleys)
        points = {(p.phi, p.lam): p for p in chain(*valleys, *walks)}.values()
        best = _lowest(points)
        ties = [point for point in points if point.error <= best.error * (1 + _TIE)]
        if len(ties) > 1 and best.eta.any():
            best = _lowest(mapper(self._exactly, ties))
        progress(1.0)
        if rule == "minimum":
            return best
        path = _Path(self, best.phi, best.eta)
        return _relax(best, (path.at(lam, _CLOSE) for lam in reversed(range(best.lam))))

    def _exactly(self, point: Point) -> Point:
        return _Path(self, point.phi, point.eta, exact=True).at(point.lam, TOLERANCE)

    def _most_gain(self, point: Point, phi: Phi) -> float:
        """How far the error may fall, relatively, in going from the point's φ to a smaller one.

        A unit added to the trace of M is at most one degree of freedom, worth about one part in n.
        """
        added = self.single.energy * (1 / self.diagonal(phi) - 1 / self.diagonal(point.phi))
        return float((point.eta @ added.sum(axis=1) / self.rows.counts).max())

    def _walk(self, floor: Point, lowest: float, ceiling: float) -> list[Point]:
        """Follow a valley's floor to smaller φ_t, for as long as it stays under the ceiling."""
        top, z = floor.phi
        # Pass over the φ_t that can neither reach the lowest error nor break a tie with it. So
        # small a change only raises or only lowers the error, and its two ends stand for it.
        slack = max(1 - lowest / floor.error - _TIE, _TIE) if floor.error else np.inf
        last = next((t for t in range(top) if self._most_gain(floor, (t, z)) <= slack), top)
        points = [replace(floor, phi=(last, z))]
        for t in reversed(range(last)):
            path = _Path(self, (t, z), floor.eta)
            point = path.at(floor.lam, _CLOSE)
            same = np.abs(point.errors - floor.errors).max() <= _SAME * floor.error
            valley = [point] if same else path.descend(point)
            points += valley
            floor = _lowest(valley)
            if floor.error > ceiling:
                break
        return points


class _Path:
    """The points of one φ. Unless `exact`, a sketch solves them for as long as it can."""

    def __init__(self, search: Search, phi: Phi, start: Floats | None = None, exact: bool = False):
        self._search, self._phi = search, phi
        if exact:
            self._solver = self._exact_solver(start)
        else:
            self._solver = Sketch(search.single, search.diagonal(phi), search.rows, start)

    def _exact_solver(self, start: Floats | None) -> GroupLasso:
        search = self._search
        return GroupLasso(search.design, search.diagonal(self._phi), search.rows, start)

    def at(self, lam: int, tolerance: float) -> Point:
        search, solver = self._search, self._solver
        start = solver.eta
        if not solver.solve(search.lambdas[lam], tolerance) <= tolerance:
            if isinstance(solver, Sketch):
                self._solver = self._exact_solver(start)
                return self.at(lam, tolerance)
            search.missed.append((self._phi, lam))
        errors = fold_errors(search.rows.response, solver.fitted(), search.folds)
        return Point(self._phi, lam, errors, solver.eta, float(errors.mean()))

    def trace(self) -> tuple["_Path", list[Dip]]:
        """Go down the path roughly until the error has turned. Returns its local minima."""
        logs = np.log(self._search.lambdas)
        points = [self.at(0, _ROUGH)]
        previous = logs[0] if points[0].eta.any() else np.log(self._solver.lambda_max() + 1e-300)
        for lam in range(1, len(logs)):
            if previous - logs[lam] < _STRIDE - 1e-9 and lam < len(logs) - 1:
                continue
            previous = logs[lam]
            points.append(self.at(lam, _ROUGH))
            # While no sensor beats none, the valley may be still to come.
            best = _lowest(points[1:])
            climbed = points[-1].error > _CLIMBED * best.error and best.error < points[0].error
            if climbed or logs[best.lam] - logs[lam] >= _PATIENCE:
                break
        errors = [np.inf, *(point.error for point in points), np.inf]
        dips = []
        for i, point in enumerate(points):
            if errors[i] > point.error <= errors[i + 2]:
                higher = max(near.error for near in points[max(i - 1, 0) : i + 2])
                dips.append((point, higher / point.error - 1 if point.error else 0.0))
        return self, dips

    def settle(self, rough: Point) -> list[Point]:
        """Descend from a rough point."""
        self._solver.restart(rough.eta)
        return self.descend(self.at(rough.lam, _CLOSE))

    def descend(self, start: Point) -> list[Point]:
        """The points met in stepping along λ while the error falls."""
        points, best = [start], start
        for direction in (1, -1):
            while 0 <= best.lam + direction < len(self._search.lambdas):
                points.append(self.at(best.lam + direction, _CLOSE))
                if points[-1].error >= best.error:
                    break
                best = points[-1]
            if best is not start:
                break
        return points


def _lowest(points: Iterable[Point]) -> Point:
    return min(points, key=lambda point: (point.error, point.phi, point.lam))


def _relax(best: Point, larger: Iterable[Point]) -> Point:
    """The one-standard-error rule: raise λ while the error stays that close to the lowest."""
    folds = len(best.errors)
    ceiling = best.error + best.errors.std() / np.sqrt(max(folds - 1, 1))
    for point in larger:
        if point.error > ceiling:
            break
        best = point
    return best
