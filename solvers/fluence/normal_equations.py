"""Form and factorize the matrix of a Newton step, Σ y·∇²f + Jᵀ·diag(y/s)·J + diag(v/w).

Most of the time is spent here. The matrix may be approximate: an error in it leaves a dual
residual for the next step, and does not affect the primal residual.
"""

import numpy as np
from scipy.linalg import blas, lapack

from solvers.arrays import Array
from solvers.fluence.program import Program

SINGLE_PRECISION_GAP = 3e-3
"""Above this relative gap, single precision is enough."""

FAR_SLACK = 0.25
"""A row whose slack exceeds this share of its limit enters only the diagonal."""


def cholesky_factor(
    program: Program, primal: Array, dual: Array, jacobian: Array, limits: Array
) -> Array:
    """The lower factor. `limits` is above zero for the rows of J that come from `maxima`.

    If rounding makes the matrix indefinite, this tries more precision, then a larger diagonal.
    """
    n = len(program.objective)
    w, s, v, y = primal[:n], primal[n:], dual[:n], dual[n:]
    # A row a has no negative entry, so (a·dw)² ≤ (a·w)·Σ a·dw²/w by the Cauchy-Schwarz inequality.
    is_far = (limits > 0) & (s > FAR_SLACK * limits)
    diagonal = (v + (is_far * y / s * (jacobian @ w)) @ jacobian) / w
    near = np.flatnonzero(~is_far)

    attempts: list[tuple[type, float]] = [(np.float64, shift) for shift in (0, 1e-13, 1e-10, 1e-7)]
    if primal @ dual > SINGLE_PRECISION_GAP * (program.objective @ w):
        attempts.insert(0, (np.float32, 1e-6))
    for precision, shift in attempts:
        scaled: Array = jacobian[near].astype(precision, copy=False)
        scaled *= np.sqrt(y / s)[near, None].astype(precision)
        syrk, axpy = blas.get_blas_funcs(["syrk", "axpy"], [scaled])
        matrix = syrk(1.0, scaled.T, lower=True) if len(near) else np.zeros((n, n), precision, "F")
        for limit, multipliers in zip(program.quadratic, program.per_quadratic(y), strict=True):
            axpy(limit.moments.second.ravel(), matrix.T.ravel(), a=2 * (multipliers @ limit.q))
        np.fill_diagonal(matrix, (1 + shift) * matrix.diagonal() + diagonal)
        potrf = lapack.get_lapack_funcs("potrf", [matrix])
        factor, failure = potrf(matrix, lower=True, overwrite_a=True, clean=False)
        if not failure and np.isfinite(factor.diagonal()).all():
            return np.asarray(factor)
    raise np.linalg.LinAlgError("the normal equations are not positive definite")


def solve(factor: Array, right_side: Array) -> Array:
    trsv = blas.get_blas_funcs("trsv", [factor])
    solution = trsv(factor, trsv(factor, right_side, lower=True), lower=True, trans=True)
    return np.asarray(solution, float)
