"""The cores that are ours to use, and how to start a process on one."""

import os
import sys
from pathlib import Path


def cores() -> int:
    has_affinity = hasattr(os, "sched_getaffinity")
    return len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1


def serving(module: str) -> list[str]:
    """The command that runs a module's `serve()`, from this very copy of the package."""
    root = str(Path(__file__).parents[2])
    code = f"import sys; sys.path.insert(0, {root!r}); import {module} as own; own.serve()"
    return [sys.executable, "-P", "-c", code]
