"""Pyomo models of the problem, to read beside the paper, to extend and to solve.

`paper` has the paper's own three models, written literally. The others support every key.

Each of those maximises `effect` over `total_dose` (the paper's x) and `sum_of_squares` (its y),
which cover the whole course. Its data are mutable `Param`s. `organs` holds the positions in
`problem.organs` of those that receive dose or have had some, so no user's text reaches a file.
"""

from fracmodels.formulations import paper
from fracmodels.formulations.fluence import fluence
from fracmodels.formulations.lp import nominal_lp, subregion_lp
from fracmodels.formulations.qcqp import mixed_integer, nominal, robust, subregion_qcqp
from fracmodels.formulations.readback import read_schedule
from fracmodels.formulations.uncertainty import uncertain

__all__ = [
    "fluence",
    "mixed_integer",
    "nominal",
    "nominal_lp",
    "paper",
    "read_schedule",
    "robust",
    "subregion_lp",
    "subregion_qcqp",
    "uncertain",
]
