"""Compare a formula with the optimum, on problems of every regime."""
