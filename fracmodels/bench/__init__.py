"""A solver benchmark in which every optimum is certified.

`instances` makes the problems, `runner` solves them into a CSV, `reports` reads that CSV alone,
and `exports` writes the models for solvers outside Pyomo.
"""

from fracmodels.bench.exports import export
from fracmodels.bench.instances import FAMILIES, Instance, instance, suite
from fracmodels.bench.models import FORMULATIONS
from fracmodels.bench.reports import report
from fracmodels.bench.runner import run

__all__ = ["FAMILIES", "FORMULATIONS", "Instance", "export", "instance", "report", "run", "suite"]
