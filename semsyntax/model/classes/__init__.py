"""Latent class models: from statements to effect-coded cells."""

from semsyntax.model.classes.cells import Cell, ClassTable
from semsyntax.model.classes.compiler import class_table
from semsyntax.model.classes.terms import class_variables

__all__ = ["Cell", "ClassTable", "class_table", "class_variables"]
