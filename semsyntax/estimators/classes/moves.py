"""Escaping a local maximum by moving clusters to other classes.

A large cluster's class is all but certain, so no small step ever changes it. Yet some moves pay once the
parameters have followed. With each cluster's log-likelihood in each class taken as a quadratic, the maximum
for any assignment is one small solve, so a tabu search (Glover 1989) can weigh hundreds of them. The most
promising few are then fitted.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from semsyntax.estimators.classes.climb import Peaks, climb
from semsyntax.estimators.classes.derivatives import Derivatives
from semsyntax.estimators.classes.steps import Surface
from semsyntax.numerics.arrays import Floats, Indices
from semsyntax.options import Options
from semsyntax.parallel import run_tasks, seed_streams

_CERTAIN = 0.95  # the clusters' mean probability of their likeliest class; below it, climbing moves them
_LARGEST = 2e7  # numbers in the clusters' information matrices
_STEPS = 100
_RADIUS = 3  # clusters away from home: the quadratics hold no farther
_TRIES = 4
_DISTINCT = 0.1


class _Quadratics(NamedTuple):
    """By class of clusters and by cluster, over the free parameters."""

    logs: Floats
    scores: Floats
    information: Floats


def can_move(surface: Surface, coefficients: Floats) -> bool:
    between = np.hstack([posterior.between[0] for posterior in surface.posteriors(coefficients[None])])
    return bool(between.max(axis=0).mean() > _CERTAIN and between.size * surface.size**2 < _LARGEST)


def _expand(surface: Surface, coefficients: Floats) -> _Quadratics:
    directions, parts = surface.directions(), []
    directions /= np.linalg.norm(directions * surface.units[:, None], axis=0)
    for posterior, span in zip(surface.posteriors(coefficients), surface.spans, strict=True):
        (scores, information), own = Derivatives(posterior).by_cluster(), directions[span]
        parts.append((posterior.cluster_logs[0], scores @ own, own.T @ information @ own))
    return _Quadratics(*(np.concatenate(each, axis=1) for each in zip(*parts, strict=True)))


def _prospects(quadratics: _Quadratics, homes: Indices) -> tuple[float, Floats]:
    """The predicted maximum under an assignment, and what each single move would add to it."""
    logs, scores, information = quadratics
    own = homes, np.arange(len(homes))
    inverse = np.linalg.inv(information[own].sum(axis=0) + 0.1 * np.eye(scores.shape[2]))
    step = inverse @ scores[own].sum(axis=0)
    bent = (information.reshape(-1, len(step)) @ step).reshape(scores.shape)
    heights, slopes = logs + (scores - bent / 2) @ step, scores - bent
    changes = slopes - slopes[own]
    gains = heights - heights[own] + (changes @ inverse * changes).sum(axis=2) / 2
    gains[own] = -np.inf
    return float(heights[own].sum()), gains


def _proposals(quadratics: _Quadratics, rng: np.random.Generator) -> list[Indices]:
    """Other assignments at which the prediction peaks, the most promising first."""
    first = quadratics.logs.argmax(axis=0)
    homes, rests, path = first.copy(), np.zeros(len(first)), []
    for step in range(_STEPS):
        height, gains = _prospects(quadratics, homes)
        path.append((height, homes.copy()))
        gains[:, rests > step] -= 1e6
        gains[:, np.bincount(homes)[homes] == 1] -= 1e7
        if np.count_nonzero(homes != first) >= _RADIUS:
            gains[:, homes == first] = -np.inf
        kind, cluster = np.unravel_index(gains.argmax(), gains.shape)
        homes[cluster], rests[cluster] = kind, step + rng.integers(4, 8)
    ranked = (homes for _, homes in sorted(path, key=lambda each: -each[0]) if (homes != first).any())
    return list({homes.tobytes(): homes for homes in ranked}.values())


def _refit(surface: Surface, peak: Peaks, homes: Indices) -> Peaks:
    edges = np.cumsum([mixture.clusters.size for mixture in surface.mixtures if mixture.clusters])[:-1]
    held = np.split(np.eye(surface.table.between.size)[None, :, homes], edges, axis=2)
    return climb(surface, climb(surface, peak.coefficients, 0.1, rounds=8, held=held).coefficients, 1e-2)


def _improve(surface: Surface, task: tuple[Peaks, np.random.SeedSequence]) -> Peaks:
    peak, rng = task[0], np.random.default_rng(task[1])
    with np.errstate(all="ignore"):
        while True:
            refits = (
                _refit(surface, peak, homes)
                for homes in _proposals(_expand(surface, peak.coefficients), rng)[:_TRIES]
            )
            better = next(
                (
                    new
                    for new in refits
                    if new.logl[0] > peak.logl[0] + _DISTINCT and not surface.collapsed(new.coefficients)[0]
                ),
                None,
            )
            if better is None:
                return peak
            peak = better


def move_clusters(
    surface: Surface, peaks: Peaks, heights: Floats, seed: np.random.SeedSequence, options: Options
) -> Peaks:
    """Improve the best distinct maxima: one for every eight starts."""
    chosen: list[int] = []
    for start in np.argsort(-heights)[: np.count_nonzero(np.isfinite(heights))]:
        if not chosen or heights[start] < heights[chosen[-1]] - _DISTINCT:
            chosen.append(start)
    chosen = chosen[: -(-len(heights) // 8)]
    tasks = [
        (Peaks(peaks.logl[[start]], peaks.coefficients[[start]]), own)
        for start, own in zip(chosen, seed_streams(seed, len(chosen)), strict=True)
    ]
    logl, coefficients = peaks.logl.copy(), peaks.coefficients.copy()
    for start, better in zip(
        chosen, run_tasks(partial(_improve, surface), tasks, options, "Moving clusters"), strict=True
    ):
        if better.logl[0] > heights[start]:
            same = (heights <= heights[start]) & (heights >= heights[start] - _DISTINCT)
            logl[same], coefficients[same] = better
    return Peaks(logl, coefficients)
