"""Each file goes straight into the solvers that read it, without Pyomo."""

import math
import os
from pathlib import Path

import gurobipy
import highspy
import pyscipopt
import pytest
from courses import courses
from helpers import PAPER, problem

import fracmodels as fm
from fracmodels import bench

INSTANCES = [
    bench.Instance("with proliferation", PAPER.override(fractions=17)),
    bench.Instance(
        "infeasible", problem({"name": "a\\*b"}, fractions=26, min_dose_per_fraction=1.8)
    ),
    bench.instance("capped", 4),
    bench.Instance("free", problem(tumor={"doubling_days": 1}, max_fractions=6)),
]


def scip(path):
    model = pyscipopt.Model()
    model.hideOutput()
    model.readProblem(str(path))
    model.setParam("limits/gap", 1e-7)
    model.optimize()
    return math.nan if model.getStatus() == "infeasible" else model.getObjVal()


def gurobi(path):
    with (
        gurobipy.Env(params={"OutputFlag": 0, "MIPGap": 1e-7}) as env,
        gurobipy.read(str(path), env) as model,
    ):
        model.optimize()
        return model.ObjVal if model.SolCount else math.nan


def highs(path):
    model = highspy.Highs()
    model.setOptionValue("output_flag", False)
    model.readModel(str(path))
    model.run()
    return model.getObjectiveValue()


def known(path):
    rows = [line.split() for line in Path(path).read_text().splitlines()]
    return {row[1]: float(row[2]) if row[0] == "=opt=" else math.nan for row in rows}


@pytest.mark.parametrize(
    ("formulation", "kind"),
    [
        ("abs", "nl"),
        *((f, k) for f in ("endpoints", "epigraph-ordered") for k in ("lp", "mps", "nl")),
    ],
)
def test_a_qcqp_file_has_the_known_optimum(formulation, kind):
    *models, optima = bench.export(INSTANCES, "models", formulation, kind)
    assert known(optima)["with_proliferation"] == pytest.approx(8.382288373)
    for solver in [scip] if kind == "nl" else [scip, gurobi]:
        assert {path.stem: solver(path) for path in models} == pytest.approx(
            known(optima), rel=1e-5, nan_ok=True
        )


@pytest.mark.parametrize("kind", ["lp", "mps", "nl"])
def test_an_lp_file_has_the_known_optimum(kind):
    *models, optima = bench.export(PAPER.override(fractions=40), "models", "decomposition", kind)
    assert len(models) == 5
    for solver in [scip] if kind == "nl" else [scip, gurobi, highs]:
        assert {path.stem: solver(path) for path in models} == pytest.approx(
            known(optima), rel=1e-9
        )


def test_a_folder_keeps_the_optima_of_earlier_exports(cli):
    assert cli("export", "--suite", "quick", "--out", "models").status == 0
    assert cli("export", "prostate", "paper:5", "--out", "models").status == 0
    assert {f"{name}.lp" for name in known("models/optima.solu")} == set(os.listdir("models")) - {
        "optima.solu"
    }
    assert len(os.listdir("models")) == len(bench.FAMILIES) + 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((INSTANCES, "a", "abs", "lp"), "has no abs"),
        ((INSTANCES, "a.lp"), "only one model"),
        ((INSTANCES, "a", "decomposition"), "dose bounds"),
    ],
)
def test_what_cannot_be_written_is_refused_before_any_file(arguments, message):
    with pytest.raises(fm.InputError, match=message):
        bench.export(*arguments)
    assert not os.listdir()


COURSES = [
    bench.Instance(f"course{i}", case)
    for i, case in enumerate(
        [
            *courses(8, seed=5, most=5),
            problem({"repair_half_time_hours": 2}, fractions=2, delivered="1x14", dose_step=1),
        ]
    )
]


@pytest.mark.parametrize(
    ("formulation", "kind"), [("abs", "nl"), ("endpoints", "lp"), ("epigraph-ordered", "mps")]
)
def test_a_file_states_the_whole_course(formulation, kind):
    *models, optima = bench.export(COURSES, "models", formulation, kind)
    assert math.isnan(known(optima)["course8"])
    for solver in [scip] if kind == "nl" else [scip, gurobi]:
        assert {path.stem: solver(path) for path in models} == pytest.approx(
            known(optima), rel=1e-5, nan_ok=True
        )


@pytest.mark.parametrize("earlier", [10, 50])
def test_an_lp_file_counts_earlier_and_delivered_dose(earlier):
    organ = {"delta": 0.5, "prior": [{"dose": earlier, "fractions": 10}]}
    case = problem(organ, max_fractions=4, delivered="2x2")
    *models, optima = bench.export(case, "models", "decomposition")
    assert all(map(math.isnan, known(optima).values())) == (earlier == 50)
    assert {path.stem: scip(path) for path in models} == pytest.approx(known(optima), nan_ok=True)
