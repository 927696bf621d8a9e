"""Experiments on a problem: sweeps, stress tests, and section 4 of the paper."""
