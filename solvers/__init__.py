"""Internal to fracmodels: arrays or a Pyomo model in, a plain outcome out."""
