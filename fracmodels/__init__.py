"""Robust radiotherapy fractionation: exact solutions, cross-checks and certificates.

Start with `load` and `solve`. The supported interface is the names in `__all__` of this package, of
`fracmodels.formulations` and of `fracmodels.bench`. Each is imported at its first use, so that a
small job starts fast.
"""

import lazy_loader

from fracmodels.support import shadowing

shadowing.refuse()

__version__ = "0.1.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
