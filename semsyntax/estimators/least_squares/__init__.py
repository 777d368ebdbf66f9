"""Least squares on any set of statistics: ordinal or continuous, at one level or two."""

from semsyntax.estimators.least_squares.family import LeastSquares

__all__ = ["LeastSquares"]
