"""Hold a method, a schedule or a formula against the optimum."""
