"""A Pyomo solver that misbehaves as its option `fault` says, and otherwise answers as SCIP does."""

import os
import time

from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import TerminationCondition
from pyomo.contrib.solver.solvers.scip.scip_direct import ScipDirect


@SolverFactory.register("planted")
class Planted(ScipDirect):
    def solve(self, model, solver_options, **settings):
        fault = solver_options.get("fault")
        if fault == "hang" and len(model.dose) == 2:
            time.sleep(600)
        if fault == "crash" and len(model.dose) == 2:
            os._exit(9)
        if fault == "slow":
            time.sleep(0.2)
        if fault == "point":
            model.tolerance.deactivate()
        if fault == "optimum":
            model.dose.setub(0.1)
        results = super().solve(model, **settings)
        if fault == "bound":
            results.objective_bound -= 0.1
        if fault == "licence":
            results.termination_condition = TerminationCondition.licensingProblems
        return results
