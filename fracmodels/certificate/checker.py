"""Check a certificate in rational arithmetic. This file stands alone: `python checker.py FILE`.

Let x = Σd and y = Σd². A certificate claims that its doses meet every limit, and that no schedule
gains more than SLACK over them. For each allowed N its proof bounds alpha·x + beta·y as follows.

Up to an optional `split` of x, no schedule has a larger x than the split, nor a larger y than the
most uneven doses with that sum. Beyond it, these inequalities hold, and so does any sum of them
with multipliers ≥ 0:

    limit     an organ's BED over its tolerated BED is at most 1, at either end of its range of ρ
    tangent   2t·x − y ≤ N·t² for any t, because Σ(d − t)² ≥ 0
    floor     x ≥ the split or, without one, x ≥ N times the least dose

The sum has to read alpha·x + beta·y ≤ bound, or 0 ≤ something negative: no such schedule exists.
"""

import json
import math
import re
import sys
from fractions import Fraction
from typing import Any

SLACK = Fraction(1, 10**10)  # as a share of the effect before proliferation
MAX_BYTES, MAX_DIGITS, MAX_COUNT, MAX_TERMS = 200_000_000, 4000, 10_000, 4
WEEK = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
PROBLEM_KEYS = """format tumor organs calendar fractions min_fractions max_fractions
    min_dose_per_fraction max_dose_per_fraction"""
ORGAN_KEYS = """name alpha_beta delta alpha_beta_range tolerance_dose tolerance_fractions
    tolerance_eqd2 sparing sparing_range sparing_mean_square sparing_mean_square_range"""

# ln 2 = Σ 1/(k·2^k), and the terms after the 128th add up to less than 2^−128.
LN2_BELOW = sum(Fraction(1, k << k) for k in range(1, 129))
LN2_ABOVE = LN2_BELOW + Fraction(1, 1 << 128)

Row = tuple[Fraction, Fraction, Fraction]  # (a, b, c) stands for a·x + b·y ≤ c


class Refused(Exception):
    """The certificate does not prove its claim."""


class Malformed(Refused):
    """The file is not a certificate."""


def check(data: bytes) -> str:
    """Return what the certificate proves, or raise Refused with the reason."""
    try:
        need(len(data) <= MAX_BYTES, "the file is too large")
        return _check(json.loads(data, parse_int=_integer, object_pairs_hook=_unique))
    except KeyError as error:
        raise Malformed(f"not a certificate: {str(error)[:60]} is missing") from None
    except (ArithmeticError, AttributeError, RecursionError, TypeError, ValueError) as error:
        raise Malformed(f"not a certificate: {str(error)[:200]}") from None


def _check(certificate: Any) -> str:
    need(isinstance(certificate, dict), "it is not a JSON object")
    need(whole(certificate["format"]) == 1, "its format is not 1; a later release may read it")
    problem = known(certificate["problem"], PROBLEM_KEYS)
    need(problem.get("format", 1) == 1, "its problem's format is not 1")
    either(problem, "fractions", "min_fractions", "max_fractions")
    first = whole(problem.get("fractions", problem.get("min_fractions", 1)))
    last = whole(problem["fractions" if "fractions" in problem else "max_fractions"])
    low = number(problem.get("min_dose_per_fraction", 0))
    high = number(problem["max_dose_per_fraction"]) if "max_dose_per_fraction" in problem else None
    need(first <= last and (high is None or low <= high), "a range of its problem is reversed")
    alpha, beta, lag, rate = tumor(problem["tumor"])
    doublings = [
        rate * (max(Fraction(day), lag) - lag)
        for day in days(problem.get("calendar", "daily"), last)
    ]
    need(len(problem["organs"]) <= MAX_COUNT, "it has too many organs")
    limits = [organ_limits(organ) for organ in problem["organs"]]

    # The doses are feasible. A limit is linear in ρ, so its two ends stand for the whole range.
    need(isinstance(certificate["doses"], list), "its doses are not a list")
    if certificate["doses"] and not first <= len(certificate["doses"]) <= last:
        raise Refused(f"{len(certificate['doses'])} fractions are not allowed")
    doses = [number(dose) for dose in certificate["doses"]]
    if any(dose < low or (high is not None and dose > high) for dose in doses):
        raise Refused("a dose lies outside the bounds on the dose per fraction")
    x, y = sum(doses), sum(dose * dose for dose in doses)
    for organ, ends in zip(problem["organs"], limits, strict=True):
        if any(a * x + b * y > c for a, b, c in ends.values()):
            raise Refused(f"the doses break the limit of {str(organ.get('name'))[:200]!r}")

    # Nothing is better.
    proofs = {whole(proof["fractions"]): proof for proof in certificate["proof"]}
    need(len(proofs) == len(certificate["proof"]), "it has two proofs for one number of fractions")
    for n in range(first, last + 1):
        if n not in proofs:
            raise Refused(f"there is no proof for {n} fractions")
        for bound in upper_bounds(proofs[n], n, limits, alpha, beta, low, high):
            if not doses:
                raise Refused(f"there are no doses, but {n} fractions are not ruled out")
            more = doublings[n - 1] - doublings[len(doses) - 1]
            least_loss = more * (LN2_BELOW if more > 0 else LN2_ABOVE)
            if bound - least_loss > (alpha * x + beta * y) * (1 + SLACK):
                raise Refused(f"the proof leaves room for a better schedule of {n} fractions")
    if not doses:
        return "no schedule meets every limit"
    return f"the doses meet every limit, and none are better by over {float(SLACK):g} (relative)"


def upper_bounds(
    proof: Any,
    n: int,
    limits: list[dict[str, Row]],
    alpha: Fraction,
    beta: Fraction,
    low: Fraction,
    high: Fraction | None,
) -> list[Fraction]:
    """Bounds on alpha·x + beta·y, one of which holds for each feasible schedule of n doses."""
    bounds, floor = [], n * low
    if "split" in proof:
        floor = max(floor, ratio(proof["split"]))
        x = floor if high is None else min(floor, n * high)
        # Σd² is convex, so for a given sum it peaks with all doses but one at their bounds.
        capped = 0 if high is None or high == low else min(n - 1, (x - n * low) // (high - low))
        cap, others = high or 0, n - 1 - capped
        y = capped * cap**2 + (x - capped * cap - others * low) ** 2 + others * low**2
        bounds.append(alpha * x + beta * y)

    need(len(proof["terms"]) <= MAX_TERMS, "a proof has too many terms")
    a = b = c = Fraction()
    for term in proof["terms"]:
        if term["inequality"] == "limit":
            need(term["organ"] in range(len(limits)), "a proof names an organ that is not there")
            row = limits[term["organ"]][term["end"]]
        elif term["inequality"] == "tangent":
            t = ratio(term["dose"])
            row = 2 * t, Fraction(-1), n * t * t
        else:
            need(term["inequality"] == "floor", "a proof names an unknown inequality")
            row = Fraction(-1), Fraction(0), -floor
        multiplier = ratio(term["multiplier"])
        if multiplier < 0:
            raise Refused(f"a multiplier for {n} fractions is negative")
        a, b, c = a + multiplier * row[0], b + multiplier * row[1], c + multiplier * row[2]

    if (a == b == 0 and c < 0) or (bounds and high is not None and floor >= n * high):
        return bounds  # nothing lies beyond the floor
    if (a, b) != (alpha, beta):
        raise Refused(f"the multipliers for {n} fractions do not add up to the objective")
    return [*bounds, c]


def tumor(table: Any) -> tuple[Fraction, Fraction, Fraction, Fraction]:
    """The smallest alpha and beta in range, the lag, and the doublings a day."""
    known(table, "alpha beta alpha_beta theta alpha_range beta_range lag_days doubling_days")
    either(table, "beta", "alpha_beta")
    either(table, "theta", "alpha_range", "beta_range")
    alpha, share = number(table["alpha"]), 1 - number(table.get("theta", 0))
    beta = number(table["beta"]) if "beta" in table else alpha / number(table["alpha_beta"])
    need(share > 0, "theta is not below 1")
    return (
        min(span(table, "alpha_range", share * alpha)),
        min(span(table, "beta_range", share * beta)),
        number(table.get("lag_days", 0)),
        1 / number(table["doubling_days"]) if "doubling_days" in table else Fraction(0),
    )


def organ_limits(table: Any) -> dict[str, Row]:
    """s1·x + ρ·s2·y ≤ D·(1 + ρ·d_ref) at each end of ρ's range, with the largest s1 and s2."""
    known(table, ORGAN_KEYS)
    either(table, "delta", "alpha_beta_range")
    either(table, "tolerance_eqd2", "tolerance_dose", "tolerance_fractions")
    s1 = max(span(table, "sparing_range", number(table.get("sparing", 1))))
    s2 = number(table["sparing_mean_square"]) if "sparing_mean_square" in table else s1 * s1
    s2 = max(span(table, "sparing_mean_square_range", s2))
    if "tolerance_eqd2" in table:
        dose, reference = number(table["tolerance_eqd2"]), Fraction(2)
    else:
        dose = number(table["tolerance_dose"])
        reference = dose / whole(table["tolerance_fractions"])
    delta, nominal = number(table.get("delta", 0)), number(table["alpha_beta"])
    need(delta <= 1, "delta is above 1")
    rhos = [1 / alpha_beta for alpha_beta in span(table, "alpha_beta_range", nominal)]
    ends = {"rho_min": min(rhos) * (1 - delta), "rho_max": max(rhos) * (1 + delta)}
    tolerated = {end: dose * (1 + rho * reference) for end, rho in ends.items()}
    return {end: (s1 / bed, ends[end] * s2 / bed, Fraction(1)) for end, bed in tolerated.items()}


def days(calendar: Any, count: int) -> list[int]:
    """The day of each fraction, from 0 at the first."""
    if isinstance(calendar, str):
        calendar = {"treatment_days": {"daily": WEEK, "weekdays": WEEK[:5]}[calendar]}
    known(calendar, "treatment_days start_day fractions_per_day breaks")
    treated = {WEEK.index(name) for name in calendar.get("treatment_days", WEEK)}
    start = day = WEEK.index(calendar.get("start_day", WEEK[min(treated)]))
    need(start in treated, "the calendar starts on a day without treatment")
    breaks = {whole(b["after_fraction"]): whole(b["days"]) for b in calendar.get("breaks", [])}
    result: list[int] = []
    while len(result) < count:
        for _ in range(whole(calendar.get("fractions_per_day", 1)) if day % 7 in treated else 0):
            result.append(day - start)
            if len(result) in breaks:
                day += breaks[len(result)]
                break
        day += 1
    return result[:count]


# What remains is reading.


def need(condition: bool, complaint: str) -> None:
    if not condition:
        raise ValueError(complaint)


def known(table: Any, keys: str) -> Any:
    """A key that this checker does not know could change the problem, so it is refused."""
    unknown = table.keys() - keys.split()
    need(not unknown, f"unknown keys {sorted(unknown)}")
    return table


def either(table: Any, key: str, *others: str) -> None:
    need(key not in table or table.keys().isdisjoint(others), f"{key} contradicts another key")


def number(value: Any) -> Fraction:
    """A JSON number means its shortest decimal spelling."""
    need(type(value) in (int, float) and 0 <= value < math.inf, f"{value!r:.40} is no number >= 0")
    return Fraction(repr(value))


def whole(value: Any) -> int:
    need(type(value) is int and 1 <= value <= MAX_COUNT, f"{value!r:.40} is not a count")
    return int(value)


def span(table: Any, key: str, default: Fraction) -> list[Fraction]:
    low, high = map(number, table[key]) if key in table else (default, default)
    return [low, high]


def ratio(text: Any) -> Fraction:
    need(len(str(text)) <= MAX_DIGITS, f"a number is longer than {MAX_DIGITS} digits")
    need(bool(re.fullmatch(r"-?\d+(/0*[1-9]\d*)?", text)), f"{text!r:.40} is not a ratio like 2/3")
    return Fraction(text)


def _integer(text: str) -> int:
    need(len(text) <= 30, "a whole number is longer than 30 digits")
    return int(text)


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    need(len(dict(pairs)) == len(pairs), "a key is given twice")
    return dict(pairs)


if __name__ == "__main__":
    try:
        with open(sys.argv[1], "rb") as file:
            print("Valid:", check(file.read(MAX_BYTES + 1)))
    except (IndexError, OSError, Refused) as error:
        sys.exit(f"Refused: {error}" if sys.argv[1:] else "Usage: python checker.py FILE")
