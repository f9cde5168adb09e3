import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skbimod.stats import bootstrap, shapiro


def test_shapiro_equals_scipy_on_subject_means(make_design):
    data = make_design(a=2, subject=9, fold=3)
    expected = stats.shapiro(data["accuracy"].to_numpy().reshape(2, 9, 3).mean(axis=2), axis=1)
    table = shapiro(data, "a")
    assert_allclose(table[["W", "p"]].T, expected)
    assert table["n"].tolist() == [9, 9]
    assert shapiro(data, "a", subject=None)["n"].tolist() == [27, 27]


def test_hons_means(hons):
    table = bootstrap(hons, ["condition", "modality"], n_resamples=2)
    assert table["modality"].tolist() == ["hybrid", "eeg", "fnirs"] * 2
    assert_allclose(table["mean"], [77.29, 79.74, 27.75, 76.05, 76.79, 28.43], atol=0.006)


@pytest.mark.parametrize(("confidence", "expected"), [(0.9, [72.2, 82.2]), (0.95, [71.2, 83.1])])
def test_hons_intervals(hons, confidence, expected):
    rows = hons.query("condition == 'imagined' and modality == 'hybrid'")
    table = bootstrap(rows, "modality", confidence=confidence, n_resamples=200_000, random_state=0)
    assert_allclose(table[["low", "high"]], [expected], atol=0.15)


def test_bootstrap_agrees_with_scipy(make_design):
    data = make_design(a=1, subject=12)
    expected = stats.bootstrap(
        (data["accuracy"],), np.mean, n_resamples=100_000, method="percentile", random_state=0
    )
    table = bootstrap(data, "a", n_resamples=100_000, random_state=1)
    assert_allclose(table[["low", "high"]], [expected.confidence_interval], atol=0.005)


@pytest.mark.parametrize("seed", [int, np.random.default_rng, np.random.RandomState])
def test_bootstrap_is_seeded_whatever_the_row_order(seed, make_design):
    data = make_design(a=1, subject=12)
    first = bootstrap(data, "a", random_state=seed(0))
    assert first.equals(bootstrap(data[::-1], "a", random_state=seed(0)))
    assert not first.equals(bootstrap(data, "a", random_state=seed(1)))


@pytest.mark.parametrize("test", [shapiro, bootstrap])
def test_degenerate_cells(test, make_design):
    with pytest.raises(ValueError, match="Too few subjects: 0 has 1"):
        test(make_design(a=2, subject=1, fold=10), "a")
    with pytest.raises(ValueError, match="Zero variance: the accuracy of 0 is always 1"):
        test(make_design(a=2, subject=5).assign(accuracy=1), "a")


def test_a_column_named_like_a_result_is_kept(make_design):
    table = shapiro(make_design(n=2, subject=5), "n")
    assert table[["n_", "n"]].to_numpy().tolist() == [[0, 5], [1, 5]]


def test_chiarelli_has_two_cells_that_are_not_normal(chiarelli):
    table = shapiro(chiarelli, ["modality", "classifier"]).query("p < 0.05")
    assert table[["modality", "classifier"]].to_numpy().tolist() == [["eeg", "SVM"], ["eeg", "DNN"]]
    assert table["p"].max() < 0.01
