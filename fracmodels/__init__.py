"""Robust radiotherapy fractionation: exact solutions, cross-checks and certificates.

The names in `__init__.pyi`, and in `__all__` of `fracmodels.formulations` and `fracmodels.bench`,
are the supported interface. Each is imported at first use, so that a small job starts fast.
"""

import lazy_loader

from fracmodels.support import shadowing

shadowing.refuse()

__version__ = "0.1.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
