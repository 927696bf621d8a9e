"""Figures, one module for each. matplotlib is imported only with them."""
