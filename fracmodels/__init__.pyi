# The public names, for type checkers and for lazy_loader. "a as a" is how a stub exports a.

from . import bench as bench
from . import formulations as formulations
from .certificate import CertificateCheck as CertificateCheck
from .certificate import certify as certify
from .certificate import check_certificate as check_certificate
from .checks.audit.report import Audit as Audit
from .checks.audit.runner import audit as audit
from .checks.check import Assessment as Assessment
from .checks.check import check as check
from .checks.verify import Verification as Verification
from .checks.verify import verify as verify
from .domain.calendars import Break as Break
from .domain.calendars import Calendar as Calendar
from .domain.organs import Organ as Organ
from .domain.problem import Problem as Problem
from .domain.problem_files import load as load
from .domain.problem_files import save as save
from .domain.schedule import Schedule as Schedule
from .domain.tumor import Tumor as Tumor
from .figures.dvh import plot_dvh as plot_dvh
from .figures.solution import plot_solution as plot_solution
from .figures.sweep import plot_sweep as plot_sweep
from .plans.dvh import Dvh as Dvh
from .plans.limits import sparing_factors as sparing_factors
from .plans.reading import read_dvh as read_dvh
from .plans.structures import Structure as Structure
from .solving.batch import Batch as Batch
from .solving.batch import solve_batch as solve_batch
from .solving.goal import Reach as Reach
from .solving.goal import reach as reach
from .solving.methods import METHODS as METHODS
from .solving.methods import optima as optima
from .solving.methods import solve as solve
from .solving.methods import subregion_optima as subregion_optima
from .solving.solution import Solution as Solution
from .studies.cohorts.runner import cohort as cohort
from .studies.paper.reproduction import reproduce_paper as reproduce_paper
from .studies.stresses import Stress as Stress
from .studies.stresses import stress as stress
from .studies.sweeps import sweep as sweep
from .support.errors import InputError as InputError
from .support.errors import SolverError as SolverError

__version__: str
