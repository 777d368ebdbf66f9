"""Draws data/values_simulated.csv from the final estimates of Oberski, Vermunt & Moors (2015)."""

from pathlib import Path

import numpy as np
import pandas as pd

import semsyntax

DATA = Path(__file__).parent / "data"
COUNTRIES, PEOPLE = 48, 100
MODEL = """
cluster: country
ranking: A(a1, a2) B(b1, b2) C(c1, c2)
categories: A(1, 2, 3, 4) B(1, 2, 3, 4) C(1, 2, 3, 4)
%between%
  classes: GClass(3)
  GClass ~ 0*gdp + 0*women  # so that a country has one value of each
%within%
  classes: Class(3)
  Class =~ A + B + C
  Class ~ GClass + gdp + women
  A + B ~ Class:GClass
"""

rng = np.random.default_rng(2015)
countries = pd.DataFrame(
    {
        "gdp": rng.normal(9, 1.3, COUNTRIES).round(1),  # the log of GDP per head
        "women": rng.gamma(3, 6.5, COUNTRIES).round().astype(int),  # per cent of the seats in parliament
    }
)
people = semsyntax.simulate(
    MODEL,
    COUNTRIES * PEOPLE,
    cluster_size=PEOPLE,
    covariates=countries,
    start=DATA / "values_estimates.csv",
    seed=2015,
)
people = people[["country", "gdp", "women", "a1", "a2", "b1", "b2", "c1", "c2"]].astype({"women": int})
people.to_csv(DATA / "values_simulated.csv", index=False)
