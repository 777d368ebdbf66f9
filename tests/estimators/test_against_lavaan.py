"""Normal-theory estimators against lavaan 0.6-14 and semTools; lavaan_results.R wrote the figures."""

import json
from pathlib import Path

import pandas as pd
import pytest

import semsyntax

HERE = Path(__file__).parent
CASES = json.loads((HERE / "lavaan_cases.json").read_text())
RESULTS = json.loads((HERE / "lavaan_results.json").read_text())


def keyed(frame):
    swap = (frame.op == "~~") & (frame.lhs > frame.rhs)
    left, right = frame.lhs.where(~swap, frame.rhs), frame.rhs.where(~swap, frame.lhs)
    return frame.set_index([left, "op", right, "group"])


@pytest.mark.parametrize("name", CASES)
def test_agrees_with_lavaan(name):
    case, wanted = CASES[name], RESULTS[name]
    fit = semsyntax.fit(case["model"], semsyntax.datasets.load(case["data"]), **case.get("options", {}))
    measures = {measure: fit.measures[measure] for measure in wanted["measures"]}
    assert measures == pytest.approx(wanted["measures"], rel=2e-4, abs=1e-4)
    theirs = keyed(pd.DataFrame(wanted["parameters"]))
    ours, standardised = (keyed(table).loc[theirs.index] for table in (fit.parameters, fit.standardised))
    found = {"est": ours.est, "se": ours.se, "std": ours.std_all, "std_se": standardised.se}
    for column, values in found.items():
        assert values.tolist() == pytest.approx(theirs[column].tolist(), rel=1e-3, abs=2e-4), column
