"""Import a module that the user names, which may lie in the current folder."""

import importlib
import importlib.util
import os
import sys
import threading
from pathlib import Path
from types import ModuleType

from fracmodels.support.errors import InputError

_IMPORTING = threading.RLock()
"""Without it, a second thread could get a module that is only half imported."""


def import_module(name: str) -> ModuleType:
    """Import a module by its name, or by the path of its .py file."""
    path = Path(name if name.endswith(".py") else f"{name}.py").absolute()
    try:
        with _IMPORTING:
            if path.is_file():
                return _import_file(path)
            if os.getcwd() not in sys.path:
                sys.path.append(os.getcwd())
            importlib.invalidate_caches()  # it may have been installed since the last try
            return importlib.import_module(name.removesuffix(".py"))
    except (Exception, SystemExit) as error:
        raise InputError(
            f"{name} cannot be imported: {type(error).__name__}: {error}. "
            "Check its name and its folder, and that Python can import it."
        ) from None


def _import_file(path: Path) -> ModuleType:
    """Under an alias, since the file's name may be taken: `solvers.py` is a likely one."""
    alias = f"_fracmodels_user_{abs(hash(path))}"
    if alias not in sys.modules:
        spec = importlib.util.spec_from_file_location(alias, path)
        assert spec and spec.loader
        sys.path.append(str(path.parent))
        sys.modules[alias] = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(sys.modules[alias])
        except BaseException:
            del sys.modules[alias]
            raise
    return sys.modules[alias]
