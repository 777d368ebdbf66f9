"""The classical tests of differential item functioning."""

from semsyntax.analyses.dif.analysis import dif

__all__ = ["dif"]
