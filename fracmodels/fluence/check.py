"""Recompute every limit from the matrix, and the upper bound from the multipliers.

This file shares no code with the search or the solver. It restates each organ's limit from the
organ's keys, and uses nothing of the solver's but the fluence and the multipliers themselves.

The bound: let u ≥ 0 weigh the organs' voxels. If Aᵀu, plus multiples of the rows of the target's
range and the modulation, is at least the target's mean row, then every allowed fluence has d ≤ u·z.
For each N, the organs' limits bound u·z.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from fracmodels.domain.calendars import Calendar, hours_apart
from fracmodels.domain.organs import Organ, Prior
from fracmodels.domain.problem import Problem
from fracmodels.fluence.multipliers import Multipliers
from fracmodels.fluence.problem import FluenceProblem
from fracmodels.support.arrays import Array

ROUNDING_RTOL = 1e-12
"""For the formulas of a limit. Sums over voxels have an allowance that grows with their length."""

RANGE_RTOL = 1e-8
"""For the target's range and the modulation, which no scaling of the fluence can correct."""


class _Limit(NamedTuple):
    """a·z + b·z² ≤ c, with a row for each fraction and a column for each end of the range of ρ."""

    a: Array
    b: Array
    c: Array


def violations(problem: FluenceProblem, fluence: Array, fractions: int, dose: float) -> list[str]:
    """The rules that so many fractions of this fluence break, if the target's dose is `dose`."""
    course, z = problem.course, problem.influence.matrix @ fluence
    in_target = z[problem.target] / dose
    least, most = course.dose_bounds
    low, high = problem.target_range or (0, math.inf)
    step = course.dose_step or dose
    holds = {
        "the sign of the fluence": (fluence >= 0).all() and not fluence[~problem.is_usable].any(),
        "the number of fractions": fractions in course.allowed_fractions,
        "the target's mean dose": abs(in_target.mean() - 1) <= RANGE_RTOL,
        "the bounds on the dose": least <= dose <= most,
        "dose_step": abs(math.remainder(dose, step)) <= ROUNDING_RTOL * dose,
        "target_range": low - RANGE_RTOL <= in_target.min() <= in_target.max() <= high + RANGE_RTOL,
        "max_modulation": fluence.max() / fluence.mean()
        <= (problem.max_modulation or math.inf) * (1 + RANGE_RTOL),
    }
    broken = [rule for rule, is_met in holds.items() if not is_met]
    structures = {limit.position: limit for limit in problem.limits}
    for position, organ in enumerate(course.organs):
        limit = structures.get(position)
        if limit is None:
            doses = np.array([dose])
        elif limit.kind == "mean":
            doses = z[limit.voxels]
        else:
            doses = np.sort(z[limit.voxels])[[-1 - limit.exempt]]
        a, b, c = _limit(course, organ, fractions)
        if not (a * doses.mean() + b * np.mean(doses**2) <= c).all():
            broken.append(f"the limit of {organ.name}")
    return broken


def dose_bounds(problem: FluenceProblem, proofs: Sequence[Multipliers]) -> Array:
    """For each allowed N, a dose per fraction that no fluence can exceed in the target."""
    course = problem.course
    most = course.allowed_fractions[-1]
    limits = [_limit(course, organ, most) for organ in course.organs]
    bounds = np.full(most, course.dose_bounds.high)
    for position in problem.fixed_organs:
        bounds = np.minimum(bounds, _largest_dose(limits[position]))
    for proof in proofs:
        if (share := _covered_share(problem, proof)) > 0:
            total = np.zeros(most)
            for limit in problem.convex_limits:
                weights, rows = proof.organs[limit.position], limits[limit.position]
                if limit.kind == "mean":
                    total += _largest_sum(rows, weights)
                else:
                    total += weights.sum() * _largest_dose(rows)
            bounds = np.fmin(bounds, total / share * (1 + ROUNDING_RTOL))
    return bounds[course.allowed_fractions[0] - 1 :]


def effect_bounds(course: Problem, doses: Array) -> Array:
    """For each allowed N, the largest effect with at most these doses; −∞ if none is allowed."""
    least = max(course.min_dose_per_fraction, 1e-6)
    if step := course.dose_step:
        doses = step * np.floor(doses / step * (1 + ROUNDING_RTOL))
    doses = doses * (1 + ROUNDING_RTOL)
    alpha, beta = course.tumor.worst_case()
    gain = np.array(course.allowed_fractions) * (alpha * doses + (beta * doses**2 if beta else 0))
    loss = course.proliferation(course.allowed_fractions) * (1 - ROUNDING_RTOL)
    return np.where(doses >= least, gain - loss, -math.inf)


def _covered_share(problem: FluenceProblem, proof: Multipliers) -> float:
    """The largest θ with θ·d ≤ u·z for every allowed fluence. It is 1 for exact multipliers."""
    matrix = problem.influence.matrix
    voxels, beamlets = matrix.shape
    parts = [*proof.organs.values(), proof.target_low, proof.target_high, proof.modulation]
    if not all(np.isfinite(part).all() and (part >= 0).all() for part in parts):
        return 0
    raising, lowering, in_target = np.zeros((3, voxels))
    in_target[problem.target] = 1 / len(problem.target)
    for limit in problem.convex_limits:
        raising[limit.voxels] += proof.organs[limit.position]
    if problem.target_range:
        low, high = problem.target_range
        raising[problem.target] += proof.target_high + low * proof.target_low.mean()
        lowering[problem.target] += proof.target_low + high * proof.target_high.mean()
    gained, lost, mean_row = raising @ matrix, lowering @ matrix, in_target @ matrix
    if problem.max_modulation:
        gained += proof.modulation
        lost += problem.max_modulation * proof.modulation.mean()
    # No term is negative, so the relative error of a sum of k terms is below k times epsilon.
    terms = np.count_nonzero(raising) + 2 * len(problem.target) + beamlets + len(parts) + 100
    error = terms * np.finfo(float).eps
    net = gained * (1 - error) - lost * (1 + error)
    if (net[problem.is_usable] < 0).any():
        return 0
    return float((net[mean_row > 0] / mean_row[mean_row > 0]).min() * (1 - error))


def _limit(course: Problem, organ: Organ, fractions: int) -> _Limit:
    """The limit after each fraction, with c raised by the allowance for rounding."""
    if organ.alpha_beta_range:
        rho = 1 / np.array(organ.alpha_beta_range)
    else:
        rho = np.array([1 - organ.delta, 1 + organ.delta]) / organ.alpha_beta
    if organ.tolerance_dose and organ.tolerance_fractions:
        total = organ.tolerance_dose
        tolerated = total + rho * total**2 / organ.tolerance_fractions
    else:
        eqd2 = organ.tolerance_eqd2 or (organ.tolerance_bed or 0) / (1 + 2 / organ.alpha_beta)
        tolerated = eqd2 * (1 + 2 * rho)
    tolerated = tolerated * (1 + ROUNDING_RTOL)
    for prior in organ.prior:
        assert isinstance(prior, Prior)
        prior_squares = (prior.rms_dose or prior.dose) ** 2 / prior.fractions
        tolerated -= (1 - prior.recovery) * (prior.dose + rho * prior_squares)

    days = course.days(fractions)
    rate = organ.bed_loss_per_day or 0
    if organ.alpha and organ.doubling_days:
        rate = math.log(2) / (organ.alpha * organ.doubling_days)
    reference_days = max((organ.tolerance_days or 0) - organ.lag_days, 0)
    regained = rate * (np.maximum(days - organ.lag_days, 0) - reference_days)

    # Incomplete repair adds 2·φ^k·z² for each earlier fraction of the day, k fractions before.
    half_time, hours = organ.repair_half_time_hours, hours_apart(Calendar.parse(course.calendar))
    unrepaired = (0.5 ** (hours / half_time) if half_time else 0.0) ** np.arange(1, fractions + 1)
    earlier_today = np.arange(fractions) - np.searchsorted(days, days)
    squares = np.cumsum(1 + 2 * np.append(0, np.cumsum(unrepaired))[earlier_today])

    s1 = max(organ.sparing_range or [organ.sparing])
    spread = organ.sparing_mean_square / organ.sparing**2 if organ.sparing_mean_square else 1
    s2 = max(organ.sparing_mean_square_range or [spread * s1**2])
    counts = np.outer(np.arange(1, fractions + 1), [1, 1])
    return _Limit(s1 * counts, s2 * np.outer(squares, rho), tolerated + regained[:, None])


def _largest_dose(limit: _Limit) -> Array:
    """For each N from 1, the largest z that meets the limit after every fraction."""
    a, b, c = limit.a, limit.b, np.maximum(limit.c, 0)
    with np.errstate(divide="ignore"):
        roots = 2 * c / (a + np.sqrt(a**2 + 4 * b * c))
    return np.minimum.accumulate(roots.min(axis=1))


def _largest_sum(limit: _Limit, weights: Array) -> Array:
    """For each N from 1, a bound on weights·z under a limit on the mean.

    With m the mean of z and s its standard deviation, weights·z ≤ g·m + h·s by the Cauchy-Schwarz
    inequality. Any mixture of two of the limit's lines p·m + q·(m² + s²) ≤ 1 is a disc in (m, s),
    whose best point has a closed form. Every mixture gives a valid bound; the search is for the
    lowest.
    """
    g, h = weights.sum(), weights.std() * len(weights)
    counts, first, second = map(np.array, zip(*_neighbouring_lines(limit), strict=True))

    @np.errstate(divide="ignore", invalid="ignore")
    def bound(share: Array) -> Any:
        p, q = (1 - share) * first.T + share * second.T
        along, back = np.hypot(g, h) * np.sqrt(q + p**2 / 4), g * p / 2
        on_disc = (g**2 + h**2 + (h * p / 2) ** 2 / q) / (along + back)
        is_mean_negative = g**2 * q < (h * p / 2) ** 2
        return np.where(is_mean_negative, h / np.sqrt(q), on_disc)

    low, high = np.zeros(len(counts)), np.ones(len(counts))
    for _ in range(60):
        left, right = (2 * low + high) / 3, (low + 2 * high) / 3
        falls = bound(left) > bound(right)
        low, high = np.where(falls, left, low), np.where(falls, high, right)
    bounds = np.full(len(limit.c), math.inf if g else 0.0)
    np.fmin.at(bounds, counts, bound((low + high) / 2))
    return bounds


def _neighbouring_lines(limit: _Limit) -> Iterator[tuple[int, Sequence[float], Sequence[float]]]:
    """For each N − 1, the pairs of lines (p, q) that are neighbours on the convex hull of all."""
    hull: list[list[float]] = []
    lines = np.stack([limit.a / limit.c, limit.b / limit.c], axis=2).tolist()
    for count, new_lines in enumerate(lines):
        points, hull = sorted(hull + new_lines), []
        for p, q in points:
            while hull and (hull[-1][1] <= q or _is_below_chord(hull[-2:], p, q)):
                hull.pop()
            hull.append([p, q])
        for first, second in zip(hull, hull[1:] or hull, strict=False):
            yield count, first, second


def _is_below_chord(last_two: list[list[float]], p: float, q: float) -> bool:
    (p0, q0), (p1, q1) = last_two[0], last_two[-1]
    return (p1 - p0) * (q - q0) > (q1 - q0) * (p - p0)
