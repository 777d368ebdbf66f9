"""Answers drawn from a class model."""

from collections.abc import Mapping

import numpy as np

from semsyntax.diagnostics import SemError
from semsyntax.model.classes.cells import EVERY, as_class_table
from semsyntax.model.table import Table
from semsyntax.numerics.arrays import Floats, Indices


def draw_answers(
    table: Table,
    values: Floats,
    rng: np.random.Generator,
    size: int,
    *,
    group: int = 1,
    covariates: Mapping[str, Floats] | None = None,
    clusters: Indices | None = None,
) -> dict[str, Floats]:
    """One group's indicators, by column. Ordinal answers and ranked objects are codes from 0."""
    model, given = as_class_table(table), {} if covariates is None else covariates
    within, between = np.zeros((2, size), np.intp)

    def predict(response: str) -> tuple[Floats, Floats]:
        predictor, variance = np.zeros((size, model.width(response) or 1)), np.zeros(size)
        for row in model.responses[group, response]:
            cell = model.cells[row]
            applies = ((within == cell.within) | (cell.within == EVERY)) & (
                (between == cell.between) | (cell.between == EVERY)
            )
            target = variance if cell.variance else predictor[:, cell.category]
            target += applies * values[row] * (np.asarray(given[cell.covariate]) if cell.covariate else 1.0)
        return predictor, variance

    def rank(utilities: Floats) -> Indices:
        """Gumbel noise makes each place a logit choice among the objects that are left."""
        return np.argsort(-utilities - rng.gumbel(size=utilities.shape), axis=1)

    if model.between.name:
        assert clusters is not None
        _, firsts, codes = np.unique(clusters, return_index=True, return_inverse=True)
        between = rank(predict(model.between.name)[0][firsts])[codes, 0]
    if model.within.name:
        within = rank(predict(model.within.name)[0])[:, 0]
    columns: dict[str, Floats] = {}
    for name in model.block(group).outcomes:
        predictor, variance = predict(name)
        if model.width(name):
            columns.update(zip(model.columns(name), rank(predictor).T.astype(float), strict=False))
        elif (variance < 0).any():
            raise SemError(f"the variance of `{name}` is negative", model.spans.get(name), "make it positive")
        else:
            columns[name] = predictor[:, 0] + np.sqrt(variance) * rng.standard_normal(size)
    return columns


def labelled(table: Table, columns: Mapping[str, Floats]) -> dict[str, Floats]:
    """The columns with each code as its answer: a whole number where all the answers are, else a text."""
    model, answers = as_class_table(table), dict(columns)
    for name, labels in model.categories.items():
        whole = all(label.removeprefix("-").isdecimal() for label in labels)
        known = np.array([int(label) for label in labels] if whole else labels)
        for column in answers.keys() & model.columns(name):
            answers[column] = known[columns[column].astype(np.intp)]
    return answers
