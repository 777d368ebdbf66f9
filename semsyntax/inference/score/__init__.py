"""Score tests: what freeing a restriction would do to the fit and to the estimates, with no refit."""

from semsyntax.inference.score.changes import Sensitivity, applies, release, review, sensitivity
from semsyntax.inference.score.interest import check_interest
from semsyntax.inference.score.modification import modification_indices

__all__ = [
    "Sensitivity",
    "applies",
    "check_interest",
    "modification_indices",
    "release",
    "review",
    "sensitivity",
]
