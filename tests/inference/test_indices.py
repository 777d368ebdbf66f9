import pytest
from scipy.stats import ncx2

from semsyntax.inference import indices


@pytest.mark.parametrize(
    ("statistic", "df"), [(85.3, 24), (4.2, 1), (4165, 265), (3e4, 50), (2e6, 700), (5400, 4805)]
)
def test_the_rmsea_interval_inverts_the_noncentral_distribution(statistic, df):
    found = indices.rmsea(indices.Test(statistic, df), 1000, 2)
    shares = [ncx2.cdf(statistic, df, found[f"rmsea_ci_{end}"] ** 2 * 500 * df) for end in ("lower", "upper")]
    assert shares == pytest.approx([0.95, 0.05], abs=1e-5)


def test_a_statistic_below_its_expectation():
    found = indices.rmsea(indices.Test(2.0, 24), 300, 1)
    assert (found["rmsea"], found["rmsea_ci_lower"], found["rmsea_ci_upper"]) == (0, 0, 0)
    assert indices.incremental(indices.Test(2.0, 24), indices.Test(20.0, 36))["cfi"] == 1
