"""Each row of a cohort is what `solve` gives for the problem with that row written in."""

import copy
import random
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from courses import courses
from helpers import PAPER, problem

import fracmodels as fm
from fracmodels.studies.cohorts import screening

TUMOR = {
    "alpha": [0.12, 0.35, 0.5],
    "beta": [0, 0.03, 0.2],
    "alpha_beta": [1.5, 3, 10],
    "lag_days": [0, 4],
    "doubling_days": [2, 30],
    "bed_loss_per_day": [0, 0.7],
    "theta": [0, 0.3],
}
ORGAN = {
    "alpha_beta": [1.5, 2, 3, 10],
    "delta": [0, 0.4],
    "tolerance_dose": [16, 20, 36],
    "tolerance_fractions": [4, 8, 10],
    "tolerance_days": [3, 9],
    "tolerance_eqd2": [16, 24],
    "tolerance_bed": [30, 50],
    "sparing": [0, 0.5, 0.6, 1],
    "sparing_mean_square": [0.4, 1.2],
    "alpha": [0.2, 0.4],
    "doubling_days": [2, 5],
    "bed_loss_per_day": [0, 0.5],
    "lag_days": [0, 3],
    "repair_half_time_hours": [1, 5],
    "prior.dose": [0, 8, 40],
    "prior.fractions": [4, 20],
    "prior.recovery": [0, 0.25],
}
WHOLE = {
    "max_fractions": [2, 5, 8],
    "min_fractions": [2, 4],
    "fractions": [3, 5],
    "min_dose_per_fraction": [0, 1, 2],
    "max_dose_per_fraction": [2, 6],
    "dose_step": [0.1, 0.25],
}
TOLERANCES = ["tolerance_dose", "tolerance_eqd2", "tolerance_bed"]
REFERENCE = ["tolerance_fractions", "tolerance_days"]
TUMOR_RIVALS = {
    "beta": ["alpha_beta"],
    "alpha_beta": ["beta"],
    "doubling_days": ["bed_loss_per_day"],
    "bed_loss_per_day": ["doubling_days"],
    "theta": ["alpha_range", "beta_range", "alpha_beta_range"],
}
ORGAN_RIVALS = {
    "delta": ["alpha_beta_range"],
    "tolerance_dose": TOLERANCES,
    "tolerance_eqd2": TOLERANCES + REFERENCE,
    "tolerance_bed": TOLERANCES + REFERENCE,
    "doubling_days": ["bed_loss_per_day"],
    "bed_loss_per_day": ["doubling_days", "alpha"],
}
WHOLE_RIVALS = {
    "fractions": ["min_fractions", "max_fractions"],
    "min_fractions": ["fractions"],
    "max_fractions": ["fractions"],
}


def written(case, row):
    """The row's problem by way of the file form, as the manual describes it."""

    def write(table, values, rivals):
        for key in values:
            for rival in rivals.get(key, []):
                table.pop(rival, None)
        table.update(values)

    def starting(table, start):
        return {key[len(start) :]: table[key] for key in table if key.startswith(start)}

    data, row = copy.deepcopy(case.to_dict()), {k: v for k, v in row.items() if v is not None}
    write(data, {key: row[key] for key in row if key in WHOLE}, WHOLE_RIVALS)
    write(data["tumor"], {key: row[key] for key in row if key in TUMOR}, TUMOR_RIVALS)
    for organ in data["organs"]:
        own = {key: row[key] for key in row if key == "delta"} | starting(row, f"{organ['name']}.")
        if earlier := starting(own, "prior."):
            first, *others = organ.get("prior", [{}])
            if others:
                raise fm.InputError("several courses")
            organ["prior"] = [first | earlier]
        if "sparing" in own and "sparing_mean_square" in organ:
            old, new, square = (
                Fraction(str(value))
                for value in (organ.get("sparing", 1), own["sparing"], organ["sparing_mean_square"])
            )
            own = {"sparing_mean_square": float(square * (new / old) ** 2)} | own
        write(organ, {key: own[key] for key in own if "." not in key}, ORGAN_RIVALS)
    return fm.Problem.from_dict(data)


def assert_rows_are_solved(case, table):
    found = pd.DataFrame(fm.cohort(case, table))
    for index, row in enumerate(found.itertuples()):
        try:
            own = written(case, {title: column[index] for title, column in table.items()})
        except fm.InputError:
            assert (row.status, bool(row.reason), row.schedule) == ("invalid", True, "")
            continue
        solution = fm.solve(own)
        binding = "; ".join(organ.name for organ in solution.organs if organ.binding)
        assert (row.status, row.kind, row.binding) == (
            solution.status,
            solution.kind or "",
            binding,
        )
        assert (row.effect, row.nominal_effect, row.price_percent) == pytest.approx(
            (solution.effect, solution.nominal_effect, solution.price_percent),
            rel=1e-9,
            abs=1e-9,
            nan_ok=True,
        )
        if solution:
            checked = fm.check(own, row.schedule)
            assert (checked.violations, row.fractions, row.reason) == ((), solution.fractions, "")
            assert checked.schedule.doses == pytest.approx(solution.doses, rel=1.1e-5, abs=1e-12)
        else:
            assert "limit of Organ" in row.reason
    return list(found.status)


def random_table(case, source, rows):
    options = TUMOR | WHOLE | {"delta": [0, 0.5]}
    options |= {f"{organ.name}.{key}": ORGAN[key] for organ in case.organs for key in ORGAN}
    titles = source.sample(sorted(options), source.randint(1, 5))
    return {
        title: source.choices([None, *options[title], *options[title]], k=rows) for title in titles
    }


def test_every_key_as_a_column_of_problems_with_every_key():
    source, statuses = random.Random(0), []
    for case in courses(100, seed=7):
        statuses += assert_rows_are_solved(case, random_table(case, source, 5))
    assert min(map(statuses.count, ("optimal", "infeasible", "invalid"))) >= 25


def test_screening_a_box_finds_the_rows_that_building_each_would():
    rng = np.random.default_rng(0)
    keys = {"alpha_beta_range": [2, 4], "bed_loss_per_day": 0.8, "tolerance_days": 30}
    (organ,) = problem(keys, equal_doses=True).organs
    sparing = rng.uniform(0.3, 1, 600)
    for values in (
        {"alpha_beta": rng.uniform(1.98, 4.02, 600), "bed_loss_per_day": rng.uniform(0, 2.3, 600)},
        {"sparing": sparing, "sparing_mean_square": sparing**2 * rng.uniform(0.97, 3, 600)},
        {"alpha_beta": np.repeat([3.0, 5.0], 300)},
    ):
        each = [
            row
            for row in range(600)
            if list(screening.faults(organ, {key: v[row : row + 1] for key, v in values.items()}))
        ]
        assert each and sorted(dict(screening.faults(organ, values))) == each


def test_rows_share_a_batch_whether_or_not_their_cells_are_empty(monkeypatch):
    from fracmodels.studies.cohorts import batches

    sizes, outcomes = [], batches.outcomes
    monkeypatch.setattr(batches, "outcomes", lambda v: sizes.append(v.size) or outcomes(v))
    rng, steps = np.random.default_rng(0), []
    titles = ["alpha", "doubling_days", "Brainstem.sparing", "Spinal cord.delta"]
    table = {title: rng.choice([np.nan, 0.3, 0.9], 500) for title in titles}
    fm.cohort(PAPER, table, progress=lambda *step: steps.append(step))
    assert (sizes, steps) == ([500], [(500, 500)])


def test_a_row_that_the_batch_refuses_costs_only_itself():
    found = fm.cohort(problem(dose_step=0.1), {"Cord.sparing": [1, 1e-9, 0.5, 0]})
    assert list(found["status"]) == ["optimal", "invalid", "optimal", "invalid"]
    assert "max_dose_per_fraction" in found["reason"][1] and "no organ" in found["reason"][3]


def test_the_calendars_keys_are_columns_too():
    organ = {"repair_half_time_hours": 4}
    table = {"fractions_per_day": [2, 3], "hours_between_fractions": [None, 2]}
    calendars = [{"fractions_per_day": 2}, {"fractions_per_day": 3, "hours_between_fractions": 2}]
    effects = [fm.solve(problem(organ, equal_doses=True, calendar=c)).effect for c in calendars]
    assert fm.cohort(problem(organ, equal_doses=True), table)["effect"] == pytest.approx(effects)


def test_one_column_holds_the_fractions_asked_for_and_those_found():
    found = fm.cohort(problem(min_dose_per_fraction=1.8), {"fractions": [None, 5, 26, "x"]})
    assert list(found["fractions"]) == [25, 5, 26, 0]
    assert list(found["status"]) == ["optimal", "optimal", "infeasible", "invalid"]
