"""Translate Pyomo's termination conditions and exceptions into a `SolverResult`."""

import math

from solvers.backends.datatypes import SolverResult, Status

_STATUSES: dict[str, Status] = {
    "convergenceCriteriaSatisfied": "optimal",
    "optimal": "optimal",
    "globallyOptimal": "optimal",
    "locallyOptimal": "local optimum",
    "provenInfeasible": "infeasible",
    "infeasible": "infeasible",
    "unbounded": "unbounded",
    "infeasibleOrUnbounded": "infeasible or unbounded",
    "maxTimeLimit": "time limit",
    "licensingProblems": "licence limit",
}
_STOPS = {
    "iterationLimit": "at a limit on nodes or iterations",
    "maxIterations": "at a limit on nodes or iterations",
    "maxEvaluations": "at a limit on nodes or evaluations",
    "objectiveLimit": "at a limit on the objective or on solutions",
    "minFunctionValue": "at a limit on the objective",
    "userInterrupt": "at a limit, or on request",
    "resourceInterrupt": "at a limit on its resources",
    "minStepLength": "when its steps became too short",
    "locallyInfeasible": "with no feasible point nearby",
    "feasible": "at a feasible point, with no claim that it is optimal",
    "unexplained": "early, perhaps at a limit that its options set",
}
_DETAILS = {
    "local optimum": "the solver claims only a local optimum",
    "unbounded": "the solver calls the model unbounded",
    "infeasible or unbounded": "the solver calls the model infeasible or unbounded",
}

_NO_BOUND = 1e20
"""Solvers write infinity as this, or as anything up to the largest float."""

_UNSUPPORTED_TYPES = ("IncompatibleModelError", "NotImplementedError", "DegreeError")
_UNSUPPORTED_WORDS = ("not convex", "nonlinear terms", "nonlinear constraint", "not psd")
_LICENCE_WORDS = ("licen", "community edition")


def from_termination(reason: str, has_point: bool, bound: float | None) -> SolverResult:
    """`reason` is the name of a termination condition, in any of Pyomo's three enumerations."""
    status = "stopped" if reason in _STOPS else _STATUSES.get(reason, "error")
    if status in ("optimal", "local optimum") and not has_point:
        status, reason = "error", "optimal, but with no point"
    details = _DETAILS | {
        "stopped": f"the solver stopped {_STOPS.get(reason)}",
        "error": f"the solver stopped with: {reason}",
    }
    # An interface leaves the bound at 0 if the search, such as a local one, never had any.
    is_claimed = status == "optimal" or (status in ("time limit", "stopped") and bound != 0)
    if bound is None or not is_claimed or not abs(bound) < _NO_BOUND:
        bound = math.inf
    return SolverResult(status, has_point, bound, detail=details.get(status, ""))


def from_exception(error: Exception) -> SolverResult:
    """Each solver has exception types of its own, so they are told apart by their messages."""
    kind, text = type(error).__name__, " ".join(str(error).split())
    if any(word in text.lower() for word in _LICENCE_WORDS):
        renew = ", upgrade gurobipy if its licence has expired," if kind == "GurobiError" else ""
        reason = text.partition(";")[0][:200].rstrip(".")
        hint = f"Use scip{renew} or install a full licence."
        return SolverResult("licence limit", detail=f"{reason}. {hint}")
    if "AbsExpression" in text or "has no attribute 'abs'" in text:
        detail = (
            "this Pyomo's interface to the solver does not support abs(). Use the endpoints form."
        )
        return SolverResult("unsupported", detail=detail)
    if kind in _UNSUPPORTED_TYPES or any(word in text.lower() for word in _UNSUPPORTED_WORDS):
        return SolverResult("unsupported", detail=text[:200])
    if isinstance(error, AttributeError | ImportError):
        hint = "This version of Pyomo may differ from the tested one. Try: pip install pyomo==6.11"
        return SolverResult("error", detail=f"{kind}: {text[:200]}. {hint}")
    return SolverResult("error", detail=f"{kind}: {text[:200]}")
