"""Checks that every public estimator inherits. A new one is found here by itself."""

import inspect
import pickle
from functools import partial
from typing import Literal, get_args, get_origin

import numpy as np
import pytest
import torch
from numpy.testing import assert_array_equal
from pyriemann.estimation import Covariances
from sklearn import config_context
from sklearn.base import BaseEstimator, is_classifier
from sklearn.dummy import DummyClassifier
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks, get_tags
from skorch import NeuralNetClassifier
from skorch.callbacks import GradientNormClipping
from skorch.dataset import ValidSplit

import skbimod
from skbimod import PairedTrials


class Linear(torch.nn.Module):
    def __init__(self, eeg_shape, fnirs_shape, n_classes, bias=True):
        super().__init__()
        self.layer = torch.nn.Linear(eeg_shape[0] + fnirs_shape[0], n_classes, bias)

    def forward(self, eeg, fnirs):
        return self.layer(torch.cat([eeg.std(2), fnirs.mean(2)], dim=1))


class OneInput(torch.nn.Module):
    """Reads whichever modality it is given, as both have four channels here."""

    def __init__(self, **sizes):
        super().__init__()
        self.layer = torch.nn.Linear(4, 3)

    def forward(self, signals):
        return self.layer(signals.std(2))


# Settings that make an estimator small, or give it something to do. Others need no entry.
SETTINGS = {
    "BandPass": {"eeg": (8, 30), "fnirs": (0.1, 1)},
    "Baseline": {"eeg": (-1, 0), "fnirs": (-1, 0)},
    "BimodalCNNClassifier": {"n_filters": 2, "dense_size": 4, "gru_size": 4},
    "Crop": {"eeg": (0, 1), "fnirs_delay": 2},
    "DenseClassifier": {"hidden_layer_sizes": (8,)},
    "MutualInfoSelector": {"k": 4},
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


def parameters_of(kind):
    parameters = inspect.signature(kind, eval_str=True).parameters
    return {name: value for name, value in parameters.items() if value.kind != value.VAR_KEYWORD}


def settings_of(kind):
    accepted = parameters_of(kind)
    common = {"max_epochs": 2, "random_state": 0}
    return {k: v for k, v in common.items() if k in accepted} | SETTINGS.get(kind.__name__, {})


def takes_trials(kind):
    return kind.__name__ not in ("MutualInfoSelector", "RidgeLDA", "TangentVectors")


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
        methods = ("predict_proba", "decision_function") if is_classifier(fitted) else ["transform"]
        result = next(getattr(fitted, name) for name in methods if hasattr(fitted, name))(X)
    parts = [result.eeg.data, result.fnirs.data] if isinstance(result, PairedTrials) else [result]
    return np.hstack([np.asarray(part).reshape(len(result), -1) for part in parts])


def cropped_for(kind, X):
    if kind is skbimod.RecurrentCNNClassifier:  # its time grows with the number of samples
        return skbimod.Crop(eeg=(0, 0.025), fnirs=(0, 0.4)).fit_transform(X)
    return skbimod.Crop(eeg=(-1, 1.25), fnirs=(-1, 5)).fit_transform(X)


@pytest.fixture
def data(make_trials, kind):
    X, y = make_trials(20, classes=("left", "right", "rest"))
    return cropped_for(kind, X), y


def test_the_search_for_estimators_works():
    assert {skbimod.DenseClassifier, skbimod.PairedSMOTE, skbimod.Crop} <= set(CLASSES)
    assert set(SETTINGS) <= {kind.__name__ for kind in CLASSES}


@estimator_checks.parametrize_with_checks(
    [kind() for kind in CLASSES if get_tags(make(kind)).input_tags.two_d_array],
    expected_failed_checks=lambda estimator: {
        "check_sample_weight_equivalence_on_dense_data": (
            "training is shuffled and in float32, so weights equal repeats only to 1e-4"
        )
    },
)
def test_scikit_learns_checks_on_feature_matrices(estimator, check):
    check(estimator)


@every()
def test_scikit_learns_checks_that_need_no_data(kind):
    estimator_checks.check_get_params_invariance(kind.__name__, make(kind))
    estimator_checks.check_estimator_repr(kind.__name__, make(kind))
    assert set(make(kind).get_params(deep=False)) == set(parameters_of(kind))
    if not issubclass(kind, NeuralNetClassifier):  # as in skorch, they take optimizer__momentum
        assert set(parameters_of(kind)) == set(inspect.signature(kind).parameters)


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
    used = make(kind).fit(cropped_for(kind, other_X).pick(channels=["C3", "Pz"]), other_y)
    for estimator in (by_set_params, used):
        assert_array_equal(output(estimator.fit(X, y), X, y), expected)
    assert_array_equal(output(pickle.loads(pickle.dumps(used)), X, y), expected)


def refuses_other_inputs(kind):
    return transforms_or_predicts(kind) and kind not in (skbimod.HybridClassifier, skbimod.Resample)


@every(refuses_other_inputs)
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


# Every parameter must have an effect. In the three tables below, a key is the name of a parameter,
# or "Class.parameter" for one class only.

# Another value for each parameter whose type does not suggest one.
OTHER_VALUES = {
    "align": skbimod.Align(),
    "band": (15, 25),
    "bands": {"theta": (4, 8)},
    "baseline": (-1, -0.5),
    "by": "subject",
    "callbacks": [GradientNormClipping(1e-9)],
    "class_weight": {"left": 5, "right": 1, "rest": 1},
    "criterion": torch.nn.MultiMarginLoss,
    "cv": 2,
    "eeg_band": (15, 25),
    "eeg_estimator": DummyClassifier(),
    "estimator": Covariances("oas"),
    "fnirs_estimator": DummyClassifier(),
    "layout": {
        name: (1, place) if place < 5 else (2, 0)
        for place, name in enumerate(["C3", "C4", "Fz", "Pz", "S1_D1", "S2_D2"])
    },
    "lr_milestones": (1,),
    "max_steps": 1,
    "module": partial(Linear, bias=False),
    "module_params": {"bias": False},
    "optimizer": torch.optim.SGD,
    "planes": "hbo",
    "sampler": skbimod.PairedSMOTE(),
    "sampling_strategy": {"left": 12},
    "tol": 10,
    "train_split": ValidSplit(2),
    "validation_fraction": 0.3,
    "views": "auto",
    "window": (0.25, 1.25),
    "windows": [(0, 0.5)],
    "RidgeLDA.clip": 0.5,
    "BandPass.eeg": (4, 8),
    "BandPass.fnirs": (0.5, 2),
    "Baseline.eeg": (0, 1),
    "Baseline.fnirs": (0, 1),
    "Crop.eeg": (0.5, 1),
    "Crop.fnirs": (1, 2),
}
# The other settings that a parameter needs in order to act.
PARTNERS = {
    "align": {"views": "auto"},
    "deep_filter_length": {"deep": True, "n_deep_filters": 2, "deep_filter_length": 2},
    "n_deep_filters": {"deep": True, "n_deep_filters": 2, "deep_filter_length": 2},
    "n_iter_no_change": {"tol": 10, "n_iter_no_change": 1, "max_epochs": 6},
    "patience": {"validation_fraction": 0.3, "patience": 1, "max_epochs": 8, "lr": 0.03},
    "tol": {"tol": None, "n_iter_no_change": 1, "max_epochs": 6},
    "MutualInfoSelector.k": {"k": 1},
    "PairedNetClassifier.modality": {"module": OneInput, "modality": "eeg"},
    "PairedSMOTE.k_neighbors": {"k_neighbors": 1},
}
# The parameters that cannot change the result of one fit, and why.
WITHOUT_EFFECT = {
    "channels_last": "changes only the speed",
    "device": "needs a GPU",
    "n_threads": "changes only the speed",
    "snapshot_every": "acts only on staged_predict",
    "verbose": "only prints",
    "warm_start": "acts only at the second fit",
    "BandPass.tmin": "describes an array, and a filter does not depend on the start",
    "Resample.tmin": "describes an array, and resampling does not depend on the start",
    "Scale.sfreq": "describes an array, and scaling does not depend on time",
    "Scale.tmin": "describes an array, and scaling does not depend on time",
}


def entry(table, kind, name, default=None):
    return table.get(f"{kind.__name__}.{name}", table.get(name, default))


def literal_options(annotation):
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [option for part in get_args(annotation) for option in literal_options(part)]


def other_values(kind, name, value):
    """List values that differ from this one: from the table, or else by its type."""
    if (listed := entry(OTHER_VALUES, kind, name)) is not None:
        return [listed]
    if options := literal_options(parameters_of(kind)[name].annotation):
        return [option for option in options if option != value]
    if isinstance(value, bool):
        return [not value]
    if isinstance(value, int):
        return [value + 1, max(1, value // 16), 4 * value]
    if isinstance(value, float):
        return [1.125 * value or 0.25]
    if isinstance(value, tuple) and all(isinstance(size, int) for size in value):
        return [tuple(size + 1 for size in value)]
    return []


def parameters_without_effect(kind, X, y):
    """Change each parameter in turn, and list those that leave the result as it was."""
    results = {}

    def result(settings, data):
        if (key := repr(settings)) not in results:
            results[key] = output(kind(**settings).fit(data, y), data, y)
        return results[key]

    def changes_the_result(name):
        settings, data = settings_of(kind) | entry(PARTNERS, kind, name, {}), X
        if not takes_trials(kind):  # rounded, so that there are ties to break at random
            data = (1e5 * X.eeg.data[:, 0]).round()
        elif name in ("sfreq", "tmin"):  # these describe an array
            settings |= {"sfreq": 160.0, "tmin": -1.0}
            data = X.eeg.data
        value = settings.get(name, parameters_of(kind)[name].default)
        return any(
            not np.array_equal(result(settings | {name: other}, data), result(settings, data))
            for other in other_values(kind, name, value)
        )

    names = [name for name in parameters_of(kind) if not entry(WITHOUT_EFFECT, kind, name)]
    return [name for name in names if not changes_the_result(name)]


@every()
def test_every_parameter_changes_the_result(kind, data):
    idle = parameters_without_effect(kind, *data)
    assert not idle, f"{idle} changed nothing. Fix that, or add it to one of the tables above."


def test_an_ignored_parameter_is_found(make_trials):
    class Forgetful(skbimod.TrialTransformer):
        def __init__(self, gain=2.0, offset=1.0, unknown=None):
            self.gain, self.offset, self.unknown = gain, offset, unknown

        def apply(self, signals, setting):
            return signals.replace(self.gain * signals.data)

    assert parameters_without_effect(Forgetful, *make_trials(4)) == ["offset", "unknown"]
