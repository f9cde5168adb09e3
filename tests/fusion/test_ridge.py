import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.covariance import ledoit_wolf
from sklearn.model_selection import KFold, cross_val_predict

from skbimod import RidgeLDA
from skbimod._fusion import held_out_decisions
from skbimod._fusion._ridge import Ridge

SHAPES = pytest.mark.parametrize("shape", [(40, 6), (20, 50)], ids=["primal", "dual"])


def features_of(shape):
    rng = np.random.default_rng(0)
    return rng.normal(size=shape) + rng.normal(size=(shape[0], 1)) + 5


@SHAPES
def test_it_is_the_nearest_mean_under_ledoit_wolfs_covariance(shape):
    X, y = features_of(shape), np.arange(shape[0]) % 5 % 3
    covariance, shrinkage = ledoit_wolf(X)
    model = RidgeLDA(scale=False, clip=None).fit(X, y)
    gaps = X[:, None] - [X[y == label].mean(axis=0) for label in range(3)]
    distances = np.einsum("nki,ij,nkj->nk", gaps, np.linalg.inv(covariance), gaps)
    assert model.shrinkage_ == pytest.approx(shrinkage)
    assert_allclose(np.diff(model.decision_function(X)), -np.diff(distances) / 2, atol=1e-9)


@SHAPES
def test_held_out_scores_equal_separate_regressions(shape):
    X = features_of(shape)
    X -= X.mean(axis=0)
    targets, ridge = np.random.default_rng(1).normal(2, size=(len(X), 3)), Ridge(X)
    splits = [(train[2:], test) for train, test in KFold(4).split(X)]  # with a gap
    expected = []
    for train, test in splits:
        own = X[train] - X[train].mean(axis=0)
        matrix = (1 - ridge.shrinkage) * own.T @ own + len(own) * ridge.penalty * np.eye(shape[1])
        coefficients = np.linalg.solve(matrix, own.T @ targets[train])
        expected.append((X[test] - X[train].mean(axis=0)) @ coefficients)
    assert_allclose(ridge.held_out(splits)(targets), np.vstack(expected), atol=1e-9)


@SHAPES
def test_many_labellings_equal_refitting(shape):
    X, rng = features_of(shape), np.random.default_rng(0)
    labellings = np.array([rng.permutation(np.resize(list("abc"), len(X))) for _ in range(3)])
    splits = list(KFold(4).split(X))
    for labels, actual in zip(
        labellings, held_out_decisions(RidgeLDA(), X, labellings, splits), strict=True
    ):
        expected = cross_val_predict(RidgeLDA(), X, labels, cv=splits, method="decision_function")
        assert_allclose(actual, expected, atol=1e-9)


def test_an_artefact_and_a_constant_feature_do_no_harm():
    y = np.arange(40) % 2
    X = np.column_stack([4 * y + np.random.default_rng(0).normal(0, 0.5, 40), np.full(40, 0.1)])
    spoiled = X.copy()
    spoiled[0, 0] = 1e4
    assert RidgeLDA().fit(spoiled, y).score(X, y) == 1
    assert RidgeLDA(clip=None).fit(spoiled, y).score(X, y) <= 0.5
