import numpy as np
import pandas as pd
import pytest

from semsyntax import SemError, criteria

# Table 6 of Bollen, Harden, Ray and Zavisca (2014): the figures, and then BIC, HBIC, IBIC and SPBIC.
TABLE_6 = pd.DataFrame(
    [
        ("saturated", 0, 0, 15, 134.89, 195428707, 0, 0, 0, 0),
        ("autoregressive", 534.27, 6, 9, 102.61, 1137006314, 484.64, 495.67, 463.39, 450.42),
        ("growth curve", 412.93, 10, 3, 74.26, 180774515, 330.21, 348.59, 287.95, 208.93),
        ("ALT, rho free", 26.26, 3, 10, 130.18, 214642815, 1.44, 6.95, 2.25, -55.66),
        ("ALT, rho equal", 62.44, 6, 7, 102.77, 251962808, 12.81, 23.83, -8.29, -69.51),
        ("ALT, rho zero", 203.33, 7, 6, 94.19, 189536063, 145.43, 158.29, 117.59, 52.20),
    ],
    columns=["model", "chisq", "df", "d", "log_det", "q", "bic", "hbic", "ibic", "spbic"],
)
FIGURES = TABLE_6.iloc[:, :6]


def test_the_papers_table_comes_back(tmp_path):
    FIGURES.to_csv(tmp_path / "figures.csv", index=False)
    result = criteria(tmp_path / "figures.csv", 3912)
    printed = TABLE_6.iloc[:, 6:]
    assert result.against_saturated[printed.columns].to_numpy() == pytest.approx(printed.to_numpy(), abs=0.02)
    assert "By IBIC, SPBIC, `ALT, rho equal` is best" in result.summary().replace("KBIC, ", "")


def test_without_the_saturated_model_the_differences_remain():
    result = criteria(FIGURES[1:], 3912)
    assert result.against_saturated.ibic.isna().all()
    differences = result.evidence.query("criterion == 'spbic'").difference.to_numpy()
    assert differences == pytest.approx(TABLE_6.spbic[1:] + 69.51, abs=0.02)


def test_log_likelihoods_and_a_collapsed_prior():
    figures = {"model": ["a", "b"], "logl": [-100, -99], "npar": [3, 4], "d": [2, 3], "q": [1.5, 3 * np.e]}
    result = criteria(figures, 46)
    assert result.criteria.spbic.tolist() == pytest.approx([201.5, 204])
    assert result.criteria.bic2.tolist() == pytest.approx([200 + 3 * np.log(2), 198 + 4 * np.log(2)])
    assert "kbic" not in set(result.evidence.criterion)


def test_rafterys_grades():
    result = criteria({"chisq": [0, 1.9, 2.1, 6.1, 10.1, 5000], "df": [1] * 6}, 100)
    grades = result.evidence.query("criterion == 'bic'").grade.tolist()
    assert grades == ["best", "weak", "positive", "strong", "very strong", "very strong"]


@pytest.mark.parametrize(
    ("figures", "nobs", "words"),
    [
        (FIGURES, 0, "`nobs`"),
        (FIGURES.rename(columns={"chisq": "chi_sq"}), 10, "did you mean `chisq`"),
        (FIGURES.drop(columns="df"), 10, "needs both `chisq` and `df`"),
        (FIGURES.assign(df=1.5), 10, "whole number"),
        (FIGURES.assign(q="large"), 10, "not a number"),
        (FIGURES.assign(model="same"), 10, "name of its own"),
        (FIGURES[["model"]], 10, "no measure of fit"),
    ],
)
def test_bad_figures(figures, nobs, words):
    with pytest.raises(SemError, match=words):
        criteria(figures, nobs)
