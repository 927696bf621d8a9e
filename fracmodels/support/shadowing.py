"""`solvers` is a common name, so a user's own module can hide the package that fracmodels needs."""

import importlib.util
import os
import sys
from pathlib import Path


def refuse() -> None:
    loaded = sys.modules.get("solvers")
    spec = None if loaded else importlib.util.find_spec("solvers")
    origin = getattr(loaded, "__file__", None) or (spec and spec.origin)
    ours = Path(__file__).parents[2] / "solvers" / "__init__.py"
    if origin and os.path.realpath(origin) != os.path.realpath(ours):
        message = (
            f"{origin} shadows the package `solvers`, which fracmodels needs. Rename or move it."
        )
        # On the command line, `main` has not started yet, so it cannot hide the traceback.
        program = os.path.splitext(os.path.basename(sys.argv[0]))[0] if sys.argv else ""
        if program == "fracmodels" or (program == "-m" and "fracmodels" in sys.orig_argv):
            print(f"Error: {message}", file=sys.stderr)
            raise SystemExit(2)
        raise ImportError(message)
