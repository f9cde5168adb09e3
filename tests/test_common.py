"""Checks that every public estimator inherits. A new one is found here by itself."""

import inspect
import pickle
import random

import numpy as np
import pandas as pd
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal
from pyriemann.estimation import Covariances
from sklearn.base import BaseEstimator, clone, is_classifier
from sklearn.exceptions import NotFittedError
from sklearn.utils import estimator_checks, get_tags

import skbimod
from skbimod import PairedTrials


class Linear(torch.nn.Module):
    def __init__(self, eeg_shape, fnirs_shape, n_classes):
        super().__init__()
        self.layer = torch.nn.Linear(eeg_shape[0] + fnirs_shape[0], n_classes)

    def forward(self, eeg, fnirs):
        return self.layer(torch.cat([eeg.std(2), fnirs.mean(2)], dim=1))


# Settings that make an estimator small, or give it something to do. Others need no entry.
SETTINGS = {
    "BandPass": {"eeg": (8, 30), "fnirs": (0.1, 1)},
    "Baseline": {"eeg": (-1, 0), "fnirs": (-1, 0)},
    "BimodalCNNClassifier": {"n_filters": 2, "dense_size": 4, "gru_size": 4},
    "Crop": {"eeg": (0, 1), "fnirs_delay": 2},
    "OnModality": {"estimator": Covariances()},
    "PairedNetClassifier": {"module": Linear},
    "RecurrentCNNClassifier": {"conv_sizes": (1,), "dense_size": 4, "lstm_sizes": (4,)},
    "Resample": {"eeg": 64, "fnirs": 20},
    "ScalpTensorizer": {"grid_size": 5},
    "UnimodalCNNClassifier": {"n_filters": 2},
}
PUBLIC = [getattr(skbimod, name) for name in skbimod.__all__]
CLASSES = [item for item in PUBLIC if inspect.isclass(item) and issubclass(item, BaseEstimator)]


def settings_of(kind):
    accepted = inspect.signature(kind).parameters
    common = {"max_epochs": 2, "random_state": 0}
    return {k: v for k, v in common.items() if k in accepted} | SETTINGS.get(kind.__name__, {})


def takes_trials(kind):
    return kind is not skbimod.MutualInfoSelector


def every(condition=lambda kind: True):
    kinds = [kind for kind in CLASSES if condition(kind)]
    return pytest.mark.parametrize("kind", kinds, ids=lambda kind: kind.__name__)


def transforms_or_predicts(kind):
    return takes_trials(kind) and not hasattr(kind, "fit_resample")


def make(kind):
    return kind(**settings_of(kind))


def output(fitted, X, y=None):
    """Give whatever the estimator computes as one array with a row a trial."""
    if hasattr(fitted, "fit_resample"):
        result = fitted.fit_resample(X, y)[0]
    else:
        result = fitted.predict_proba(X) if is_classifier(fitted) else fitted.transform(X)
    parts = [result.eeg.data, result.fnirs.data] if isinstance(result, PairedTrials) else [result]
    return np.hstack([np.asarray(part).reshape(len(result), -1) for part in parts])


def assert_close(actual, expected):
    assert_allclose(actual, expected, rtol=0, atol=1e-5 * np.abs(expected).max())


@pytest.fixture
def data(make_trials):
    X, y = make_trials(20, classes=("left", "right", "rest"))
    return skbimod.Crop(eeg=(-1, 1.25), fnirs=(-1, 5)).fit_transform(X), y


def test_the_search_for_estimators_works():
    assert {skbimod.DenseClassifier, skbimod.PairedSMOTE, skbimod.Crop} <= set(CLASSES)
    assert set(SETTINGS) <= {kind.__name__ for kind in CLASSES}


@estimator_checks.parametrize_with_checks(
    [kind() for kind in CLASSES if get_tags(make(kind)).input_tags.two_d_array]
)
def test_scikit_learns_checks_on_feature_matrices(estimator, check):
    check(estimator)


@every()
def test_scikit_learns_checks_that_need_no_data(kind):
    estimator_checks.check_get_params_invariance(kind.__name__, make(kind))
    estimator_checks.check_estimator_repr(kind.__name__, make(kind))
    signature = inspect.signature(kind).parameters
    assert set(make(kind).get_params(deep=False)) == set(signature)
    assert not any(parameter.kind is parameter.VAR_KEYWORD for parameter in signature.values())


@every(takes_trials)
def test_clone_pickle_set_params_and_refit_agree(kind, data, make_trials):
    X, y = data
    estimator = make(kind)
    before = repr(estimator.get_params())
    assert estimator.fit(X, y) is estimator
    assert repr(estimator.get_params()) == before
    expected = output(estimator, X, y)
    assert np.isfinite(expected).all()

    signature = inspect.signature(kind).parameters
    required = {
        k: v for k, v in settings_of(kind).items() if signature[k].default is inspect._empty
    }
    by_set_params = kind(**required).set_params(**settings_of(kind))
    other_X, other_y = make_trials(12, seed=1)
    used = make(kind).fit(other_X.pick(channels=["C3", "Pz"]), other_y)
    for fitted in (
        clone(estimator).fit(X, y),
        pickle.loads(pickle.dumps(estimator)),
        by_set_params.fit(X, y),
        used.fit(X, y),
    ):
        assert_array_equal(output(fitted, X, y), expected)


@every(takes_trials)
def test_input_and_global_generators_are_untouched(kind, data):
    X, y = data

    def state():
        generators = np.random.get_state()[1:3], random.getstate(), torch.get_rng_state().tolist()  # noqa: NPY002
        return pickle.dumps((X.eeg.data, X.fnirs.data, y, generators))

    before, metadata = state(), X.metadata.copy()
    output(make(kind).fit(X, y), X, y)
    assert state() == before
    pd.testing.assert_frame_equal(X.metadata, metadata)


@every(transforms_or_predicts)
def test_a_row_depends_on_its_own_trial_only(kind, data):
    X, y = data
    fitted, rows = make(kind).fit(X, y), np.random.default_rng(0).permutation(len(X))
    expected = output(fitted, X)
    assert_close(output(fitted, X[rows]), expected[rows])
    assert_close(output(fitted, X[3]), expected[[3]])


@every(transforms_or_predicts)
def test_channels_are_matched_by_name_and_the_rate_is_checked(kind, data):
    X, y = data
    fitted = make(kind).fit(X, y)
    backwards = X.eeg.ch_names[::-1] + X.fnirs.ch_names[::-1]
    assert_close(output(fitted, X.pick(channels=backwards)), output(fitted, X))
    with pytest.raises(ValueError, match=r"missing channel (C3|S1_D1 hbo)"):
        output(fitted, X.pick(channels=X.eeg.ch_names[1:] + X.fnirs.ch_names[1:]))
    with pytest.raises(ValueError, match="sampling rate"):
        output(fitted, skbimod.Resample(eeg=320, fnirs=20).fit_transform(X))
    with pytest.raises(NotFittedError):
        output(make(kind), X)


@every(lambda kind: takes_trials(kind) and is_classifier(make(kind)))
@pytest.mark.parametrize("labels", [["b", "a", "c"], [1, 2, 7]])
def test_classifiers_take_any_labels_and_are_silent(kind, labels, data, capfd):
    X, _ = data
    fitted = make(kind).fit(X, np.resize(labels, len(X)))
    probabilities = fitted.predict_proba(X)
    assert fitted.classes_.tolist() == sorted(labels)
    assert_allclose(probabilities.sum(axis=1), 1, atol=1e-6)
    assert_array_equal(fitted.predict(X), fitted.classes_[probabilities.argmax(axis=1)])
    assert capfd.readouterr() == ("", "")


@every(lambda kind: takes_trials(kind) and hasattr(make(kind), "get_feature_names_out"))
def test_features_have_names(kind, data):
    table = make(kind).set_output(transform="pandas").fit_transform(*data)
    assert table.columns.is_unique
    assert table.columns.str.fullmatch("(eeg|fnirs):.+:.+").all()
