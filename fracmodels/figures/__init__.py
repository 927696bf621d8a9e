"""Figures, one module for each. Only these modules import matplotlib."""
