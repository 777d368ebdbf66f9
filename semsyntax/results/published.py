"""Effect sizes worked out from a table of published figures."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from semsyntax.diagnostics import SemWarning
from semsyntax.report.document import Document, Section
from semsyntax.results.base import Result

_NOTES = (
    "Both are in item SDs. A positive signed value means higher scores in the reference group, at equal "
    "factor values.",
    "They mean something only if the source linked the groups' scales by anchor items.",
)
_REFERENCE = (
    "Nye, C. D., & Drasgow, F. (2011). Effect size indices for analyses of measurement equivalence: "
    "Understanding the practical importance of differences between groups. Journal of Applied Psychology, "
    "96, 966-980."
)


@dataclass(frozen=True, eq=False, repr=False)
class PublishedEffectSizes(Result):
    """What `effect_sizes.from_table` returns.

    Attributes:
        effect_sizes: `item kind dmacs dmacs_signed sd`, with the pooled SD that was used.
    """

    _kind = "dmacs"

    effect_sizes: pd.DataFrame
    _warnings: tuple[SemWarning, ...]
    _files: tuple[Path, ...]

    @property
    def warnings(self) -> Sequence[SemWarning]:
        return self._warnings

    def _inputs(self) -> Sequence[Path]:
        return self._files

    def _contents(self) -> Mapping[str, Any]:
        return {"effect_sizes": self.effect_sizes}

    def _document(self) -> Document:
        largest = self.effect_sizes.nlargest(1, "dmacs").to_dict("records")
        return Document(
            "dMACS from published figures",
            tuple(f"The largest dMACS is {row['dmacs']:.3f}, for `{row['item']}`." for row in largest),
            (Section("Effect sizes", table=self.effect_sizes, notes=_NOTES),),
            self._warnings,
            methods=("The size of non-invariance is given as dMACS (Nye & Drasgow, 2011).",),
            references=(_REFERENCE,),
        )
