"""R-hat and the bulk effective sample size, on split chains of normal scores (Vehtari et al. 2021)."""

import numpy as np
from scipy.special import ndtri

from semsyntax.numerics.arrays import Floats


def convergence(draws: Floats) -> tuple[Floats, Floats]:
    """R-hat and the effective size of each parameter, from draws by chain, iteration and parameter."""
    half = draws.shape[1] // 2
    rhat, ess = np.empty((2, draws.shape[2]))
    for k in range(draws.shape[2]):  # one at a time, or the transforms would be the peak of memory
        split = np.vstack([draws[:, :half, k], draws[:, -half:, k]])
        scores = _normal_scores(split)
        rhat[k] = max(_rhat(scores), _rhat(_normal_scores(abs(split - np.median(split)))))
        ess[k] = _effective_size(scores)
    return rhat, ess


def _normal_scores(chains: Floats) -> Floats:
    scores = np.empty(chains.size)
    scores[np.argsort(chains, axis=None)] = ndtri((np.arange(chains.size) + 5 / 8) / (chains.size + 1 / 4))
    return scores.reshape(chains.shape)


def _variances(chains: Floats) -> tuple[float, float]:
    """Within the chains, and overall."""
    within = chains.var(axis=1, ddof=1).mean()
    return within, within * (1 - 1 / chains.shape[1]) + chains.mean(axis=1).var(ddof=1)


def _rhat(chains: Floats) -> float:
    within, overall = _variances(chains)
    return float(np.sqrt(overall / within))


def _effective_size(chains: Floats) -> float:
    length, (within, overall) = chains.shape[1], _variances(chains)
    spectrum = abs(np.fft.rfft(chains - chains.mean(axis=1, keepdims=True), 2 * length)) ** 2
    autocovariance = np.fft.irfft(spectrum.mean(axis=0))[: length - length % 2] / length
    correlation = 1 - (within - autocovariance) / overall
    correlation[0] = 1
    # Geyer's rule: sums of neighbouring lags are positive and falling, and the rest is noise.
    sums = np.minimum.accumulate(correlation.reshape(-1, 2).sum(axis=1))
    return float(chains.size / max(2 * sums[sums > 0].sum() - 1, 1 / np.log10(chains.size)))
