"""The Bayesian covariance structure test of invariance (Fox, Koops, Feskens & Beinhauer 2020)."""

from semsyntax.analyses.bcsm.analysis import bcsm

__all__ = ["bcsm"]
