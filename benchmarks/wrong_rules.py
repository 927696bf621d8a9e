"""A zoo of plausible wrong formulas, each with the narrowest scope in which it is wrong.

A rule either misreads the problem and then solves it rightly, searches N wrongly, or changes one
step of `EqualDoses`. benchmarks/audit.py measures how surely the audit catches them.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import fracmodels as fm
from fracmodels.checks.audit.generation import Scope

NARROWEST = {"nominal", "one_organ", "no_sparing", "fixed_fractions"}
_LIFTS = {
    "uncertainty": "nominal",
    "organs": "one_organ",
    "sparing": "no_sparing",
    "free": "fixed_fractions",
}


class Rule(NamedTuple):
    name: str
    scope: Scope
    formula: Callable


WRONG_RULES = []


def wrong(name, needs, formula):
    """`needs` lists the switches to add to the narrowest scope, and the restrictions to lift."""
    lifted = {_LIFTS[word] for word in needs.split() if word in _LIFTS}
    switches = (NARROWEST - lifted) | (set(needs.split()) - _LIFTS.keys())
    WRONG_RULES.append(Rule(name, Scope(**dict.fromkeys(switches, True)), formula))


def misread(name, needs, change):
    wrong(name, needs, lambda problem: fm.solve(change(problem)).doses)


def tumor(change):
    return lambda p: replace(p, tumor=replace(p.tumor, **change(p.tumor)))


def organs(change):
    return lambda p: replace(p, organs=[replace(o, **change(o)) for o in p.organs])


def calendar(**keys):
    return lambda p: replace(p, calendar=replace(p.calendar, **keys))


def effect(problem, doses):
    alpha, beta = problem.tumor.worst_case()
    return sum(alpha * d + beta * d * d for d in doses) - problem.proliferation(len(doses))


def best_of(problem, *schedules):
    return max(schedules, key=lambda doses: effect(problem, doses))


# The doses.


def equal(problem):
    return fm.solve(replace(problem, equal_doses=True)).doses


def single(problem):
    first = fm.solve(problem.override(fractions=1)).doses
    return [*first] + [0] * (problem.allowed_fractions[0] - 1)


def by_ratio_alone(problem):
    alpha, beta = problem.tumor.worst_case()
    return single(problem) if alpha / beta < problem.organs[0].alpha_beta else equal(problem)


def tightest_organ_alone(problem):
    alone = [fm.solve(replace(problem, organs=[o])) for o in problem.organs if o.sparing]
    return min(alone, key=lambda solution: solution.effect).doses


def clipped(problem):
    low, high = problem.dose_bounds
    free = fm.solve(replace(problem, min_dose_per_fraction=0, max_dose_per_fraction=None))
    return [min(max(dose, low), high) for dose in free.doses] if fm.solve(problem) else []


def largest_rho(organ):
    return {"alpha_beta": organ.alpha_beta / (1 + organ.delta), "delta": 0}


def delta_on_ratio(organ):
    low, high = (organ.alpha_beta * (1 + sign * organ.delta) for sign in (-1, 1))
    return {"delta": 0, "alpha_beta_range": (max(low, 1e-3), high)}


def nominal_reference(organ):
    """The largest ρ on the left of the limit, and the nominal one on the right."""
    limit = organ.limit()
    keys = {"tolerance_dose": None, "tolerance_fractions": None}
    return (
        largest_rho(organ)
        | keys
        | {"tolerance_bed": min(limit.tolerated_bed(1 / organ.alpha_beta), 1000)}
    )


def without_mean_range(organ):
    square = organ.sparing_mean_square and max(organ.sparing_mean_square, organ.limit().s1 ** 2)
    return {"sparing_mean_square": square, "sparing_mean_square_range": None}


wrong("equal doses are always best", "", equal)
wrong("equal doses or a single one", "organs", lambda p: best_of(p, equal(p), single(p)))
wrong("compares alpha/beta without sparing", "sparing", by_ratio_alone)
wrong("solves for the tightest organ alone", "organs", tightest_organ_alone)
wrong("clips the free optimum to the bounds", "dose_bounds", clipped)
wrong("never says infeasible", "dose_bounds", lambda p: fm.solve(p).doses or [1] * p.fractions)
misread("ignores the least dose", "dose_bounds", lambda p: replace(p, min_dose_per_fraction=0))
misread("ignores the fourth organ", "organs", lambda p: replace(p, organs=p.organs[:3]))
misread("ignores delta", "uncertainty", lambda p: p.nominal())
misread("takes the largest rho", "uncertainty", organs(largest_rho))
misread("applies delta to alpha/beta", "uncertainty", organs(delta_on_ratio))
misread("keeps the reference nominal", "uncertainty", organs(nominal_reference))
misread(
    "takes the tolerance dose as an EQD2",
    "",
    organs(
        lambda o: {
            "tolerance_eqd2": o.tolerance_dose,
            "tolerance_dose": None,
            "tolerance_fractions": None,
        }
    ),
)
misread(
    "does not square the sparing",
    "sparing",
    organs(lambda o: {"sparing_mean_square": max(o.sparing, o.sparing**2)}),
)
misread("squares the mean", "sparing mean_limits", organs(lambda o: {"sparing_mean_square": None}))
misread("ignores alpha_range", "uncertainty ranges", tumor(lambda t: {"alpha_range": None}))
misread("ignores beta_range", "uncertainty ranges", tumor(lambda t: {"beta_range": None}))
misread("ignores theta", "uncertainty ranges free", tumor(lambda t: {"theta": 0}))
misread(
    "ignores sparing_range", "uncertainty ranges sparing", organs(lambda o: {"sparing_range": None})
)
misread(
    "ignores the mean square's range",
    "uncertainty ranges sparing mean_limits",
    organs(without_mean_range),
)


# The number of fractions.


def among(candidates):
    def formula(problem):
        allowed = problem.allowed_fractions
        counts = {min(max(n, allowed[0]), allowed[-1]) for n in candidates(problem)}
        return best_of(problem, *(fm.solve(problem.override(fractions=n)).doses for n in counts))

    return formula


def ends_and_kink(problem):
    kink = problem.tumor.lag_days + 1
    return [1, math.floor(kink), math.ceil(kink), problem.allowed_fractions[-1]]


def stationary(problem):
    """The real N at which one more equal fraction gains what a day loses, for one organ."""
    (alpha, beta), limit = problem.tumor.worst_case(), problem.organs[0].limit()
    rho, rate = limit.rho_max, problem.tumor.growth_rate
    surplus = alpha * rho - beta
    if surplus <= 0 or not rate:
        return 1
    dose = (rate * rho + math.sqrt((rate * rho) ** 2 + surplus * rate)) / surplus
    return limit.tolerated_bed(rho) / (dose + rho * dose * dose)


def both_neighbours(problem):
    return [math.floor(stationary(problem)), math.ceil(stationary(problem))]


def first_peak(problem):
    effects = fm.optima(problem).effect
    falls = [
        place for place in range(1, len(effects)) if effects[place] < effects[place - 1] - 1e-9
    ]
    return fm.solve(replace(problem, max_fractions=falls[0]) if falls else problem).doses


def one_short(problem):
    return replace(
        problem, max_fractions=problem.max_fractions and max(problem.max_fractions - 1, 1)
    )


def doubling_times(factor):
    return tumor(lambda t: {"doubling_days": t.doubling_days and t.doubling_days * factor})


def lag(change):
    return tumor(lambda t: {"lag_days": max(change(t.lag_days), 0)})


RIGHT_FOR_ONE_ORGAN = among(lambda p: [*ends_and_kink(p), *both_neighbours(p)])

wrong("tries N = 1, the kink and the largest", "free", among(ends_and_kink))
wrong(
    "rounds the best N down",
    "free",
    among(lambda p: [*ends_and_kink(p), math.floor(stationary(p))]),
)
wrong(
    "rounds the best N up", "free", among(lambda p: [*ends_and_kink(p), math.ceil(stationary(p))])
)
wrong("overlooks the kink", "free", among(lambda p: [1, *both_neighbours(p), 10_000]))
wrong("stops at the first fall", "free calendars", first_peak)
misread("stops one N short", "free", one_short)
misread("ignores min_fractions", "free ranges", lambda p: replace(p, min_fractions=None))
misread("forgets ln 2", "free", doubling_times(math.log(2)))
misread("takes ln 2 as 0.7", "free", doubling_times(math.log(2) / 0.7))
misread("has the lag a day early", "free", lag(lambda days: days - 1))
misread("has the lag a day late", "free", lag(lambda days: days + 1))
misread("rounds the lag down", "free", lag(math.floor))
misread("rounds the lag up", "free", lag(math.ceil))
misread("ignores weekends", "free calendars", calendar(treatment_days=fm.Calendar().treatment_days))
misread("ignores the start day", "free calendars", calendar(start_day=None))
misread("ignores breaks", "free calendars", calendar(breaks=()))
misread("gives one fraction a day", "free calendars", calendar(fractions_per_day=1))
misread("ignores listed days", "free listed_days", lambda p: replace(p, calendar="daily"))


# A physicist's units.


def bed_as_eqd2(organ):
    return {"tolerance_eqd2": organ.tolerance_eqd2 or organ.tolerance_bed, "tolerance_bed": None}


def k_as_effect(t):
    return {"bed_loss_per_day": t.bed_loss_per_day and t.bed_loss_per_day / t.alpha}


def lowest_ratio(t):
    return (
        {"alpha_beta": t.alpha_beta_range[0], "alpha_beta_range": None}
        if t.alpha_beta_range
        else {}
    )


misread("takes a BED as an EQD2", "clinical_units", organs(bed_as_eqd2))
misread("takes K as an effect", "clinical_units free", tumor(k_as_effect))
misread("takes the tumor's lowest alpha/beta", "clinical_units uncertainty", tumor(lowest_ratio))


# Real courses.


class EqualDoses:
    """The best equal doses, straight from the manual's formulas. This one is right."""

    def __call__(self, problem):
        given, (low, high) = list(problem.delivered_doses), problem.dose_bounds
        caps = [
            self.caps(problem, organ, rho)
            for organ in problem.organs
            for rho in (organ.limit().rho_min, organ.limit().rho_max)
        ]
        schedules = []
        for n in problem.allowed_fractions:
            dose = min(high, *(self.allowed(each[:n]) for each in caps))
            if dose >= 0 and problem.dose_step:
                dose = self.steps(dose / problem.dose_step) * problem.dose_step
            if dose >= low - 1e-9:
                schedules.append(given + [dose] * (n - len(given)))
        return best_of(problem, *schedules) if schedules else []

    def caps(self, problem, organ, rho):
        """The largest remaining dose d that the limit allows after each fraction; −1 if none."""
        limit, given = organ.limit(), problem.delivered_doses
        days = problem.days(problem.allowed_fractions[-1]).tolist()
        room = limit.tolerated_bed(rho) - self.reference_credit(organ) - self.prior(organ, rho)
        linear = square = 0
        caps = []
        for j, day in enumerate(days):
            shares = {i: self.unrepaired(problem, organ, j - i) for i in range(days.index(day), j)}
            of_given = self.carried(given, shares)
            if j < len(given):
                room -= given[j] * (limit.s1 + rho * limit.s2 * (given[j] + 2 * of_given))
            else:
                of_further = sum(share for i, share in shares.items() if i >= len(given))
                linear += limit.s1 + rho * limit.s2 * 2 * of_given
                square += rho * limit.s2 * (1 + 2 * of_further)
            left = room + self.repopulated_bed(organ, day)
            if left < -1e-9 or not linear:
                caps.append(-1 if left < -1e-9 else math.inf)
            else:
                left = max(left, 0)
                caps.append(2 * left / (linear + math.sqrt(linear**2 + 4 * square * left)))
        return caps

    def allowed(self, caps):
        return min(caps)

    def steps(self, ratio):
        return math.floor(ratio + 1e-9)

    def prior(self, organ, rho):
        return sum(
            (1 - c.recovery) * c.dose * (1 + rho * c.dose / c.fractions) for c in organ.prior
        )

    def rate(self, organ):
        if organ.doubling_days:
            return math.log(2) / (organ.alpha * organ.doubling_days)
        return organ.bed_loss_per_day or 0

    def repopulated_bed(self, organ, day):
        return self.rate(organ) * max(day - organ.lag_days, 0)

    def reference_credit(self, organ):
        return self.repopulated_bed(organ, organ.tolerance_days or 0)

    def unrepaired(self, problem, organ, gaps):
        hours, half_time = (
            problem.calendar.hours_between_fractions or 6,
            organ.repair_half_time_hours,
        )
        return 2 ** (-gaps * hours / half_time) if half_time else 0

    def carried(self, given, shares):
        return sum(share * given[i] for i, share in shares.items() if i < len(given))


RIGHT = EqualDoses()


def slip(name, needs, **steps):
    formula = EqualDoses()
    for step, replacement in steps.items():
        assert hasattr(formula, step)
        setattr(formula, step, replacement)
    wrong(name, f"equal_doses {needs}", formula)


def nominal_eqd2(organ, rho):
    nominal = 1 / organ.alpha_beta
    return RIGHT.prior(organ, nominal) / (1 + 2 * nominal) * (1 + 2 * rho)


def priors(change):
    return organs(lambda o: {"prior": [replace(c, **change(c, o)) for c in o.prior]})


def remaining_as_if_even(problem):
    given = problem.delivered_doses
    if not given:
        return fm.solve(problem).doses
    even = replace(problem, delivered=[sum(given) / len(given)] * len(given))
    remaining = fm.solve(even).doses[len(given) :]
    return remaining and given + remaining


def keeps_the_plan(problem):
    given = problem.delivered_doses
    planned = fm.solve(replace(problem, delivered=None)).doses
    return given + planned[len(given) :] if fm.solve(problem) else []


def stepped_after_choosing_n(problem):
    n = fm.solve(replace(problem, dose_step=None)).fractions
    return fm.solve(problem.override(fractions=n)).doses


slip("subtracts the nominal EQD2", "prior uncertainty", prior=nominal_eqd2)
misread("ignores recovery", "prior", priors(lambda c, o: {"recovery": 0}))
misread(
    "takes recovery off the dose",
    "prior",
    priors(lambda c, o: {"dose": c.dose * (1 - c.recovery), "recovery": 0}),
)
misread(
    "spares the earlier dose too",
    "prior sparing",
    priors(lambda c, o: {"dose": c.dose * o.sparing}),
)
misread("counts one earlier course", "prior", organs(lambda o: {"prior": o.prior[:1]}))
wrong("keeps the plan after a wrong dose", "delivered", keeps_the_plan)
wrong("averages the delivered doses", "delivered", remaining_as_if_even)
misread("ignores equal_doses", "equal_doses", lambda p: replace(p, equal_doses=False))
slip("rounds a step to nearest", "dose_steps", steps=round)
slip("stays strictly below a limit", "dose_steps", steps=lambda r: max(math.floor(r - 1e-9), 0))
wrong("chooses N before the step", "equal_doses dose_steps free", stepped_after_choosing_n)
slip("checks the last fraction only", "repopulation", allowed=lambda caps: caps[-1])
slip("counts the reference's credit twice", "repopulation", reference_credit=lambda organ: 0)
slip(
    "repopulates backward before the lag",
    "repopulation",
    repopulated_bed=lambda organ, day: RIGHT.rate(organ) * (day - organ.lag_days),
)
slip(
    "forgets the organ's alpha",
    "repopulation",
    rate=lambda organ: RIGHT.rate(organ) * (organ.alpha or 1),
)
slip("takes repair as complete", "incomplete_repair", unrepaired=lambda problem, organ, gaps: 0)
slip(
    "pairs neighbouring fractions only",
    "incomplete_repair",
    unrepaired=lambda problem, organ, gaps: RIGHT.unrepaired(problem, organ, gaps) * (gaps == 1),
)
misread(
    "takes six hours always",
    "equal_doses incomplete_repair",
    calendar(hours_between_fractions=None),
)
slip(
    "leaves delivered doses out of repair",
    "incomplete_repair delivered",
    carried=lambda given, shares: 0,
)
