"""One step of Mehrotra's predictor-corrector method, with Gondzio's centrality correctors.

The limits are f(w) + s = h with slacks s ≥ 0, and J is the Jacobian of f: the quadratic limits
first, then the rows of the working set. y ≥ 0 are their multipliers, and v ≥ 0 those of w ≥ 0. The
optimum has Jᵀy − v = c, w·v = 0 and s·y = 0. Each step solves the normal equations

    (Σ y·∇²f + Jᵀ·diag(y/s)·J + diag(v/w))·dw = right-hand side.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from solvers.arrays import Array
from solvers.fluence.program import Program

STEP_TO_BOUNDARY = 0.95
CORRECTORS = 2

SINGLE_PRECISION_GAP = 1e-3
"""Above this relative gap, single precision is enough for the costly product Jᵀ·diag(y/s)·J."""


class Point(NamedTuple):
    """`primal` is w and then s. `dual` is v and then y."""

    primal: Array
    dual: Array


class Linearization(NamedTuple):
    """J, and the residuals f(w) + s − h and Jᵀy − v − c."""

    jacobian: Array
    primal_residual: Array
    dual_residual: Array


def step(program: Program, point: Point, linearization: Linearization) -> Point:
    """The next point. Raises `LinAlgError` if the normal equations cannot be factorized."""
    primal, dual = point
    jacobian, primal_residual, dual_residual = linearization
    n = len(program.objective)
    w, s, y = primal[:n], primal[n:], dual[n:]
    factor = _cholesky_factor(program, point, jacobian)

    def direction(change: Array) -> tuple[Point, float, float]:
        """The direction that changes primal·dual by so much, and the longest steps along it."""
        right_side = change[:n] / w - dual_residual
        right_side -= ((change[n:] + y * primal_residual) / s) @ jacobian
        dw, _ = lapack.dpotrs(factor, right_side, lower=True)
        d_primal = np.concatenate([dw, -primal_residual - jacobian @ dw])
        d_dual = (change - dual * d_primal) / primal
        return Point(d_primal, d_dual), _longest_step(primal, d_primal), _longest_step(dual, d_dual)

    def products_after(move: Point, primal_step: float, dual_step: float) -> Array:
        return (primal + primal_step * move.primal) * (dual + dual_step * move.dual)

    products = primal * dual
    predictor, primal_step, dual_step = direction(-products)
    reduction = products_after(predictor, primal_step, dual_step).sum() / products.sum()
    target = reduction**3 * products.mean()
    change = target - products - predictor.primal * predictor.dual
    move, primal_step, dual_step = direction(change)

    for _ in range(CORRECTORS):
        if min(primal_step, dual_step) > 0.9:
            break
        # Aim for a longer step, and pull the products that would block it towards the target.
        trial = products_after(move, min(1.2 * primal_step + 0.2, 1), min(1.2 * dual_step + 0.2, 1))
        change = change + np.maximum(trial.clip(target / 10, 10 * target) - trial, -10 * target)
        corrected, longer_primal, longer_dual = direction(change)
        if longer_primal + longer_dual < 1.01 * (primal_step + dual_step):
            break
        move, primal_step, dual_step = corrected, longer_primal, longer_dual

    return Point(
        primal + STEP_TO_BOUNDARY * primal_step * move.primal,
        dual + STEP_TO_BOUNDARY * dual_step * move.dual,
    )


def _longest_step(values: Array, direction: Array) -> float:
    """At most 1, and such that no value becomes negative."""
    return float(1 / max((-direction / values).max(), 1))


def _cholesky_factor(program: Program, point: Point, jacobian: Array) -> Array:
    """If rounding makes the matrix indefinite, try more precision, then a larger diagonal."""
    n = len(program.objective)
    w, s, v, y = point.primal[:n], point.primal[n:], point.dual[:n], point.dual[n:]
    attempts: list[tuple[type, float]] = [(np.float64, shift) for shift in (0, 1e-13, 1e-10, 1e-7)]
    if point.primal @ point.dual > SINGLE_PRECISION_GAP * (program.objective @ w):
        attempts.insert(0, (np.float32, 1e-6))
    for precision, shift in attempts:
        scaled = np.multiply(jacobian, np.sqrt(y / s)[:, None], dtype=precision).T
        syrk = blas.get_blas_funcs("syrk", [scaled])
        normal = syrk(1.0, scaled, lower=True).astype(float, copy=False)
        for limit, multipliers in zip(program.quadratic, program.per_quadratic(y), strict=True):
            normal += 2 * (multipliers @ limit.q) * limit.moments.second.T
        np.fill_diagonal(normal, (1 + shift) * normal.diagonal() + v / w)
        factor, failure = lapack.dpotrf(normal, lower=True, overwrite_a=True, clean=False)
        if not failure and np.isfinite(factor.diagonal()).all():
            return np.asarray(factor)
    raise np.linalg.LinAlgError("the normal equations are not positive definite")
