"""Check a certificate in rational arithmetic. This file stands alone: `python checker.py FILE`.

A certificate claims that its doses meet every limit, and that no schedule gains more than SLACK
over them. Let x = Σd and y = Σd². For each allowed N, a proof bounds the gain alpha·x + beta·y of
the n doses that remain after any delivered ones.

Free doses. Up to an optional `split` of x, no schedule has a larger x than the split, nor a larger
y than the most uneven doses with that sum. Beyond it, these inequalities hold, and so does any sum
of them with multipliers ≥ 0:

    limit     an organ's BED over its reference's is at most what is left, at either end of ρ
    tangent   2t·x − y ≤ n·t² for any t, because Σ(d − t)² ≥ 0
    floor     x > the split or, without one, x ≥ n times the least dose

The sum has to read alpha·x + beta·y ≤ bound, or 0 < 0: no such schedule exists.

Equal doses. The proof names a `dose` that breaks an organ's limit `after` some fraction, or just
meets it. BED rises with the dose, so no larger one is feasible.

ln 2 and the unrepaired share φ are irrational. Each is enclosed, and each claim has to hold at the
end that is less favourable to it.
"""

import functools
import itertools
import json
import math
import re
import sys
from collections import Counter
from fractions import Fraction
from typing import Any, NamedTuple

SLACK = Fraction(1, 10**10)  # as a share of the effect before proliferation
MAX_BYTES, MAX_DIGITS, MAX_COUNT, MAX_TERMS = 200_000_000, 4000, 10_000, 4
WEEK = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]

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
    problem = Problem(certificate["problem"])
    need(isinstance(certificate["doses"], list), "its doses are not a list")
    if certificate["doses"] and len(certificate["doses"]) not in problem.allowed:
        raise Refused(f"{len(certificate['doses'])} fractions are not allowed")
    doses = [number(dose) for dose in certificate["doses"]]
    if doses:
        check_feasible(problem, doses)

    proofs = {whole(proof["fractions"]): proof for proof in certificate["proof"]}
    need(len(proofs) == len(certificate["proof"]), "it has two proofs for one number of fractions")
    bounds = bounds_on_equal_doses if problem.is_equal else bounds_on_free_doses
    gain, given = (sum(map(problem.gain, course)) for course in (doses, problem.delivered))
    for count in problem.allowed:
        if count not in proofs:
            raise Refused(f"there is no proof for {count} fractions")
        for bound in bounds(problem, proofs[count], count):
            if not doses:
                raise Refused(f"there are no doses, but {count} fractions are not ruled out")
            more_days = problem.growth_days(count) - problem.growth_days(len(doses))
            least_loss = min(rate * more_days for rate in problem.growth)
            if given + bound - least_loss > gain * (1 + SLACK):
                raise Refused(f"the proof leaves room for a better schedule of {count} fractions")
    if not doses:
        return "no schedule meets every limit"
    return f"the doses meet every limit, and none are better by over {float(SLACK):g} (relative)"


def check_feasible(problem: "Problem", doses: list[Fraction]) -> None:
    given = len(problem.delivered)
    if doses[:given] != problem.delivered:
        raise Refused("the doses do not start with the delivered ones")
    remaining = set(doses[given:])
    if min(remaining) < problem.low or (problem.high and max(remaining) > problem.high):
        raise Refused("a dose lies outside the bounds on the dose per fraction")
    if problem.is_equal and len(remaining) > 1:
        raise Refused("the remaining doses are not equal")
    if problem.step and doses[-1] % problem.step:
        raise Refused("a dose is no multiple of the step")
    sums_with = functools.cache(lambda phi: running_sums(doses, problem.days[: len(doses)], phi))
    for organ in problem.organs:
        sums = sums_with(max(organ.phi))
        # BED only rises, unless the organ repopulates. A limit is linear in ρ: its ends suffice.
        for after, end in itertools.product(sums if any(organ.regain) else sums[-1:], organ.rho):
            a, b, c = organ.limit(end, after.day, min)
            if a * after.x + b * after.y > c:
                raise Refused(f"the doses break the limit of {organ.name!r}")


def bounds_on_equal_doses(problem: "Problem", proof: Any, count: int) -> list[Fraction]:
    """A bound on the gain of the remaining doses, or none if no dose is feasible."""
    organ, dose, after = problem.organ(proof["organ"]), ratio(proof["dose"]), whole(proof["after"])
    need(dose >= 0 and after <= count, "a proof's dose or fraction is not in the course")
    sums = problem.equal_sums(min(organ.phi))[after - 1]
    x, y = sums.x + sums.count * dose, sums.y + sums.mixed * dose + sums.weight * dose * dose
    rows = [organ.limit(end, sums.day, max) for end in organ.rho]
    excess = max(a * x + b * y - c for a, b, c in rows)
    if excess < 0 or (excess == 0 and not (organ.s1 and sums.count)):
        raise Refused(f"the dose in the proof for {count} fractions breaks no limit")
    # Every feasible dose is at most this one, and below it if it breaks the limit.
    best = min(dose, problem.high or dose)
    if problem.step:
        best -= best % problem.step
        if excess and best == dose:
            best -= problem.step
    if best < problem.low or (excess and dose == problem.low):
        return []
    return [(count - len(problem.delivered)) * problem.gain(best)]


def bounds_on_free_doses(problem: "Problem", proof: Any, count: int) -> list[Fraction]:
    """Bounds on the gain of the remaining doses, one of which holds for each feasible schedule."""
    n, low, high = count - len(problem.delivered), problem.low, problem.high
    bounds, floor = [], n * low
    if "split" in proof:
        floor = max(floor, ratio(proof["split"]))
        x = floor if high is None else min(floor, n * high)
        # Σd² is convex, so for a given sum it peaks with all doses but one at their bounds.
        capped = 0 if high is None or high == low else min(n - 1, (x - n * low) // (high - low))
        cap, others = high or 0, n - 1 - capped
        y = capped * cap**2 + (x - capped * cap - others * low) ** 2 + others * low**2
        bounds.append(problem.alpha * x + problem.beta * y)

    need(len(proof["terms"]) <= MAX_TERMS, "a proof has too many terms")
    a = b = c = Fraction()
    is_strict = False
    for term in proof["terms"]:
        multiplier = ratio(term["multiplier"])
        if multiplier < 0:
            raise Refused(f"a multiplier for {count} fractions is negative")
        if term["inequality"] == "limit":
            p, q, whole_room = problem.organ(term["organ"]).limit(term["end"], 0, max)
            row = p, q, whole_room - p * problem.given_x - q * problem.given_y
        elif term["inequality"] == "tangent":
            t = ratio(term["dose"])
            row = 2 * t, Fraction(-1), n * t * t
        else:
            need(term["inequality"] == "floor", "a proof names an unknown inequality")
            row = Fraction(-1), Fraction(0), -floor
            is_strict |= bool(bounds and multiplier)
        a, b, c = a + multiplier * row[0], b + multiplier * row[1], c + multiplier * row[2]

    is_absurd = a == b == 0 and (c < 0 or (c == 0 and is_strict))
    if is_absurd or (bounds and high is not None and floor >= n * high):
        return bounds  # nothing lies beyond the floor
    if (a, b) != (problem.alpha, problem.beta):
        raise Refused(f"the multipliers for {count} fractions do not add up to the objective")
    return [*bounds, c]


class Sums(NamedTuple):
    """With further doses of d: Σd = x + count·d, and Σd² = y + mixed·d + weight·d²."""

    day: int
    x: Fraction
    count: int  # type: ignore[assignment]
    y: Fraction
    mixed: Fraction
    weight: Fraction


def running_sums(doses: list[Fraction], days: list[int], phi: Fraction) -> list[Sums]:
    """After each fraction: these doses, then doses of d. A day's pairs add 2·φ^(j−i)·d_i·d_j."""
    found: list[Sums] = []
    x = y = mixed = weight = left = left_of_d = Fraction()  # left + left_of_d·d is unrepaired
    count = 0
    for position, day in enumerate(days):
        share = phi if found and found[-1].day == day else 0
        left, left_of_d = share * left, share * left_of_d
        if position < len(doses):
            dose = doses[position]
            x, y, left = x + dose, y + dose * dose + 2 * dose * left, left + dose
        else:
            count, mixed, weight = count + 1, mixed + 2 * left, weight + 1 + 2 * left_of_d
            left_of_d += 1
        found.append(Sums(day, x, count, y, mixed, weight))
    return found


def halved(times: Fraction) -> list[Fraction]:
    """An enclosure of 2^−times, from the series of exp(ln 2 · the fractional part)."""
    whole_part, part = divmod(times, 1)
    below, above = (
        sum((part * ln2) ** k / math.factorial(k) for k in range(40))
        for ln2 in (LN2_BELOW, LN2_ABOVE)
    )
    above += part / 2**128  # the terms left out add up to less
    unit = 1 << 128
    ends = math.floor(unit / above), math.ceil(unit / below)
    return [Fraction(end, unit << min(whole_part, 4096)) for end in ends]


# The problem, from its keys. What `fracmodels.load` refuses is refused here too.


class Problem:
    def __init__(self, table: Any) -> None:
        table = checked(table, PROBLEM_KEYS)
        either(table, "fractions", "min_fractions", "max_fractions")
        self.delivered = schedule(table["delivered"]) if "delivered" in table else []
        self.given_x, self.given_y = sum(self.delivered), sum(d * d for d in self.delivered)
        first = int(table.get("fractions", table.get("min_fractions", 1)))
        last = int(table["fractions" if "fractions" in table else "max_fractions"])
        self.allowed = range(max(first, len(self.delivered) + 1), last + 1)
        self.low: Fraction = table.get("min_dose_per_fraction", Fraction())
        self.high: Fraction | None = table.get("max_dose_per_fraction")
        self.step: Fraction | None = table.get("dose_step")
        self.is_equal = table.get("equal_doses", bool(self.step))
        need(self.is_equal is True or (self.is_equal is False and not self.step), "bad equal_doses")
        most = self.high - self.high % self.step if self.high and self.step else self.high
        need(not self.step or self.step * 10**6 % 1 == 0, "its step has over six decimals")
        need(bool(self.allowed), "it allows no number of fractions")
        need(most is None or (most > 0 and most >= self.low), "it allows no dose")

        self._read_tumor(checked(table["tumor"], TUMOR_KEYS))
        calendar = table.get("calendar", "daily")
        if isinstance(calendar, str):
            calendar = {"treatment_days": {"daily": WEEK, "weekdays": WEEK[:5]}[calendar]}
        calendar = checked(calendar, CALENDAR_KEYS)
        self.days, busiest = days(calendar, last)
        hours = calendar.get("hours_between_fractions", Fraction(6))
        need(len(table["organs"]) <= MAX_COUNT, "it has too many organs")
        enclose = functools.cache(lambda half_time: halved(hours / half_time))
        self.organs = [Organ(organ, enclose) for organ in table["organs"]]
        need(any(organ.is_irradiated for organ in self.organs), "no organ limits the dose")
        if "hours_between_fractions" in calendar or any(any(o.phi) for o in self.organs):
            need((busiest - 1) * hours < 24 and busiest <= 24, "a day's fractions do not fit it")
        need(self.is_equal or not any(o.is_timed for o in self.organs), "time needs equal doses")
        self.equal_sums = functools.cache(lambda phi: running_sums(self.delivered, self.days, phi))

    def _read_tumor(self, table: Any) -> None:
        """The smallest alpha and beta in range, and an enclosure of the effect lost in a day."""
        either(table, "beta", "alpha_beta", "alpha_beta_range")
        either(table, "beta_range", "alpha_beta_range")
        either(table, "theta", "alpha_range", "beta_range", "alpha_beta_range")
        either(table, "doubling_days", "bed_loss_per_day")
        alpha, share = table["alpha"], 1 - table.get("theta", 0)
        beta = table["beta"] if "beta" in table else alpha / table["alpha_beta"]
        self.alpha: Fraction = share * min(span(table, "alpha", alpha))
        self.beta: Fraction = share * min(span(table, "beta", beta))
        if "alpha_beta_range" in table:
            self.beta = self.alpha / max(span(table, "alpha_beta", table["alpha_beta"]))
        self.lag: Fraction = table.get("lag_days", Fraction())
        self.growth = [alpha * table.get("bed_loss_per_day", 0)]
        if "doubling_days" in table:
            self.growth = [ln2 / table["doubling_days"] for ln2 in (LN2_BELOW, LN2_ABOVE)]

    def gain(self, dose: Fraction) -> Fraction:
        return self.alpha * dose + self.beta * dose * dose

    def growth_days(self, count: int) -> Fraction:
        return max(self.days[count - 1] - self.lag, Fraction())

    def organ(self, position: Any) -> "Organ":
        need(position in range(len(self.organs)), "a proof names an organ that is not there")
        return self.organs[int(position)]


class Organ:
    def __init__(self, table: Any, enclose_phi: Any) -> None:
        table = checked(table, ORGAN_KEYS)
        either(table, "delta", "alpha_beta_range")
        either(table, "tolerance_bed", "tolerance_eqd2", "tolerance_dose", "tolerance_fractions")
        either(table, "tolerance_eqd2", "tolerance_dose", "tolerance_fractions")
        either(table, "bed_loss_per_day", "doubling_days", "alpha")
        self.name = table.get("name", "an organ")
        is_text = self.name.strip() and re.sub("[\xa0\u200c\u200d]", "", self.name).isprintable()
        need(is_text and len(self.name) <= 200, "an organ's name is not a line of text")

        mean = table.get("sparing", Fraction(1))
        self.is_irradiated, self.s1 = mean > 0, max(span(table, "sparing", mean))
        self.s2 = self.s1**2
        if table.keys() & {"sparing_mean_square", "sparing_mean_square_range"}:
            square = table["sparing_mean_square"]
            self.s2 = max(span(table, "sparing_mean_square", square))
            for s1, s2 in ((mean, square), (self.s1, self.s2)):
                need(s2 >= s1 * s1 * (1 - 1e-9) and (s1 or not s2), "a mean square is impossible")

        nominal, delta = table["alpha_beta"], table.get("delta", 0)
        least, most = span(table, "alpha_beta", nominal)
        self.rho = {"rho_min": (1 - delta) / most, "rho_max": (1 + delta) / least}
        if "tolerance_bed" in table:
            self.dose, self.each = table["tolerance_bed"] / (1 + 2 / nominal), Fraction(2)
        elif "tolerance_eqd2" in table:
            self.dose, self.each = table["tolerance_eqd2"], Fraction(2)
        else:
            self.dose = table["tolerance_dose"]
            self.each = self.dose / table["tolerance_fractions"]

        prior = table.get("prior", [])
        need(isinstance(prior, list) and len(prior) <= 100, "prior is not a short list")
        courses = [checked(course, PRIOR_KEYS) for course in prior]
        self.prior = [
            ((1 - course.get("recovery", 0)) * course["dose"], course["dose"] / course["fractions"])
            for course in courses
        ]
        self._read_time(table, enclose_phi)

    def _read_time(self, table: Any, enclose_phi: Any) -> None:
        """Enclosures of φ, and of the BED that is regained in a day."""
        self.regain = [table.get("bed_loss_per_day", Fraction())]
        if "doubling_days" in table:
            scale = table["alpha"] * table["doubling_days"]
            self.regain = [LN2_BELOW / scale, LN2_ABOVE / scale]
        repopulates = bool(table.keys() & {"doubling_days", "bed_loss_per_day"})
        self.lag = table.get("lag_days", Fraction())
        self.reference_days = max(table.get("tolerance_days", 0) - self.lag, 0)
        if repopulates:
            need(("tolerance_days" in table) == ("tolerance_dose" in table), "bad tolerance_days")
            net = (
                self.bed_of(self.dose, self.each, "rho_min") - self.regain[0] * self.reference_days
            )
            need(net >= Fraction(1, 10**6) or "tolerance_dose" not in table, "nothing is tolerated")
        else:
            need(not (self.lag or self.reference_days or "alpha" in table), "nothing repopulates")
        half_time = table.get("repair_half_time_hours")
        self.phi: list[Fraction] = enclose_phi(half_time) if half_time else [Fraction()]
        self.is_timed = repopulates or bool(half_time)

    def bed_of(self, total: Fraction, each: Fraction, end: str) -> Any:
        return total * (1 + self.rho[end] * each)

    def limit(self, end: str, day: int, pick: Any) -> Row:
        """On the whole course's x and y by this day; `pick` takes the least or the most room."""
        reference = self.bed_of(self.dose, self.each, end)
        earlier = sum(self.bed_of(total, each, end) for total, each in self.prior)
        more_days = max(day - self.lag, 0) - self.reference_days
        room = reference - earlier + pick(rate * more_days for rate in self.regain)
        return self.s1 / reference, self.rho[end] * self.s2 / reference, room / reference


def days(calendar: Any, count: int) -> tuple[list[int], int]:
    """The day of each fraction, from 0 at the first, and the most fractions that a day has."""
    if "days" in calendar:
        either(calendar, "days", "treatment_days", "start_day", "fractions_per_day", "breaks")
        listed = calendar["days"]
        need(all(type(day) is int and day <= 10**6 for day in listed), "a day is not a day")
        need(count <= len(listed) <= MAX_COUNT, "it lists too few days, or too many")
        need(listed[0] == 0 and listed == sorted(listed), "its days do not rise from 0")
        return listed[:count], max(Counter(listed).values())
    names = calendar.get("treatment_days", WEEK)
    treated = {WEEK.index(name) for name in names}
    start = day = WEEK.index(calendar.get("start_day", WEEK[min(treated)]))
    need(start in treated, "the calendar starts on a day without treatment")
    pauses = calendar.get("breaks", [])
    need(isinstance(names, list) and isinstance(pauses, list), "a calendar's list is no list")
    breaks = {b["after_fraction"]: int(b["days"]) for b in (checked(b, BREAK_KEYS) for b in pauses)}
    need((len(treated), len(breaks)) == (len(names), len(pauses)), "a day or a break is repeated")
    per_day = int(calendar.get("fractions_per_day", 1))
    result: list[int] = []
    while len(result) < count:
        for _ in range(per_day if day % 7 in treated else 0):
            result.append(day - start)
            if len(result) in breaks:
                day += breaks[len(result)]
                break
        day += 1
    return result[:count], per_day


# What remains is reading. A key has its least and greatest value, or None if it is no number.


class Domain(NamedTuple):
    low: float
    high: float
    is_whole: bool = False
    or_zero: bool = False


COUNT, DOSE, TOTAL = Domain(1, MAX_COUNT, is_whole=True), Domain(1e-6, 100), Domain(1e-6, 1000)
TISSUE_KEYS = {
    "alpha": Domain(1e-9, 1000),
    "alpha_beta": Domain(1e-3, 1e9),
    "alpha_beta_range": Domain(1e-3, 1e9),
    "lag_days": Domain(0, 1e6),
    "doubling_days": Domain(1e-3, 1e12),
    "bed_loss_per_day": Domain(0, 20),
}
TUMOR_KEYS = TISSUE_KEYS | {
    "alpha_range": Domain(1e-9, 1000),
    **dict.fromkeys(["beta", "beta_range"], Domain(0, 1000)),
    "theta": Domain(0, 0.9999),
}
ORGAN_KEYS = TISSUE_KEYS | {
    **dict.fromkeys(["name", "prior"]),
    "delta": Domain(0, 1),
    **dict.fromkeys(["tolerance_dose", "tolerance_eqd2", "tolerance_bed"], TOTAL),
    "tolerance_fractions": COUNT,
    "tolerance_days": Domain(0, 1e6),
    **dict.fromkeys(["sparing", "sparing_range"], Domain(1e-12, 10, or_zero=True)),
    "sparing_mean_square": Domain(1e-24, 100, or_zero=True),
    "sparing_mean_square_range": Domain(1e-24, 100, or_zero=True),
    "repair_half_time_hours": Domain(0.01, 24),
}
PRIOR_KEYS = {"dose": TOTAL._replace(or_zero=True), "fractions": COUNT, "recovery": Domain(0, 1)}
BREAK_KEYS = {"after_fraction": COUNT, "days": COUNT}
CALENDAR_KEYS = {
    **dict.fromkeys(["treatment_days", "start_day", "breaks", "days"]),
    "fractions_per_day": Domain(1, 24, is_whole=True),
    "hours_between_fractions": Domain(0, 24),
}
PROBLEM_KEYS = {
    **dict.fromkeys(["tumor", "organs", "calendar", "delivered", "equal_doses"]),
    "format": Domain(1, 1),
    **dict.fromkeys(["fractions", "min_fractions", "max_fractions"], COUNT),
    "min_dose_per_fraction": Domain(0, 100),
    **dict.fromkeys(["max_dose_per_fraction", "dose_step"], DOSE),
}


def need(condition: Any, complaint: str) -> None:
    if not condition:
        raise ValueError(complaint)


def checked(table: Any, keys: Any) -> Any:
    """With its numbers exact. An unknown key could change the problem, so it is refused."""
    unknown = table.keys() - keys.keys()
    need(not unknown, f"unknown keys {sorted(unknown)}")
    found = dict(table)
    for key, value in table.items():
        if key.endswith("_range"):
            found[key] = [within(key, end, keys[key]) for end in value]
        elif keys[key]:
            found[key] = within(key, value, keys[key])
    return found


def within(key: str, value: Any, domain: Domain) -> Fraction:
    found = number(value)
    is_inside = domain.low <= value <= domain.high or (domain.or_zero and not value)
    need(
        is_inside, f"{key} = {value!r:.40} is {'not a count' if domain.is_whole else 'not allowed'}"
    )
    need(not domain.is_whole or found.denominator == 1, f"{key} = {value!r:.40} is not a count")
    return found


def either(table: Any, key: str, *others: str) -> None:
    need(key not in table or table.keys().isdisjoint(others), f"{key} contradicts another key")


def span(table: Any, key: str, nominal: Fraction) -> list[Fraction]:
    """The key's range. A nominal beta may be a quotient, so it is compared as it is rounded."""
    low, high = table.get(f"{key}_range", (nominal, nominal))
    need(float(low) <= float(nominal) <= float(high), f"{key} lies outside {key}_range")
    return [low, high]


def schedule(text: Any) -> list[Fraction]:
    """Doses from count x dose, as in 10x2+2x1.8."""
    doses: list[Fraction] = []
    for term in text.split("+"):
        need(re.fullmatch(r"[1-9]\d{0,4}x\d{1,3}(\.\d{1,30})?", term), "delivered is not like 10x2")
        count, dose = term.split("x")
        need(int(count) + len(doses) < MAX_COUNT, "too many fractions are delivered")
        doses += [within("delivered", float(dose), DOSE._replace(or_zero=True))] * int(count)
    return doses


def number(value: Any) -> Fraction:
    """A JSON number means its shortest decimal spelling."""
    need(type(value) in (int, float) and 0 <= value < math.inf, f"{value!r:.40} is no number >= 0")
    return Fraction(repr(value))


def whole(value: Any) -> int:
    return int(within("a count", value, COUNT))


def ratio(text: Any) -> Fraction:
    need(len(str(text)) <= MAX_DIGITS, f"a number is longer than {MAX_DIGITS} digits")
    need(re.fullmatch(r"-?\d+(/0*[1-9]\d*)?", text), f"{text!r:.40} is not a ratio like 2/3")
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
