import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.multicomp import pairwise_tukeyhsd

from skbimod.stats import paired_t, tukey


def test_chiarelli_contrasts(chiarelli):
    best = ("hybrid", "DNN")
    others = [("eeg", "DNN"), ("fnirs", "DNN"), ("hybrid", "SVM"), ("hybrid", "LDA")]
    pairs = [*((best, other) for other in others), others[:2]]
    table = paired_t(chiarelli, ["modality", "classifier"], pairs=pairs, correction="bonferroni")
    assert table["t"].round(2).tolist() == [2.98, 4.93, 3.73, 5.89, 0.37]
    assert table.loc[0, ["a", "b", "df"]].tolist() == ["hybrid / DNN", "eeg / DNN", 14]
    assert_allclose(table["p_corrected"], np.minimum(5 * table["p"], 1))


@pytest.mark.parametrize(
    ("condition", "expected"),
    [("imagined", [1.64, 14.22, 16.57]), ("perceived", [0.77, 11.59, 12.69])],
)
def test_hons_contrasts(hons, condition, expected):
    table = paired_t(hons[hons["condition"] == condition], "modality")
    assert table["t"].abs().round(2).tolist() == expected


def test_holm_steps_down(make_design):
    data = make_design(subject=8, a=4)
    table = paired_t(data.assign(accuracy=data["accuracy"] + data["a"] / 4), "a").sort_values("p")
    expected = (table["p"] * np.arange(6, 0, -1)).cummax().clip(upper=1)
    assert_allclose(table["p_corrected"], expected)
    plain = paired_t(data, "a", correction=None)
    assert plain["p_corrected"].equals(plain["p"])


def test_pairs_by_subject_after_averaging_folds(make_design):
    data = make_design(subject=6, a=2, fold=5)
    differences = -np.diff(data["accuracy"].to_numpy().reshape(6, 2, 5).mean(axis=2)).ravel()
    mean, error = differences.mean(), stats.sem(differences)
    row = paired_t(data.sample(frac=1, random_state=1), "a", pairs=[(0, 1)], confidence=0.9).iloc[0]
    assert_allclose([row.difference, row.t, row.df], [mean, mean / error, 5])
    assert_allclose([row.low, row.high], stats.t.interval(0.9, 5, mean, error))


def test_paired_t_errors(make_design):
    data = make_design(subject=4, a=3)
    for table, options, message in [
        (data.iloc[:-1], {}, "subject 3 has no row for 2"),
        (data.iloc[:3], {}, "Too few subjects"),
        (data.query("a == 0"), {}, "no pair to compare"),
        (data.assign(accuracy=data["subject"] / 7 + data["a"] / 10), {}, "differ by -0.1 in every"),
        (data, {"pairs": [(0, "x")]}, "pairs names 'x'.*0, 1, 2"),
        (data, {"pairs": (0, 1)}, "pairs must be a list"),
        (data, {"correction": "fdr"}, "correction must be"),
        (data, {"confidence": 95}, "between 0 and 1"),
    ]:
        with pytest.raises(ValueError, match=message):
            paired_t(table, "a", **options)


def test_a_gap_in_a_cell_that_is_not_compared_is_harmless(make_design):
    data = make_design(subject=4, a=3)
    complete, gapped = (paired_t(table, "a", pairs=[(0, 1)]) for table in (data, data.iloc[:-1]))
    pd.testing.assert_frame_equal(complete, gapped)


def test_tukey_equals_statsmodels(make_design):
    data = make_design(a=3, row=8).iloc[2:]
    table, expected = tukey(data, "a"), pairwise_tukeyhsd(data["accuracy"], data["a"])
    assert_allclose(table["difference"], -expected.meandiffs)
    assert_allclose(table[["high", "low"]], -expected.confint, atol=1e-3)
    assert_allclose(table["p_corrected"], expected.pvalues, atol=1e-3)


def test_tukey_errors(make_design):
    data = make_design(a=3, row=2)
    with pytest.raises(ValueError, match="Too few observations: 2 has 1"):
        tukey(data.iloc[:-1], "a")
    with pytest.raises(ValueError, match="Zero variance"):
        tukey(data.assign(accuracy=data["a"] / 3), "a")
