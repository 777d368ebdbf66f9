"""Monte Carlo studies: many samples from one population, each fitted by several models."""

from semsyntax.analyses.study.running import study

__all__ = ["study"]
