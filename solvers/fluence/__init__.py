"""An interior-point method for the fluence at one number of fractions.

`program` states the convex problem, `working_set` chooses the rows that matter, and `newton` takes
one step on them, by the `normal_equations`. `feasibility` makes an iterate feasible, and
`interior_point` runs the iterations.
"""
