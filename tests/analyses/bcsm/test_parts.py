import mpmath
import numpy as np
import pytest
from scipy import integrate, signal, stats

from semsyntax.analyses.bcsm.convergence import convergence
from semsyntax.analyses.bcsm.evidence import log_bayes_factors, log_gamma_share, verdict
from semsyntax.analyses.bcsm.sampler import Sampler, above_zero


@pytest.mark.parametrize("mean", [-200, -35, -3, 0, 2, 50])
def test_truncated_draws(mean):
    draws = above_zero(np.full((2, 2000), float(mean)), np.random.default_rng(1)).ravel()
    assert stats.kstest(draws, stats.truncnorm(-mean, np.inf, mean).cdf).pvalue > 0.01


@pytest.mark.parametrize(("q", "groups"), [(0.3, 2), (9, 5), (40, 12)])
def test_bayes_factors_are_ratios_of_marginal_likelihoods(q, groups):
    def likelihood(log_inflation, power):
        return np.exp(-power * (groups * log_inflation + q * np.exp(-log_inflation)) / 2)

    def fractional(lowest):
        whole, part = (
            integrate.quad(likelihood, lowest, 80, (power,), epsabs=0, points=[1, 4])[0]
            for power in (1, 1 / groups)
        )
        return np.log(likelihood(0, 1) / likelihood(0, 1 / groups) * part / whole)

    found = log_bayes_factors(np.array([q], float), np.array([groups]))
    assert np.ravel(found) == pytest.approx([fractional(-12), fractional(0)])


def test_bayes_factors_do_not_underflow():
    exact = float(mpmath.log(mpmath.gammainc(400, 0, 2, regularized=True)))
    assert log_gamma_share(400, np.array([2.0])) == pytest.approx(exact)
    against_any, against_positive = log_bayes_factors(np.array([0, 1e7]), np.array([800, 800]))
    assert against_positive == pytest.approx([np.log(800), against_any[1]])


@pytest.mark.parametrize(
    ("value", "words"),
    [(-3.5, "strong evidence against"), (-0.2, "weak evidence against"), (2, "moderate evidence for")],
)
def test_verdicts(value, words):
    assert verdict(value) == f"{words} invariance"


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_convergence_agrees_with_arviz():
    arviz = pytest.importorskip("arviz")
    draws = signal.lfilter([1], [1, -0.8], np.random.default_rng(1).normal(size=(4, 1001, 2)), axis=1)
    draws[0, :, 1] += 1
    rhat, ess = convergence(draws)
    assert rhat == pytest.approx([float(arviz.rhat(draws[..., k])) for k in (0, 1)], rel=1e-4)
    assert ess == pytest.approx([float(arviz.ess(draws[..., k])) for k in (0, 1)], rel=0.03)


def test_the_sampler_keeps_the_prior_when_data_are_drawn_from_its_state():
    """Geweke's (2004) test: a fault in any step would bend these marginals."""
    rng, sizes = np.random.default_rng(1), np.array([1, 2, 3])
    answers = np.array([[0, 1], [1, -1], [-1, 2], [0, 0], [1, 1], [1, -1]])
    sampler = Sampler(answers, np.array([2, 3]), sizes)
    state, kept = sampler.start(np.random.SeedSequence(1)), []
    for _ in range(12000):
        z = np.outer(state.slopes[sampler.owners], state.theta) - state.gamma[:, None]
        z += np.repeat(state.effects, sizes, axis=1) + rng.normal(size=z.shape)
        sampler.signs = np.sign(z) * sampler.seen
        sampler.run(state, 1)
        spread = np.log1p(sampler.n0 * state.sigma) / np.log1p(sampler.n0 * 25)
        deviations = state.theta - np.repeat(state.means, sizes)
        kept.append([*state.slopes, *spread, state.means @ state.means, np.mean(deviations**2)])
    expected = [stats.truncnorm(-1, np.inf, 1).mean()] * 2 + [0.5] * 3 + [2, 1]
    errors = np.std(kept, axis=0) / np.sqrt(
        convergence(np.array(kept)[None] + rng.normal(0, 1e-9, (12000, 7)))[1]
    )
    assert (abs(np.mean(kept, axis=0) - expected) < 3.5 * errors).all()
    assert errors.max() < 0.08
