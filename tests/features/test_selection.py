import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.feature_selection import mutual_info_classif

from skbimod import MutualInfoSelector


@pytest.mark.parametrize("seed", range(12))
def test_scores_equal_scikit_learns(seed):
    rng = np.random.default_rng(seed)
    n_trials, n_neighbors = rng.integers(60, 250), int(rng.integers(1, 6))
    y = np.r_[rng.integers(rng.integers(2, 5), size=n_trials - 1), 9]  # and a class of one
    features = (rng.normal(size=(n_trials, 10)) + y[:, None] * rng.uniform(size=10)) * 10.0**-seed
    ours = MutualInfoSelector(n_neighbors=n_neighbors).fit(features, y).scores_
    theirs = mutual_info_classif(features, y, n_neighbors=n_neighbors, random_state=seed + 1)
    assert_allclose(ours, theirs, atol=1e-12)


def test_ties_are_broken_by_the_seed():
    rng = np.random.default_rng(0)
    features, y = rng.integers(3, size=(100, 20)), rng.integers(2, size=100)
    first, again, other = (
        MutualInfoSelector(random_state=seed).fit(features, y).scores_ for seed in (1, 1, 2)
    )
    assert_array_equal(first, again)
    assert not np.array_equal(first, other)


def test_separate_classes_score_their_entropy_and_a_constant_nothing():
    y = np.arange(2000) % 4
    features = np.column_stack([y + np.random.default_rng(0).uniform(0, 0.1, 2000), 0 * y])
    assert_allclose(MutualInfoSelector().fit(features, y).scores_, [np.log(4), 0], atol=0.01)


def test_k():
    features, y = np.random.default_rng(0).normal(size=(20, 5)), np.arange(20) % 2
    assert MutualInfoSelector(99).fit_transform(features, y).shape == (20, 5)
    with pytest.raises(ValueError, match="k must be"):
        MutualInfoSelector(0).fit(features, y)
