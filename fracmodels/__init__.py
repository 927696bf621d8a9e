from fracmodels.batch import solve_batch
from fracmodels.methods import *
from fracmodels.problem import Problem
from fracmodels.problem_files import load

__version__ = "0.1.0"
from fracmodels.plans.reading import read_dvh
from fracmodels.certificate import certify, check_certificate
from fracmodels.verification import verify
from fracmodels.assessment import check
