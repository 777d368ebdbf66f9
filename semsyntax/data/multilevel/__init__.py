"""Rows in clusters: checks of the design, and the statistics of two-level least squares."""

from semsyntax.data.multilevel.statistics import multilevel_statistics

__all__ = ["multilevel_statistics"]
