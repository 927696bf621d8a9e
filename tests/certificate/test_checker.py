"""The checker's argument, on certificates small enough to work out by hand. No solver runs here."""

import itertools
import json
import math
from decimal import Context, Decimal
from fractions import Fraction

import pytest
from helpers import ROOT

from fracmodels.certificate import checker

# With ρ = 1/2, the limit is x + y/2 ≤ 16, which 4 x 2 Gy meet exactly. The gain is x + y/4.
ORGAN = {"name": "Cord", "alpha_beta": 2, "tolerance_dose": 8, "tolerance_fractions": 4}
TUMOR = {"alpha": 1, "beta": 0.25}
OPTIMAL = "the doses meet every limit, and none are better by over 1e-10 (relative)"
INFEASIBLE = "no schedule meets every limit"


def table(organ=(), tumor=(), **top):
    count = {} if "max_fractions" in top else {"fractions": 4}
    return count | {"tumor": TUMOR | dict(tumor), "organs": [ORGAN | dict(organ)]} | top


def read(*changes, **top):
    return checker.Problem(checker.exact(table(*changes, **top)))


def outcome(function, *arguments):
    try:
        return function(*arguments)
    except checker.Refused as refusal:
        return str(refusal)


def verdict(problem, doses, proofs, **more):
    """`proofs` go by the number of fractions."""
    listed = [{"fractions": count, **proof} for count, proof in proofs.items()]
    certificate = {"format": 1, "problem": problem, "doses": doses, "proof": listed} | more
    return outcome(checker.check, json.dumps(certificate).encode())


def limit(multiplier, organ=0, end="rho_max"):
    return {"inequality": "limit", "organ": organ, "end": end, "multiplier": str(multiplier)}


def tangent(dose, multiplier):
    return {"inequality": "tangent", "dose": str(dose), "multiplier": str(multiplier)}


def floor(multiplier):
    return {"inequality": "floor", "multiplier": str(multiplier)}


def above(dose, after=4):
    return {"dose": str(dose), "organ": 0, "after": after}


def free_bounds(problem, *terms, **split):
    return outcome(checker.bounds_on_free_doses, problem, {"terms": terms, **split}, 4)


def equal_bounds(problem, dose, after=4):
    return outcome(checker.bounds_on_equal_doses, problem, above(dose, after), 4)


def violation(problem, *doses):
    return outcome(checker.check_feasible, problem, [Fraction(dose) for dose in doses])


AT_2_GY = [limit("32/3"), tangent(2, "1/12")]
PROOF = {4: {"terms": AT_2_GY}}
UNMATCHED = "the multipliers for 4 fractions do not add up to the objective"
NO_VIOLATION = "the dose in the proof for 4 fractions breaks no limit"
BETTER = "the proof leaves room for a better schedule of {} fractions"
BROKEN = "the doses break the limit of 'Cord'"
HAIR = Fraction(1, 10**60)


class TestTheClaim:
    def test_the_optimum_is_valid_and_so_is_what_lies_within_the_slack(self):
        assert verdict(table(), [2] * 4, PROOF) == OPTIMAL
        assert verdict(table(), [2, 2, 2, 2 - 5e-10], PROOF) == OPTIMAL
        assert verdict(table(), [2, 2, 2, 2 - 7e-10], PROOF) == BETTER.format(4)

    def test_the_doses_have_to_be_feasible(self):
        assert verdict(table(), [2, 2, 2, 2.0000000000000004], PROOF) == BROKEN
        assert verdict(table(), [2] * 3, PROOF) == "3 fractions are not allowed"

    def test_every_number_of_fractions_needs_its_proof(self):
        problem = table(min_fractions=4, max_fractions=5)
        assert verdict(problem, [2] * 4, PROOF) == "there is no proof for 5 fractions"
        assert verdict(problem, [2] * 4, PROOF | {5: PROOF[4]}) == BETTER.format(5)

    def test_no_doses_are_valid_only_if_every_schedule_is_ruled_out(self):
        assert "4 fractions are not ruled out" in verdict(table(), [], PROOF)
        terms = [limit(32), tangent(3, 1), floor(8)]
        assert verdict(table(min_dose_per_fraction=3), [], {4: {"terms": terms}}) == INFEASIBLE

    def test_delivered_doses_count_on_both_sides(self):
        problem = table(delivered="2x2", equal_doses=True)
        assert verdict(problem, [2] * 4, {4: above(2)}) == OPTIMAL
        assert verdict(problem, [2, 2, 1.9, 1.9], {4: above(2)}) == BETTER.format(4)

    def test_doses_of_zero_are_optimal_when_a_limit_is_used_up(self):
        problem = table({"prior": [{"dose": 8, "fractions": 4}]}, equal_doses=True)
        assert verdict(problem, [0] * 4, {4: above(0)}) == OPTIMAL
        assert "not ruled out" in verdict(problem, [], {4: above(0)})

    def test_a_further_fraction_has_to_outweigh_the_regrowth(self):
        def at(count, **tumor):
            """A third fraction of 2 Gy gains 3, and falls on day 2."""
            problem = table((), tumor, min_fractions=2, max_fractions=3, max_dose_per_fraction=2)
            proofs = {n: {"split": "6", "terms": []} for n in (2, 3)}
            return verdict(problem, [2] * count, proofs)

        assert at(2, bed_loss_per_day=3) == at(3, bed_loss_per_day=3) == OPTIMAL
        assert at(2, bed_loss_per_day=2.9) == BETTER.format(3)
        assert at(3, bed_loss_per_day=3.1) == BETTER.format(2)
        assert at(2, bed_loss_per_day=6, lag_days=1.5) == OPTIMAL
        assert at(2, bed_loss_per_day=5.9, lag_days=1.5) == BETTER.format(3)


class TestFeasibility:
    def test_the_bounds_hold_for_each_remaining_dose(self):
        problem = read(delivered="1x3", min_dose_per_fraction=1, max_dose_per_fraction=2)
        assert violation(problem, 3, 1, 2, 1) is None
        assert "outside the bounds" in violation(problem, 3, 1 - HAIR, 2, 1)
        assert "outside the bounds" in violation(problem, 3, 1, 2 + HAIR, 1)
        assert "do not start with the delivered" in violation(problem, 1, 1, 1, 1)

    def test_equal_doses_are_equal_and_on_the_step(self):
        problem = read(delivered="2x0.7", dose_step=0.5)
        assert violation(problem, "0.7", "0.7", 1.5, 1.5) is None
        assert "not equal" in violation(problem, "0.7", "0.7", 1, 1.5)
        assert "no multiple" in violation(problem, "0.7", "0.7", 1.25, 1.25)
        assert violation(problem, "0.7", "0.7", 1.5) is None

    def test_both_ends_of_every_organ_count(self):
        problem = read(organs=[ORGAN | {"name": "Far", "sparing": 0.1}, ORGAN | {"delta": 1}])
        assert violation(problem, 2, 2, 2, 2) is None
        assert violation(read({"delta": 1}, fractions=9), *[1] * 9) == BROKEN
        assert violation(problem, 4.5) == BROKEN

    def test_an_organ_that_repopulates_is_held_after_every_fraction(self):
        regains = {"bed_loss_per_day": 1, "tolerance_days": 0}
        problem = read(regains, calendar={"days": [0, 0, 0, 0, 1, 90]}, fractions=6)
        assert violation(problem, 2, 2, 2, 2, 0.5, 10) is None
        assert violation(problem, 2, 2, 2, 2, 0.75, 1) == BROKEN
        assert violation(problem, 2, 2, 2, 2 + HAIR, 0, 0) == BROKEN

    def test_each_organ_repairs_at_its_own_pace(self):
        slow = ORGAN | {"repair_half_time_hours": 6, "tolerance_dose": 9}
        problem = read(organs=[slow, ORGAN | {"name": "Fast"}], calendar={"fractions_per_day": 2})
        assert violation(problem, 1.9, 1.9, 1.9, 1.9) is None
        assert violation(problem, 2, 2, 2, 2) == BROKEN


class TestFreeDoses:
    def test_the_terms_have_to_add_up_to_alpha_and_to_beta(self):
        assert free_bounds(read(), *AT_2_GY) == [12]
        assert free_bounds(read(), limit(16)) == UNMATCHED  # alpha, but not beta
        assert free_bounds(read(), limit(8)) == UNMATCHED  # beta, but not alpha
        assert free_bounds(read()) == UNMATCHED

    def test_a_multiplier_may_be_zero_but_not_negative(self):
        assert free_bounds(read(), *AT_2_GY, floor(0), floor(0)) == [12]
        assert "is negative" in free_bounds(read(), limit(8), floor("-1/2"))

    def test_delivered_doses_come_off_the_limit_and_the_count(self):
        assert free_bounds(read(delivered="1x3"), *AT_2_GY) == [Fraction(17, 3) + 1]

    def test_the_floor_is_the_least_total_or_the_split(self):
        problem = read((), {"beta": 1}, min_dose_per_fraction=1.5)
        assert free_bounds(problem, limit(32), floor(1)) == [32 - 6]
        assert free_bounds(problem, limit(32), floor(1), split="2") == [6 + 9, 32 - 6]
        assert free_bounds(problem, limit(32), floor(1), split="7") == [7 + 13, 32 - 7]

    def test_up_to_a_split_the_most_uneven_doses_gain_most(self):
        for low, high in (0, 3), (1, 3), (2, 5), (2, 2):
            problem = read(min_dose_per_fraction=low, max_dose_per_fraction=high)
            grid = list(itertools.combinations_with_replacement(range(low, high + 1), 4))
            for split in range(4 * low, 4 * high + 2):
                best = max(
                    sum(d + d * d / 4 for d in doses) for doses in grid if sum(doses) <= split
                )
                beyond = [12] if split < 4 * high else []
                assert free_bounds(problem, *AT_2_GY, split=str(split)) == [best, *beyond]

    def test_the_cap_needs_a_split_even_if_it_equals_the_least_dose(self):
        assert free_bounds(read(min_dose_per_fraction=2, max_dose_per_fraction=2)) == UNMATCHED

    def test_0_at_most_0_rules_out_only_what_lies_strictly_beyond_a_split(self):
        problem, terms = read(min_dose_per_fraction=2), [limit(32), tangent(2, 1), floor(6)]
        assert free_bounds(problem, *terms) == UNMATCHED
        assert free_bounds(problem, *terms, floor(0), split="8") == [12]
        assert free_bounds(read(), *terms, split="79/10") == UNMATCHED
        assert free_bounds(read(), floor(0), split="1") == UNMATCHED
        used_up = read({"prior": [{"dose": 8, "fractions": 4}]})
        assert free_bounds(used_up, limit(1), split="0") == UNMATCHED
        assert free_bounds(used_up, limit(1), tangent(0, "1/32"), floor("1/16"), split="0") == [0]

    def test_a_negative_sum_rules_nothing_out_while_x_or_y_is_left_in_it(self):
        problem = read(min_dose_per_fraction=2)
        assert free_bounds(problem, floor(1)) == UNMATCHED
        assert free_bounds(problem, tangent(1, 1), floor(2)) == UNMATCHED
        assert free_bounds(read(), limit(32), tangent(2, 1), floor(6), split="801/100") != UNMATCHED


class TestEqualDoses:
    def test_the_dose_has_to_break_a_limit_or_meet_it(self):
        problem = read(equal_doses=True)
        assert equal_bounds(problem, 2) == [12]
        assert equal_bounds(problem, 3) == [21]
        assert equal_bounds(problem, 2 - HAIR) == equal_bounds(problem, 2, after=3) == NO_VIOLATION

    def test_either_end_may_be_the_one(self):
        problem = read({"delta": 1}, equal_doses=True)
        assert equal_bounds(problem, 3, after=2) == [21]  # at rho_max, where x + y ≤ 24
        assert equal_bounds(read({"delta": 1, "tolerance_fractions": 1}), 2) == [12]  # x ≤ 8

    def test_a_limit_that_no_further_dose_reaches_bounds_nothing(self):
        used_up = {"prior": [{"dose": 8, "fractions": 4}], "sparing": 0}
        assert equal_bounds(read(used_up), 1) == NO_VIOLATION
        problem = read({"tolerance_dose": 4, "tolerance_fractions": 2}, delivered="2x2")
        assert equal_bounds(problem, 0, after=2) == NO_VIOLATION
        assert equal_bounds(problem, 0, after=3) == [0]
        assert equal_bounds(read(delivered="2x4"), 0, after=2) == []

    def test_the_dose_is_rounded_down_to_the_cap_and_the_step(self):
        assert equal_bounds(read(max_dose_per_fraction=1), 3) == [5]
        assert equal_bounds(read(dose_step=1), 2) == equal_bounds(read(dose_step=1), 3) == [12]
        assert equal_bounds(read(dose_step=1), "29/10") == [12]
        assert equal_bounds(read(dose_step=0.5, max_dose_per_fraction=1.2), 3) == [5]

    def test_the_least_dose_is_ruled_out_only_if_it_breaks_the_limit(self):
        assert equal_bounds(read(min_dose_per_fraction=2), 2) == [12]
        assert equal_bounds(read(min_dose_per_fraction=2, dose_step=1), 3) == [12]
        assert equal_bounds(read(min_dose_per_fraction=3), 3) == []
        assert equal_bounds(read(min_dose_per_fraction=3), 2) == []

    def test_a_delivered_dose_is_still_unrepaired_at_the_next(self):
        # φ = 1/2, and 1 Gy and then 3 Gy make 1 + 3 + (1 + 9 + 3)/2, the BED of 7 x 1 Gy.
        organ = {"repair_half_time_hours": 6, "tolerance_dose": 7, "tolerance_fractions": 7}
        problem = read(organ, delivered="1x1", calendar={"fractions_per_day": 2})
        assert equal_bounds(problem, 3, after=2) == [3 * Fraction(21, 4)]
        assert equal_bounds(problem, 3 - HAIR, after=2) == NO_VIOLATION


def test_running_sums_count_each_pair_of_one_day():
    given, dose, phi, days = [2, 3, 5, 7], 11, Fraction(1, 3), [0, 0, 0, 1, 1, 1, 1, 4, 4]
    doses = given + [dose] * 5
    for count, sums in enumerate(checker.running_sums(given, days, phi), 1):
        pairs = itertools.product(range(count), repeat=2)
        y = sum(phi ** abs(i - j) * doses[i] * doses[j] for i, j in pairs if days[i] == days[j])
        assert (sums.day, sums.x + sums.further * dose) == (days[count - 1], sum(doses[:count]))
        assert sums.y + sums.mixed * dose + sums.weight * dose**2 == y


class TestIrrationals:
    def test_ln_2_is_enclosed(self):
        known = Fraction("0.69314718055994530941723212145817656807550013436025")
        assert checker.LN2_BELOW < known < checker.LN2_ABOVE
        assert float(checker.LN2_ABOVE) == math.log(2)

    def test_powers_of_a_half_are_enclosed_closely(self):
        digits = Context(prec=90)
        for times in (HAIR, 1 - HAIR, Fraction(7199, 3), *(Fraction(k, 41) for k in range(1, 41))):
            known = Fraction(digits.power(2, digits.divide(-times.numerator, times.denominator)))
            low, high = checker.halved(times)
            assert low < known < high < low * (1 + Fraction(1, 10**37))
        assert checker.halved(Fraction(3)) == [Fraction(1, 8)] * 2

    def test_the_series_is_enclosed_with_no_help_from_the_doubt_about_ln_2(self, monkeypatch):
        for end in ("LN2_BELOW", "LN2_ABOVE"):
            monkeypatch.setattr(checker, end, Fraction(11, 16))
        for k in range(40, 64):
            low, high = checker.halved(Fraction(k, 64))
            assert low < Fraction(Context(prec=90).exp(Decimal(-11 * k / 1024))) < high

    @pytest.fixture
    def loose(self, monkeypatch):
        """An enclosure of ln 2 so wide that the end taken shows."""
        monkeypatch.setattr(checker, "LN2_BELOW", Fraction(6, 10))
        monkeypatch.setattr(checker, "LN2_ABOVE", Fraction(8, 10))

    def test_a_power_is_enclosed_however_loosely_ln_2_is(self, loose):
        assert checker.halved(Fraction(1, 2)) == pytest.approx([math.exp(-0.4), math.exp(-0.3)])

    @pytest.mark.parametrize(
        "organ",
        [
            {"repair_half_time_hours": 12, "tolerance_dose": 9.77},
            {"alpha": 1, "doubling_days": 1, "tolerance_days": 0, "tolerance_dose": 7.76},
            {"alpha": 1, "doubling_days": 1, "tolerance_days": 2, "tolerance_dose": 8.23},
        ],
    )
    def test_a_dose_within_the_doubt_is_neither_feasible_nor_a_bound(self, loose, organ):
        problem = read(organ, calendar={"fractions_per_day": 2})
        assert (violation(problem, *[2] * 4), equal_bounds(problem, 2)) == (BROKEN, NO_VIOLATION)
        assert violation(problem, *[1.95] * 4) is None
        assert equal_bounds(problem, "41/20") != NO_VIOLATION

    def test_within_the_doubt_about_regrowth_neither_course_is_proved_best(self, loose):
        tumor = {"doubling_days": 0.23}
        problem = table((), tumor, min_fractions=2, max_fractions=3, max_dose_per_fraction=2)
        proofs = {n: {"split": "6", "terms": []} for n in (2, 3)}
        assert verdict(problem, [2] * 2, proofs) == BETTER.format(3)
        assert verdict(problem, [2] * 3, proofs) == BETTER.format(2)


class TestMalformedProofs:
    def test_each_is_named(self):
        def free(*terms):
            return verdict(table(), [2] * 4, {4: {"terms": terms}})

        def equal(named, **more):
            return verdict(table(equal_doses=True), [2] * 4, {4: named}, **more)

        twice = [above(2) | {"fractions": 4}] * 2
        for found, reason in (
            (free(*AT_2_GY, *[floor(0)] * 3), "too many terms"),
            (free(*AT_2_GY, floor(0) | {"inequality": "roof"}), "unknown inequality"),
            (free(limit(1, organ=-1)), "not there"),
            (free(limit(1, end="rho")), "is missing"),
            (free(floor("0.5")), "not a ratio"),
            (free(floor("1" * 4001)), "longer than"),
            (equal(above(-8)), "not in the course"),
            (equal(above(2, after=5)), "not in the course"),
            (equal(above(2, after=0)), "not a count"),
            (equal(above(2), format=2), "format is not 1"),
            (equal(above(2), proof=twice), "two proofs"),
            (verdict(table(), {}, PROOF), "not a list"),
            (verdict(table(), [2, 2, 2, -2], PROOF), "no number"),
            (verdict(table(), [2, 2, 2, True], PROOF), "no number"),
            (verdict(table(), [2, 2, 2, math.inf], PROOF), "no number"),
            (verdict(table(), [2] * 4, PROOF, note=10**30), "longer than 30"),
            (outcome(checker.check, b'{"format": 1, "format": 1}'), "given twice"),
            (outcome(checker.check, b"[]"), "not a JSON object"),
        ):
            assert found.startswith("not a certificate: ") and reason in found

    def test_the_limits_on_size_are_inclusive(self, monkeypatch):
        proof = {4: {"terms": [*AT_2_GY, floor("0" * 4000)]}}
        assert verdict(table(), [2] * 4, proof, note=10**29) == OPTIMAL
        monkeypatch.setattr(checker, "MAX_BYTES", 2)
        assert "not a JSON object" in outcome(checker.check, b"[]")
        assert "too large" in outcome(checker.check, b"[ ]")
        monkeypatch.setattr(checker, "MAX_COUNT", 3)
        assert checker.delivered_doses({"delivered": "2x1"}) == [1, 1]
        with pytest.raises(ValueError, match="too many"):
            checker.delivered_doses({"delivered": "2x1+1x2"})


RANGED_TUMOR = {"alpha": 0.3, "alpha_beta": 10, "alpha_range": [0.2, 0.4]}
RANGED_ORGAN = {"sparing_mean_square": 4, "sparing_range": [0.5, 1.5]}


@pytest.mark.parametrize(
    ("tumor", "organ", "count"),
    [
        ({}, {}, 2),
        ({"alpha_range": [0.3, 0.4]}, {"sparing_range": [0.5, 1]}, 0),
        ({"alpha_beta_range": [10, 10]}, {"sparing_mean_square_range": [1, 9]}, 0),
        ({"beta": 0.03}, {}, 1),
        ({"beta_range": [0.03, 0.03]}, {"sparing": 1.5}, 0),
    ],
)
def test_a_reading_is_named_only_where_it_changes_the_problem(tumor, organ, count):
    organs = [RANGED_ORGAN | organ, {"sparing_range": [1, 2]}]
    readings = checker.literal_readings({"tumor": RANGED_TUMOR | tumor, "organs": organs})
    assert len(readings) == count


def test_the_verdict_gives_its_claim_before_any_reading():
    stored = ROOT / "tests/stored/format1-courses/alpha-range.certificate.json"
    claim, reading, advice = checker.check(stored.read_bytes()).split(". ")
    assert claim.startswith("the doses meet") and "beta" in reading and "again" in advice
