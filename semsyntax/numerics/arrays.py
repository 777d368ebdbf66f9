"""Names for arrays, and the check that one fits in memory."""

import os
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from semsyntax.diagnostics import SemError

Floats: TypeAlias = NDArray[Any]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]


def require_memory(cells: float, what: str, hint: str) -> None:
    """Refuse a job whose `cells` floats cannot fit, before they are allocated."""
    try:
        installed = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):  # Windows has no sysconf
        installed = 64 * 2**30
    if 8 * cells > 0.8 * installed:
        raise SemError(
            f"{what} would need {8 * cells / 2**30:,.0f} GB of memory, past this machine's limit of "
            f"{0.8 * installed / 2**30:,.0f} GB",
            hint=hint,
        )


def sum_by(values: Floats, codes: Indices) -> Floats:
    """Sum the rows of `values` that share a code. Codes run from 0 and none is skipped."""
    order = np.argsort(codes, kind="stable")
    firsts = np.flatnonzero(np.diff(codes[order], prepend=-1))
    return np.add.reduceat(values[order], firsts, axis=0)
