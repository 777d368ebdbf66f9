"""Marginal maximum likelihood: ordinal and censored outcomes, with the normal factors integrated out."""

from semsyntax.estimators.marginal.family import Marginal

__all__ = ["Marginal"]
