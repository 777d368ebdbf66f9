"""Fit indices as functions of test statistics. Each formula serves the plain, scaled and robust forms."""

import math
from typing import NamedTuple

from scipy import special

CLOSE_FIT = 0.05


class Test(NamedTuple):
    """A statistic whose expectation under the model is `scale` times `df`."""

    statistic: float
    df: int
    scale: float = 1.0

    @property
    def excess(self) -> float:
        return self.statistic - self.scale * self.df

    @property
    def pvalue(self) -> float:
        return (
            float(special.chdtrc(self.df, max(self.statistic, 0) / self.scale)) if self.df > 0 else math.nan
        )


def _ratio(top: float, bottom: float) -> float:
    return top / bottom if bottom else math.nan


def incremental(model: Test, baseline: Test) -> dict[str, float]:
    """The indices that set a model against the independence model."""
    if math.isnan(model.excess + baseline.excess):
        return dict.fromkeys(("cfi", "tli", "rni", "nfi", "ifi"), math.nan)
    worst, gain = max(model.excess, baseline.excess, 0.0), baseline.statistic - model.statistic
    return {
        "cfi": 1 - max(model.excess, 0.0) / worst if worst > 1e-9 else 1.0,
        "tli": 1 - _ratio(model.excess * baseline.df, baseline.excess * model.df) if model.df else 1.0,
        "rni": 1 - _ratio(model.excess, baseline.excess),
        "nfi": _ratio(gain, baseline.statistic) if model.df else 1.0,
        "ifi": _ratio(gain, baseline.statistic - model.df),
    }


def _below(statistic: float, df: float, noncentrality: float) -> float:
    """The noncentral chi-square CDF. Far out, where its series is slow, by Sankaran (1963)."""
    if noncentrality < 1e4:
        return float(special.chndtr(statistic, df, noncentrality))
    mean, spread = df + noncentrality, df + 2 * noncentrality
    h, p = 1 - 2 / 3 * mean * (df + 3 * noncentrality) / spread**2, spread / mean**2
    m = (h - 1) * (1 - 3 * h)
    centre = 1 + h * p * (h - 1 - 0.5 * (2 - h) * m * p)
    return float(
        special.ndtr(((statistic / mean) ** h - centre) / (h * math.sqrt(2 * p) * (1 + 0.5 * m * p)))
    )


def _noncentrality(statistic: float, df: float, share: float) -> float:
    """Where `share` of the distribution lies below the statistic, by false position on the probit scale."""
    wanted = float(special.ndtri(share))

    def gap(noncentrality: float) -> float:
        return float(special.ndtri(min(max(_below(statistic, df, noncentrality), 1e-15), 1 - 1e-15))) - wanted

    reach = 4 * math.sqrt(2 * df + 4 * statistic) + 10
    low, high = max(statistic - df - reach, 0.0), max(statistic - df, 0.0) + reach
    at_low, at_high = gap(low), gap(high)
    if at_low <= 0:
        return low
    for _ in range(60):
        middle = high - at_high * (high - low) / (at_high - at_low)
        at_middle = gap(middle)
        if abs(at_middle) < 1e-9:
            break
        low, at_low = (high, at_high) if at_middle * at_high < 0 else (low, at_low / 2)
        high, at_high = middle, at_middle
    return middle


def rmsea(test: Test, rows: float, groups: int) -> dict[str, float]:
    """With its 90% interval, and the p-value of close fit."""
    names = ("rmsea", "rmsea_ci_lower", "rmsea_ci_upper", "rmsea_pvalue")
    if test.df <= 0:
        return dict(zip(names, (0.0, 0.0, 0.0, math.nan), strict=True))
    if not (math.isfinite(test.excess) and test.scale > 0):
        return dict.fromkeys(names, math.nan)
    unit, statistic = groups * test.scale / (rows * test.df), max(test.statistic, 0.0) / test.scale
    sizes = [max(statistic - test.df, 0.0), *(_noncentrality(statistic, test.df, p) for p in (0.95, 0.05))]
    pvalue = 1 - _below(statistic, test.df, CLOSE_FIT**2 / unit)
    return dict(zip(names, (*(math.sqrt(unit * size) for size in sizes), pvalue), strict=True))
