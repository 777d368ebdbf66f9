"""One language for latent variable models and measurement invariance.

The names in `__all__` are the public interface. Everything in a submodule is internal.
"""

from importlib import import_module
from typing import Any

from semsyntax.diagnostics import SemError, SemWarning
from semsyntax.version import __version__

# Each is imported on first use, so that `--help` and `parse` need not wait for pandas.
_HOMES = {
    "parse": "syntax.parser",
    "Program": "syntax.ir",
    "compile": "api",
    "fit": "api",
    "Model": "results.model",
    "Fit": "results.fit",
    "compare": "analyses.comparison",
    "criteria": "analyses.comparison",
    "invariance": "analyses.invariance",
    "dif": "analyses.dif",
    "bcsm": "analyses.bcsm",
    "simulate": "analyses.simulation",
    "study": "analyses.study",
    "compare_classes": "analyses.class_counts",
}
_MODULES = ("datasets", "effect_sizes")

__all__ = ["SemError", "SemWarning", "__version__"]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"semsyntax.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'semsyntax' has no attribute {name!r}")
    globals()[name] = value = getattr(import_module(f"semsyntax.{_HOMES[name]}"), name)
    return value
