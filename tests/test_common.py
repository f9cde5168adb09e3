"""Checks that every public estimator inherits. A new one is found here by itself."""

import inspect
import pickle

import numpy as np
import pytest
import torch
from numpy.testing import assert_array_equal
from pyriemann.estimation import Covariances
from sklearn import config_context
from sklearn.base import BaseEstimator, is_classifier
from sklearn.pipeline import make_pipeline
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
BASES = (skbimod.ChannelFeatures, skbimod.TrialTransformer)
CLASSES = [
    item
    for item in PUBLIC
    if inspect.isclass(item) and issubclass(item, BaseEstimator) and item not in BASES
]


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
    """Return whatever the estimator computes as one array with one row per trial."""
    if hasattr(fitted, "fit_resample"):
        result = fitted.fit_resample(X, y)[0]
    else:
        result = fitted.predict_proba(X) if is_classifier(fitted) else fitted.transform(X)
    parts = [result.eeg.data, result.fnirs.data] if isinstance(result, PairedTrials) else [result]
    return np.hstack([np.asarray(part).reshape(len(result), -1) for part in parts])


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
def test_the_public_checks_pass_in_silence(kind, data, capfd):
    skbimod.check_step(make(kind), *data)
    assert capfd.readouterr() == ("", "")


@every(takes_trials)
def test_set_params_and_a_refit_on_other_channels_agree_with_a_new_estimator(
    kind, data, make_trials
):
    X, y = data
    expected = output(make(kind).fit(X, y), X, y)
    signature = inspect.signature(kind).parameters
    required = {
        k: v for k, v in settings_of(kind).items() if signature[k].default is inspect._empty
    }
    by_set_params = kind(**required).set_params(**settings_of(kind))
    other_X, other_y = make_trials(12, seed=1)
    used = make(kind).fit(other_X.pick(channels=["C3", "Pz"]), other_y)
    for estimator in (by_set_params, used):
        assert_array_equal(output(estimator.fit(X, y), X, y), expected)
    assert_array_equal(output(pickle.loads(pickle.dumps(used)), X, y), expected)


@every(transforms_or_predicts)
def test_errors_name_the_missing_channel_and_the_rate(kind, data):
    X, y = data
    fitted = make(kind).fit(X, y)
    with pytest.raises(ValueError, match=r"missing channel (C3|S1_D1 hbo)"):
        output(fitted, X.pick(channels=X.eeg.ch_names[1:] + X.fnirs.ch_names[1:]))
    with pytest.raises(ValueError, match="sampling rate"):
        output(fitted, skbimod.Resample(eeg=320, fnirs=20).fit_transform(X))


def returns_trials(kind):
    return issubclass(kind, skbimod.TrialTransformer)


def returns_features(kind):
    named = hasattr(make(kind), "get_feature_names_out")
    return named and takes_trials(kind) and not returns_trials(kind)


@every(returns_features)
def test_features_have_names(kind, data):
    table = make(kind).set_output(transform="pandas").fit_transform(*data)
    assert table.columns.is_unique
    assert table.columns.str.fullmatch("(eeg|fnirs):.+:.+").all()


@every(returns_trials)
def test_names_and_tables_pass_through_a_trial_transformer(kind, data):
    X, y = data
    features = skbimod.EEGBandPower({"alpha": (8, 12)})
    expected = [f"eeg:{channel}:alpha" for channel in X.eeg.ch_names]
    model = make_pipeline(make(kind), features)
    with config_context(transform_output="pandas"):
        assert list(model.fit_transform(X, y)) == expected
    assert list(model.set_output(transform="pandas").fit_transform(X, y)) == expected
    assert list(model.get_feature_names_out()) == expected
    assert list(model[0].get_feature_names_out()[[0, -1]]) == ["eeg:C3", "fnirs:S2_D2 hbr"]
