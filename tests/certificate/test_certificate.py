import ast
import json
import random
import subprocess
import sys
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import pytest
from courses import courses, largest_load
from helpers import PAPER, problem, seeded

import fracmodels as fm
from fracmodels.certificate import checker
from fracmodels.domain import evaluation

CASES = {"paper": PAPER, "capped": fm.load("prostate")}


def test_seeded_problems_certify():
    """`certify` raises unless the checker accepts."""
    certificates = [fm.certify(case) for case in [*seeded(300), *courses(400)]]
    assert {bool(item["doses"]) for item in certificates} == {True, False}


def test_problems_at_the_edges_of_what_is_accepted_certify():
    source = random.Random(0)

    def pick(*options):
        return source.choice(options)

    for _ in range(300):
        organs = [
            fm.Organ(
                name="Edge",
                alpha_beta=pick(1e-3, 3, 1e9),
                delta=pick(0, 5e-324, 1e-16, 0.5, 1 - 1e-16, 1),
                tolerance_dose=pick(1e-6, 45, 1000),
                tolerance_fractions=pick(1, 25, 10_000),
                sparing=pick(1e-12, 0.7, 10),
            )
            for _ in range(2)
        ]
        tumor = fm.Tumor(
            alpha=pick(1e-9, 0.3, 1000),
            beta=pick(0, 5e-324, 0.1, 1000),
            theta=pick(0, 0.9999),
            doubling_days=pick(None, 1e-3, 1e12),
        )
        case = fm.Problem(
            tumor=tumor,
            organs=organs,
            min_fractions=pick(1, 3),
            max_fractions=5,
            min_dose_per_fraction=pick(0, 0, 5e-324, 1e-6),
            max_dose_per_fraction=pick(None, 1e-6, 8),
        )
        assert fm.check_certificate(fm.certify(case))


def edge_of_a_course(source):
    def pick(*options):
        return source.choice(options)

    def sometimes(**keys):
        return pick({}, {}, keys)

    earlier = {"dose": pick(0, 1e-6, 9, 1000), "fractions": pick(1, 5, 10_000)}
    organ = {"alpha_beta": pick(1e-3, 3, 1e9), "delta": pick(0, 1), "sparing": pick(1e-12, 1, 10)}
    organ |= pick(
        {"tolerance_dose": 9, "tolerance_fractions": 5}, {"tolerance_bed": pick(1e-6, 1000)}
    )
    organ |= sometimes(prior=[earlier | {"recovery": pick(0, 1e-16, 1 - 1e-16, 1)}])
    rule = pick(
        {}, {"equal_doses": True}, {"dose_step": pick(1e-6, 1.8), "max_dose_per_fraction": 100}
    )
    if rule:
        organ |= sometimes(repair_half_time_hours=pick(0.2, 24))
        doubling = {"alpha": pick(1e-9, 1000), "doubling_days": pick(1e-3, 1e12)}
        if rate := pick({}, {"bed_loss_per_day": pick(0, 20)}, doubling):
            organ |= rate | {"lag_days": pick(0, 2, 1e6)}
            organ |= {"tolerance_days": pick(0, 1e6)} if "tolerance_dose" in organ else {}
    tumor = {"alpha": pick(1e-9, 1000), "alpha_beta": 3, "bed_loss_per_day": pick(0, 20)}
    return {
        **rule,
        **sometimes(delivered=pick("1x0", "4x1.8", "4x1.8+1x1.7999999999999998", "1x100")),
        **sometimes(min_dose_per_fraction=pick(5e-324, 1.8)),
        "max_fractions": 6,
        "calendar": pick(
            "daily",
            {"fractions_per_day": 24, "hours_between_fractions": pick(0, 5e-324, 1)},
            {"days": [0, 0, 999_998, 999_999, 999_999, 10**6], "hours_between_fractions": 23.9},
        ),
        "tumor": tumor | sometimes(alpha_beta_range=[1e-3, 1e9]),
        "organs": [organ],
    }


def test_courses_at_the_edges_of_what_is_accepted_certify():
    source, certificates = random.Random(0), []
    while len(certificates) < 300:
        try:
            case = fm.Problem.from_dict(edge_of_a_course(source))
        except fm.InputError:
            continue
        certificates.append(fm.certify(case))
    assert {bool(item["doses"]) for item in certificates} == {True, False}


def test_a_limit_with_less_room_than_a_float_holds_does_not_stop_a_proof_of_infeasibility():
    # The earlier course uses up the limit at the nominal α/β, and a little more at one end.
    organ = {"alpha_beta": 1, "tolerance_dose": 6, "tolerance_fractions": 6, "delta": 5e-324}
    assert not fm.certify(problem(organ | {"prior": [{"dose": 3, "fractions": 1}]}))["doses"]


def numbers_in(value):
    for key in value if isinstance(value, dict) else range(len(value)):
        if isinstance(value[key], dict | list):
            yield from numbers_in(value[key])
        elif type(value[key]) in (int, float) or key in ("dose", "split", "multiplier"):
            yield value, key


def forged(certificate, source):
    """With a few numbers of the problem or the proof changed, and perhaps other doses."""
    forgery = json.loads(json.dumps(certificate))
    for part in source.choices(["problem", "problem", "proof"], k=source.choice([1, 2])):
        holder, key = source.choice(list(numbers_in(forgery[part])))
        value, factor = holder[key], source.choice([0, 0.5, 0.99, 1.01, 2])
        if isinstance(value, str):
            holder[key] = str(Fraction(value) * Fraction(factor))
        else:
            holder[key] = value + source.choice([-1, 1]) if type(value) is int else value * factor
    doses = forgery["doses"]
    forgery["doses"] = source.choice([doses, doses, doses, doses[:-1], doses + doses[-1:], []])
    return forgery


def valid_forgeries(cases, each):
    """Compare every changed certificate that stays valid with the optimum, and count them."""
    source, count = random.Random(0), 0
    for certificate in map(fm.certify, cases):
        for forgery in (forged(certificate, source) for _ in range(each)):
            try:
                checker.check(json.dumps(forgery).encode())
            except checker.Refused:
                continue
            count += 1
            case, doses = fm.Problem.from_dict(forgery["problem"]), forgery["doses"]
            best = fm.solve(case)
            assert bool(doses) == bool(best.doses), forgery
            if doses:
                assert largest_load(case, doses) <= 1 + 1e-12, forgery
                effect = evaluation.effect(case, fm.Schedule.of(doses))
                assert effect == pytest.approx(best.effect, abs=1e-8), forgery
    return count


def test_a_changed_certificate_stays_valid_only_if_its_claim_stays_true():
    assert 50 < valid_forgeries(courses(60, most=6), each=10) < 300


def test_a_limit_that_is_almost_all_squares_certifies():
    organ = {"alpha_beta": 0.001, "delta": 0.5, "tolerance_dose": 1000}
    case = problem(organ, {"alpha": 1e-9, "alpha_beta": None, "beta": 1000})
    assert fm.check_certificate(fm.certify(case))


def refusal(certificate):
    result = fm.check_certificate(certificate)
    assert not result.valid
    return result.reason


@pytest.mark.parametrize("name", CASES)
class TestTampering:
    @pytest.fixture
    def certificate(self, name):
        return fm.certify(CASES[name])

    def test_a_larger_dose(self, certificate):
        certificate["doses"][-1] *= 1 + 1e-11
        assert "the doses break the limit of" in refusal(certificate)

    def test_a_feasible_but_worse_schedule(self, certificate):
        certificate["doses"][-1] *= 1 - 1e-8
        assert "room for a better schedule" in refusal(certificate)

    def test_the_best_schedule_for_another_n(self, certificate, name):
        certificate["doses"] = fm.solve(CASES[name].override(fractions=4)).doses
        assert "room for a better schedule" in refusal(certificate)

    def test_no_doses(self, certificate):
        assert "not ruled out" in refusal(certificate | {"doses": []})

    @pytest.mark.parametrize(("change", "reason"), [(-1, "break the limit"), (1, "do not add up")])
    def test_a_changed_tolerance(self, certificate, change, reason):
        for organ in certificate["problem"]["organs"]:
            organ["tolerance_eqd2" if "tolerance_eqd2" in organ else "tolerance_dose"] += change
        assert reason in refusal(certificate)

    @pytest.mark.parametrize(
        ("factor", "reason"), [("1.000000001", "do not add up"), (-1, "negative")]
    )
    def test_a_changed_multiplier(self, certificate, factor, reason):
        term = certificate["proof"][-1]["terms"][0]
        term["multiplier"] = str(Fraction(term["multiplier"]) * Fraction(factor))
        assert reason in refusal(certificate)

    def test_a_missing_n(self, certificate):
        del certificate["proof"][11]
        assert refusal(certificate) == "there is no proof for 12 fractions"


@pytest.mark.parametrize("factor", ["0.99", "1.01", "0", "1000"])
def test_a_moved_split_proves_nothing(factor):
    certificate = fm.certify(CASES["capped"])
    proof = certificate["proof"][4]
    proof["split"] = str(Fraction(proof["split"]) * Fraction(factor))
    assert "room for a better schedule of 5" in refusal(certificate)


def test_bounds_and_calendars_are_part_of_the_claim():
    certificate = fm.certify(CASES["capped"])
    for cap, reason in ((7.9, "outside the bounds"), (9, "fractions")):
        certificate["problem"]["max_dose_per_fraction"] = cap
        assert reason in refusal(certificate)
    certificate = fm.certify(PAPER)
    certificate["problem"]["calendar"] = "weekdays"
    assert "room for a better" in refusal(certificate)


def test_infeasibility_is_certified_only_where_it_holds():
    certificate = fm.certify(problem(fractions=26, min_dose_per_fraction=1.8))
    assert "no schedule" in fm.check_certificate(certificate).reason
    certificate["problem"]["fractions"] = certificate["proof"][0]["fractions"] = 25
    assert refusal(certificate)


def replaced(old, new):
    return json.dumps(fm.certify(replace(PAPER, max_fractions=2))).replace(old, new, 1)


MALFORMED = {
    "not JSON": ("{", "Expecting"),
    "a list": ("[]", "not a JSON object"),
    "a problem file": (json.dumps(PAPER.to_dict()), "'problem' is missing"),
    "nested": ("[" * 100_000, "recursion"),
    "long integer": (replaced("45", "9" * 100_000), "longer than 30 digits"),
    "huge exponent": (replaced("45", "1e999999999"), "is no number"),
    "long multiplier": (
        replaced('"multiplier": "', '"multiplier": "' + "9" * 10**6),
        "4000 digits",
    ),
    "exponent in a multiplier": (replaced('"multiplier": "', '"multiplier": "1e99999999'), "ratio"),
    "NaN": (replaced("0.35", "NaN"), "is no number"),
    "unknown key": (replaced('"delta"', '"gamma"'), "unknown keys"),
    "repeated key": (replaced('"delta"', '"delta": 0, "delta"'), "given twice"),
    "later format": (replaced('"format": 1', '"format": 2'), "format is not 1"),
    "huge range": (replaced('"max_fractions": 2', '"max_fractions": 1000000000'), "not a count"),
}


@pytest.mark.parametrize("name", MALFORMED)
def test_a_malformed_file_is_refused_clearly(cli, name):
    Path("proof.json").write_text(MALFORMED[name][0])
    run = cli("check-certificate", "proof.json", "--json")
    assert (run.status, run.json["valid"]) == (2, False)
    assert MALFORMED[name][1] in run.err
    assert len(run.err) < 300


def test_the_checker_stands_alone():
    source = Path(checker.__file__).read_text(encoding="utf-8")
    nodes = list(ast.walk(ast.parse(source)))
    modules = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    modules |= {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    assert modules <= sys.stdlib_module_names
    fm.certify(PAPER, "proof.json")
    run = subprocess.run(
        [sys.executable, "-IS", checker.__file__, "proof.json"], capture_output=True, text=True
    )
    assert (run.returncode, run.stdout[:6]) == (0, "Valid:")
