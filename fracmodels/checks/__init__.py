"""Compare a method, a schedule or a formula with the optimum."""
