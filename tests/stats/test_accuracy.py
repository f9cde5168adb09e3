import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import binomtest
from sklearn.metrics import mutual_info_score
from statsmodels.stats import contingency_tables

from skbimod.stats import chance_threshold, information_transfer_rate, mcnemar


@pytest.mark.parametrize("seed", range(5))
def test_mcnemar_equals_statsmodels(seed):
    y, a, b = np.random.default_rng(seed).choice(["x", "y", "z"], (3, 60))
    table = pd.crosstab(a != y, b != y).to_numpy()
    result = mcnemar(y, pd.Series(a, index=range(60, 0, -1)), list(b))
    assert list(result[:4]) == table.ravel().tolist()
    assert_allclose(result.p, contingency_tables.mcnemar(table, exact=True).pvalue)


def test_mcnemar_of_equal_decoders():
    assert mcnemar([0, 1, 1], [0, 1, 0], [0, 1, 0]) == (2, 0, 0, 1, 1.0)


def test_threshold_is_the_last_count_that_is_not_significant():
    rng = np.random.default_rng(0)
    for _ in range(200):
        n, chance = int(rng.integers(1, 500)), rng.uniform(0.05, 0.95)
        alpha = rng.choice([0.05, 0.01, 1e-4])
        count = round(n * chance_threshold(n, alpha=alpha, chance=chance))
        assert binomtest(count, n, chance, alternative="greater").pvalue > alpha
        assert count == n or binomtest(count + 1, n, chance, alternative="greater").pvalue <= alpha


def test_threshold_follows_the_number_of_classes():
    assert chance_threshold(80, 4) == chance_threshold(80, chance=0.25)
    assert chance_threshold(4) == 1  # four guesses are all right once in 16


def test_rate_is_the_mutual_information_of_an_even_confusion():
    bits = mutual_info_score(None, None, contingency=6 * np.eye(4) + 1) / np.log(2)
    assert_allclose(information_transfer_rate(0.7, 4), bits)
    assert_allclose(information_transfer_rate(0.7, 4, 5), 12 * bits)
    assert_allclose(information_transfer_rate([0, 0.1, 0.25, 1], 4), [0, 0, 0, 2])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mcnemar([0, 1], [0, 1], [0]), "shapes"),
        (lambda: mcnemar([], [], []), "shapes"),
        (lambda: mcnemar([0, 1], [0, np.nan], [0, 1]), "missing"),
        (lambda: mcnemar([0, 1], ["0", "1"], [0, 1]), "text and numbers"),
        (lambda: chance_threshold(0), "n_trials"),
        (lambda: chance_threshold(10.5), "n_trials"),
        (lambda: chance_threshold(10, 1), "n_classes"),
        (lambda: chance_threshold(10, alpha=5), "alpha"),
        (lambda: chance_threshold(10, chance=1), "chance"),
        (lambda: information_transfer_rate(75, 2), "percentages"),
        (lambda: information_transfer_rate([0.5, np.nan], 2), "nan"),
        (lambda: information_transfer_rate(0.7, 2, 0), "trial_duration"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
