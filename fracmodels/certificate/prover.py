"""Find the multipliers that `checker` accepts.

The optimum for N fractions is the least of four bounds, each from a relaxed problem: equal doses on
a line along which the gain falls, the most uneven doses on one along which it rises, the vertex
where the two kinds meet, and every dose at the cap. Floating point picks the bound; its proof is
then exact, so a poor pick could only be refused, never wrongly accepted.
"""

from collections.abc import Callable
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from fracmodels.domain.problem import Problem
from fracmodels.support.fields import exact
from solvers.analytic import Array, envelope, equal_total, most_uneven

Line = tuple[Fraction, Fraction]
Proof = dict[str, Any]

_PAST = 1 + 2e-14
"""Moves a split beyond the true crossing, whatever its rounding error."""


class Prover:
    def __init__(self, problem: Problem) -> None:
        self.alpha, self.beta = problem.tumor.exact_worst_case()
        self.bounds = problem.dose_bounds
        self.low = exact(self.bounds.low)
        self.cap = problem.max_dose_per_fraction
        self.names = {
            line: {"inequality": "limit", "organ": position, "end": end}
            for position, organ in enumerate(problem.organs)
            for end, line in zip(("rho_min", "rho_max"), organ.exact_limit().lines(), strict=True)
        }
        edge = envelope(self.names)
        turn = sum(self.beta * p > self.alpha * q for p, q in edge)
        self.rising, self.falling = edge[:turn], edge[turn:]
        self.floats = np.array(edge, dtype=float).T
        self.tightest = max(edge, key=self._load_of_least_dose)

    def prove(self, n: int) -> Proof:
        if n * self._load_of_least_dose(self.tightest) > 1:
            return {"fractions": n, **self._ruled_out()}
        alpha, beta, turn = float(self.alpha), float(self.beta), len(self.rising)
        options: list[tuple[float, Callable[[], Proof]]] = []
        if self.cap:
            cap = self.cap
            options.append((n * cap * (alpha + beta * cap), lambda: _split(n * exact(cap), [])))
        if self.falling:
            p, q = self.floats[:, turn:]
            total = float(equal_total(p, q, n))
            dose = total / n
            flat = self.falling[_binding(p, q, total, total * dose)]
            options.append((total * (alpha + beta * dose), lambda: self._equal(flat, exact(dose))))
        if self.rising:
            p, q = self.floats[:, :turn]
            x, y = map(float, most_uneven(p, q, n, self.bounds))
            steep = self.rising[_binding(p, q, x, y)]
            options.append((alpha * x + beta * y, lambda: self._uneven(steep, exact(x * _PAST))))
        if self.rising and self.falling:
            options.append((float(sum(self._vertex_multipliers)), self._vertex))
        return {"fractions": n, **min(options, key=lambda option: option[0])[1]()}

    def _load_of_least_dose(self, line: Line) -> Fraction:
        return (line[0] + line[1] * self.low) * self.low

    def _limit(self, line: Line, multiplier: Fraction | int) -> Proof:
        return {**self.names[line], "multiplier": str(multiplier)}

    def _ruled_out(self) -> Proof:
        """x ≥ N·low and y ≥ N·low² already break a limit."""
        p, q = line = self.tightest
        return {
            "terms": [self._limit(line, 1), _tangent(self.low, q), _floor(p + 2 * self.low * q)]
        }

    def _equal(self, line: Line, dose: Fraction) -> Proof:
        p, q = line
        weight = (self.alpha + 2 * dose * self.beta) / (p + 2 * dose * q)
        return {"terms": [self._limit(line, weight), _tangent(dose, weight * q - self.beta)]}

    def _uneven(self, line: Line, split: Fraction) -> Proof:
        p, q = line
        if not q:  # the line caps x itself, so nothing lies beyond the split
            return _split(split, [self._limit(line, 1), _floor(p)])
        weight = self.beta / q
        return _split(split, [self._limit(line, weight), _floor(weight * p - self.alpha)])

    @cached_property
    def _vertex_multipliers(self) -> tuple[Fraction, Fraction]:
        (p0, q0), (p1, q1) = self.rising[-1], self.falling[0]
        determinant = p0 * q1 - p1 * q0
        return (
            (self.alpha * q1 - self.beta * p1) / determinant,
            (self.beta * p0 - self.alpha * q0) / determinant,
        )

    def _vertex(self) -> Proof:
        first, second = self._vertex_multipliers
        return {
            "terms": [self._limit(self.rising[-1], first), self._limit(self.falling[0], second)]
        }


def _binding(p: Array, q: Array, x: float, y: float) -> int:
    return int((p * x + q * y).argmax())


def _split(split: Fraction, terms: list[Proof]) -> Proof:
    return {"split": str(split), "terms": terms}


def _tangent(dose: Fraction, multiplier: Fraction) -> Proof:
    return {"inequality": "tangent", "dose": str(dose), "multiplier": str(multiplier)}


def _floor(multiplier: Fraction) -> Proof:
    return {"inequality": "floor", "multiplier": str(multiplier)}
