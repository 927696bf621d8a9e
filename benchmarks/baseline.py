"""What the speed figures are measured against: the paper's LPs, and general-purpose solvers."""

import logging

import highspy
import numpy as np

from fracmodels.domain.subregions import Partition
from solvers.decomposition import into_window


class WarmLps:
    """The paper's (organs + 1)·N LPs on one highspy model, each started from the last basis."""

    def __init__(self, organs):
        self.highs = highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("presolve", "off")
        highs.addVars(2, np.zeros(2), np.full(2, highspy.kHighsInf))
        highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
        for row in [[1.0, 1.0]] * organs + [[-1.0, 1.0], [1.0, -1.0]]:
            highs.addRow(-highspy.kHighsInf, 0, 2, np.arange(2, dtype=np.int32), np.array(row))

    def effect(self, problem):
        highs, partition = self.highs, Partition(problem)
        alpha, beta = problem.tumor.worst_case()
        highs.changeColCost(0, alpha)
        highs.changeColCost(1, beta)
        n, organs = np.array(problem.allowed_fractions), len(problem.organs)
        gains = []
        for k in range(len(partition)):
            region = partition[k]
            for row, (a, b, c) in enumerate(zip(region.a, region.b, region.c, strict=True)):
                highs.changeCoeff(row, 0, a)
                highs.changeCoeff(row, 1, b)
                highs.changeRowBounds(row, -highspy.kHighsInf, c)
            highs.changeCoeff(organs, 0, -region.equal_dose(1)[0])
            points = []
            for dose in region.equal_dose(n).tolist():
                highs.changeCoeff(organs + 1, 0, dose)
                highs.run()
                points.append(highs.getSolution().col_value)
            x, y = into_window(region, *np.array(points).T, n)
            gains.append(alpha * x + beta * y)
        return np.nanmax(np.array(gains) - problem.proliferation(problem.allowed_fractions))


def pyros_effect(problem):
    """PyROS with a box of ρ and global master solves by SCIP, looped over N."""
    import pyomo.environ as pyo
    from pyomo.contrib import pyros

    from fracmodels import formulations

    limits = [organ.limit() for organ in problem.organs]
    quiet = logging.getLogger("pyros benchmark")
    quiet.setLevel(logging.ERROR)
    effects = []
    for count in problem.allowed_fractions:
        model = formulations.nominal(problem, count, ordered=True)
        model.del_component(model.tolerance)
        nominal = {i: 1 / organ.alpha_beta for i, organ in enumerate(problem.organs)}
        model.rho = pyo.Param(model.organs, initialize=nominal, mutable=True)
        model.tolerance = pyo.Constraint(
            model.organs,
            rule=lambda m, i: (
                limits[i].bed(m.total_dose, m.sum_of_squares, m.rho[i])
                <= limits[i].tolerated_bed(m.rho[i])
            ),
        )
        scip = pyo.SolverFactory("scip_direct")
        scip.options.update({"limits/gap": 1e-8, "numerics/feastol": 1e-9, "display/verblevel": 0})
        result = pyo.SolverFactory("pyros").solve(
            model,
            first_stage_variables=[model.dose, model.total_dose, model.sum_of_squares],
            second_stage_variables=[],
            uncertain_params=model.rho,
            uncertainty_set=pyros.BoxSet([(limit.rho_min, limit.rho_max) for limit in limits]),
            local_solver=scip,
            global_solver=scip,
            solve_master_globally=True,
            objective_focus=pyros.ObjectiveType.worst_case,
            robust_feasibility_tolerance=1e-6,
            max_iter=50,
            progress_logger=quiet,
        )
        assert result.pyros_termination_condition.name == "robust_optimal", result
        effects.append(pyo.value(model.effect))
    return max(effects)
