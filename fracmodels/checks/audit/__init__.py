"""Hold a formula against the optimum, on problems of every regime."""
