"""Internal to fracmodels: solvers that take arrays or a Pyomo model, and know no radiobiology."""
