"""A compiled model: what can be said about it before any data are fitted."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from semsyntax.diagnostics import SemWarning
from semsyntax.estimators.plan import Plan
from semsyntax.report.document import Document, Section
from semsyntax.results.base import Result


class Model(Result):
    """What `compile` returns."""

    _kind = "model"

    def __init__(self, plan: Plan) -> None:
        self._plan = plan

    @property
    def warnings(self) -> Sequence[SemWarning]:
        return self._plan.table.warnings

    @property
    def table(self) -> pd.DataFrame:
        """The parameter table: `lhs op rhs group level free value start label`."""
        return pd.DataFrame(
            [
                (r.lhs, str(r.op), r.rhs, r.group, r.level, r.free, r.value, r.start, r.label)
                for r in self._plan.table.rows
            ],
            columns=["lhs", "op", "rhs", "group", "level", "free", "value", "start", "label"],
        )

    def _contents(self) -> Mapping[str, Any]:
        return {"table": self.table}

    def _document(self) -> Document:
        return Document("Model", (), (Section("Parameter table", table=self.table),), tuple(self.warnings))
