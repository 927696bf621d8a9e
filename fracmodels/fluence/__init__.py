"""Choose the fluence and the number of fractions together.

`reading` makes a `problem` from a file's `organ_tables` and an `influence` matrix, which comes from
`matrix_files`, `matlab` or the `phantom`. `search` looks for the best plan: `allowed_doses` has the
limits at each number of fractions, and `subproblem` hands one number to the solver. `check`
recomputes the result independently. `optimize` joins these steps, and returns a `solution`.
"""

GAP = 1e-4
"""The default gap. It is here so that the command's help need not import SciPy."""
