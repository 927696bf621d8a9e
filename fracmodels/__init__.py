"""Robust radiotherapy fractionation: exact solutions, cross-checks and certificates.

The names in `__all__` here, in `fracmodels.formulations` and in `fracmodels.bench` are the
supported interface. Each is imported at first use, so that a small job starts fast.
"""

import importlib
from typing import TYPE_CHECKING, Any

from fracmodels import _shadowing

_shadowing.refuse()

__version__ = "0.1.0"

if TYPE_CHECKING:
    from fracmodels import bench, formulations
    from fracmodels.assessment import Assessment, check
    from fracmodels.auditing import Audit, audit
    from fracmodels.batch import Batch, solve_batch
    from fracmodels.calendars import Break, Calendar
    from fracmodels.certificate import CertificateCheck, certify, check_certificate
    from fracmodels.errors import InputError, SolverError
    from fracmodels.figures.solution import plot_solution
    from fracmodels.figures.sweep import plot_sweep
    from fracmodels.methods import METHODS, optima, solve, subregion_optima
    from fracmodels.plans.reading import Dvh, read_dvh
    from fracmodels.plans.structures import Structure, sparing_factors
    from fracmodels.problem import Problem
    from fracmodels.problem_files import load, save
    from fracmodels.schedule import Schedule
    from fracmodels.solution import Solution
    from fracmodels.studies.paper.reproduction import reproduce_paper
    from fracmodels.studies.stresses import Stress, stress
    from fracmodels.studies.sweeps import sweep
    from fracmodels.tissues import Organ, Tumor
    from fracmodels.verification import Verification, verify

_HOMES = {
    "assessment": "Assessment check",
    "auditing": "Audit audit",
    "batch": "Batch solve_batch",
    "calendars": "Break Calendar",
    "certificate": "CertificateCheck certify check_certificate",
    "errors": "InputError SolverError",
    "figures.solution": "plot_solution",
    "figures.sweep": "plot_sweep",
    "methods": "METHODS optima solve subregion_optima",
    "plans.reading": "Dvh read_dvh",
    "plans.structures": "Structure sparing_factors",
    "problem": "Problem",
    "problem_files": "load save",
    "schedule": "Schedule",
    "solution": "Solution",
    "studies.paper.reproduction": "reproduce_paper",
    "studies.stresses": "Stress stress",
    "studies.sweeps": "sweep",
    "tissues": "Organ Tumor",
    "verification": "Verification verify",
}

__all__ = [
    "METHODS",
    "Assessment",
    "Audit",
    "Batch",
    "Break",
    "Calendar",
    "CertificateCheck",
    "Dvh",
    "InputError",
    "Organ",
    "Problem",
    "Schedule",
    "Solution",
    "SolverError",
    "Stress",
    "Structure",
    "Tumor",
    "Verification",
    "audit",
    "bench",
    "certify",
    "check",
    "check_certificate",
    "formulations",
    "load",
    "optima",
    "plot_solution",
    "plot_sweep",
    "read_dvh",
    "reproduce_paper",
    "save",
    "solve",
    "solve_batch",
    "sparing_factors",
    "stress",
    "subregion_optima",
    "sweep",
    "verify",
]

if not TYPE_CHECKING:  # or a type checker would accept any name

    def __getattr__(name: str) -> Any:
        for home, names in _HOMES.items():
            if name in names.split():
                globals()[name] = getattr(importlib.import_module(f"{__name__}.{home}"), name)
                return globals()[name]
        if name in __all__:
            return importlib.import_module(f"{__name__}.{name}")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
