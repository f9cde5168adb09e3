"""The networks against plain skorch, and skorch's extension points."""

import copy

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.base import clone
from sklearn.metrics import f1_score, get_scorer, make_scorer
from sklearn.model_selection import GroupKFold, cross_validate
from skorch import NeuralNetClassifier
from skorch import callbacks as cb
from skorch.dataset import Dataset, ValidSplit
from torch import nn, optim

from skbimod import DenseClassifier, PairedNetClassifier, UnimodalCNNClassifier

FEATURES = np.random.default_rng(0).normal(size=(48, 5)).astype("float32")
CODES = (FEATURES[:, 0] + FEATURES[:, 1] ** 2 > 1).astype("int64")
SETTINGS = {
    "default": {},
    "sgd": {"optimizer": optim.SGD, "optimizer__momentum": 0.9, "criterion__label_smoothing": 0.2},
    "adamw": {"optimizer": optim.AdamW, "criterion__weight": torch.tensor([1.0, 3.0])},
    "lbfgs": {"optimizer": optim.LBFGS, "optimizer__max_iter": 2},
    "margin": {"optimizer": optim.RMSprop, "criterion": nn.MultiMarginLoss, "criterion__p": 2},
    "one batch": {"batch_size": -1, "train_split": False},
    "replaced": {"callbacks__valid_acc": cb.EpochScoring("accuracy", on_train=True, name="own")},
    "groups": {"optimizer__param_groups": [("*.bias", {"lr": 0.1})]},
    "schedule": {
        "callbacks": [cb.LRScheduler("StepLR", step_size=2), cb.GradientNormClipping(0.1)]
    },
    "freezing": {"callbacks": [cb.Freezer("*.weight", at=2), cb.Unfreezer("*.weight", at=4)]},
    "stopping": {
        "train_split": ValidSplit(3, stratified=True),
        "callbacks": [cb.EarlyStopping(patience=2, threshold=0.5, load_best=True)],
    },
}
SHARED = {"lr": 0.02, "max_epochs": 4, "batch_size": 16, "iterator_train__shuffle": False}


def plain(module, **params):
    defaults = {"optimizer": optim.Adam, "criterion": nn.CrossEntropyLoss, "train_split": None}
    return NeuralNetClassifier(module, verbose=0, **defaults | SHARED | copy.deepcopy(params))


def dense(**params):
    return DenseClassifier((6,), **{"max_epochs": 3, "lr": 0.02, "random_state": 0} | params)


def sliced_module(*last):
    """A module with a parameter that is a strided view, which a fused kernel would get wrong."""
    module = nn.Sequential(nn.Flatten(), nn.Linear(36, 4), nn.Tanh(), nn.Linear(4, 2), *last)
    module[3].weight = nn.Parameter(torch.linspace(-1, 1, 16).reshape(2, 8)[:, ::2])
    return module


@pytest.mark.parametrize("name", [*SETTINGS, "nll"])
def test_own_module_gets_the_weights_of_plain_skorch(cued, name):
    X, y = cued[0][:48], np.arange(48) % 2
    settings = SETTINGS.get(name, {"criterion": nn.NLLLoss})
    module = sliced_module(*[nn.Softmax(dim=1)] * (name == "nll"))
    ours = clone(PairedNetClassifier(module, modality="eeg", **SHARED | settings))
    ours.set_params(module=module).fit(X, y)
    scaled = ours.get_dataset(X)[np.arange(48)][0][0].numpy()
    # Ours trains a copy. Copying packs the strided view, which changes rounding on some CPUs.
    theirs = plain(copy.deepcopy(module), **settings).fit(scaled, y)
    for _ in range(2):
        torch.testing.assert_close(
            ours.module_.state_dict(), theirs.module_.state_dict(), rtol=0, atol=0
        )
        ours.set_params(lr=0.005).partial_fit(X, y)
        theirs.set_params(lr=0.005).partial_fit(scaled, y)
    torch.testing.assert_close(ours.forward(X), theirs.forward(scaled))
    assert ours.history[:, "train_loss"] == theirs.history[:, "train_loss"]
    assert ours.history[-1].keys() == theirs.history[-1].keys()
    if name != "margin":
        assert_allclose(ours.predict_proba(X), theirs.predict_proba(scaled), atol=1e-6)


@pytest.mark.parametrize("name", SETTINGS)
def test_dense_network_gets_the_weights_of_plain_skorch(name):
    ours = dense(alpha=0, tol=None, **SHARED | copy.deepcopy(SETTINGS[name]))
    start = copy.deepcopy(ours.fit(FEATURES, CODES).initialize().module_)
    theirs = plain(start, **SETTINGS[name]).fit(FEATURES, CODES)
    ours.fit(FEATURES, CODES)
    torch.testing.assert_close(ours.module_.state_dict(), theirs.module_.state_dict())


def test_nested_parameters_survive_clone_and_unknown_ones_are_refused(net, cued):
    net.set_params(optimizer=optim.SGD, optimizer__momentum=0.5).fit(*cued)
    net.set_params(optimizer__momentum=0.7, criterion__label_smoothing=0.1)
    for fitted in (net, clone(net).fit(*cued)):
        assert fitted.optimizer_.param_groups[0]["momentum"] == 0.7
        assert fitted.criterion_.label_smoothing == 0.1
    with pytest.raises(ValueError, match="Invalid parameter 'optimiser__momentum'"):
        net.set_params(optimiser__momentum=0.1)
    with pytest.raises(TypeError, match="betas"):
        net.set_params(optimizer__betas=(0.5, 0.5))


@pytest.mark.parametrize(
    "name", ["epochs", "module__size", "callbacks__absent__patience", "iterator_valid__shuffle"]
)
def test_the_constructors_unknown_keywords_are_refused_by_fit(name):
    with pytest.raises(ValueError, match=name):
        dense(**{name: 1}).fit(FEATURES, CODES)


def test_a_subclass_in_skorchs_style_is_cloned_whole_and_its_hooks_are_used():
    class Halved(DenseClassifier):
        def __init__(self, factor=0.5, **kwargs):
            super().__init__(**kwargs)
            self.factor = factor

        def get_loss(self, *args, **kwargs):
            return self.factor * super().get_loss(*args, **kwargs)

        def initialize_optimizer(self):
            self.optimizer_ = optim.SGD(self.module_.parameters(), lr=self.lr)
            return self

    halved = clone(Halved(hidden_layer_sizes=(6,), max_epochs=3, lr=0.04, random_state=0))
    results = [
        n.fit(FEATURES, CODES).forward(FEATURES) for n in (halved, dense(optimizer=optim.SGD))
    ]
    torch.testing.assert_close(*results)


def test_overridden_hooks_can_hold_trials_out_and_end_training():
    class Own(DenseClassifier):
        def get_split_datasets(self, X, y):
            return self.get_dataset(X[10:], y[10:]), self.get_dataset(X[:10], y[:10])

        def on_epoch_end(self, net, **kwargs):
            if len(self.history) == 2:
                raise KeyboardInterrupt

    net = Own((3,)).fit(FEATURES, CODES)
    assert len(net.history) == 2
    assert len(net.history[:, "valid_acc"]) == 1


def test_a_data_set_stands_for_its_trials_and_labels(net, cued):
    X, y = cued
    expected = net.fit(X, y).predict_proba(X)
    assert_array_equal(net.fit(Dataset(X, y)).predict_proba(Dataset(X)), expected)


def test_warm_start_continues_as_one_longer_fit():
    twice = dense(warm_start=True).fit(FEATURES, CODES).fit(FEATURES, CODES)
    once = dense(max_epochs=6).fit(FEATURES, CODES)
    assert_array_equal(twice.predict_proba(FEATURES), once.predict_proba(FEATURES))


def test_parameters_of_the_module_apply_when_training_continues():
    net = dense().fit(FEATURES, CODES)
    before = net.predict_proba(FEATURES)
    net.module_.layers[0].requires_grad_(False)
    net.set_params(dropout=0.5, lr=1e-12).partial_fit(FEATURES, CODES)
    assert [layer.weight.requires_grad for layer in net.module_.layers] == [False, True]
    assert net.module_.dropout.p == 0.5
    assert_allclose(net.predict_proba(FEATURES), before, atol=1e-6)
    net.set_params(hidden_layer_sizes=(3,))
    assert_allclose(net.predict_proba(FEATURES), before, atol=1e-6)
    with pytest.warns(UserWarning, match="new weights, as hidden_layer_sizes changed"):
        assert net.partial_fit(FEATURES, CODES).module_.layers[0].out_features == 3


def test_a_callback_can_set_the_size_of_the_module(cued):
    def build(input_dim=1):
        return nn.Sequential(nn.Flatten(), nn.Linear(input_dim, 2))

    setter = cb.InputShapeSetter(input_dim_fn=lambda X: X.eeg.data[0].size)
    net = PairedNetClassifier(build, modality="eeg", max_epochs=1, callbacks=[setter])
    assert net.fit(*cued).module_[1].in_features == 36


@pytest.mark.parametrize("labels", [[0, 1], [1, 2], ["left", "right"], [False, True]])
@pytest.mark.parametrize("use_caching", [True, False])
def test_scoring_callbacks_see_the_users_labels(cued, labels, use_caching):
    X, y = cued[0], np.array(labels)[np.random.default_rng(0).integers(2, size=65)]
    scorers = [*map(get_scorer, ["accuracy", "roc_auc", "neg_log_loss"])]
    scorers.append(make_scorer(f1_score, pos_label=labels[0]))
    callbacks = [
        kind(scorer, name=f"{kind.__name__}{n}", use_caching=use_caching)
        for kind in (cb.BatchScoring, cb.EpochScoring)
        for n, scorer in enumerate(scorers)
    ]
    net = UnimodalCNNClassifier(n_filters=2, max_epochs=1, train_split=ValidSplit(5))
    net.set_params(callbacks=[*callbacks, cb.EpochScoring("f1")], random_state=0).fit(X, y)
    for n, scorer in enumerate(scorers):
        expected = pytest.approx(scorer(net, X[:13], y[:13]), abs=1e-5)
        assert net.history[-1, f"BatchScoring{n}"] == expected
        assert net.history[-1, f"EpochScoring{n}"] == expected
    positive = 1 if 1 in labels else labels[1]
    assert net.history[-1, "f1"] == f1_score(y[:13], net.predict(X[:13]), pos_label=positive)


def test_forward_keeps_the_order_of_the_rows_and_uses_the_layers():
    net = dense(batch_size=8).fit(FEATURES, CODES)
    net.module_.layers[-1] = nn.Linear(6, 2)
    expected = net.module_(torch.from_numpy(FEATURES))
    torch.testing.assert_close(net.forward(FEATURES), expected)
    torch.testing.assert_close(net.forward(FEATURES, training=True), expected)
    assert net.forward(FEATURES, training=True).requires_grad


def test_sample_weight_can_be_routed():
    with config_context(enable_metadata_routing=True):
        net = dense(max_epochs=20).set_fit_request(sample_weight=True)
        net.set_score_request(sample_weight=False)
        weights = {"sample_weight": 1 - CODES}
        result = cross_validate(net, FEATURES, CODES, cv=2, params=weights, return_estimator=True)
    assert not result["estimator"][0].predict(FEATURES).any()


def test_groups_are_routed_to_the_splitter_of_a_valid_split():
    net, groups = dense(train_split=ValidSplit(GroupKFold(2))), {"groups": np.arange(48) % 4}
    with config_context(enable_metadata_routing=True):
        result = cross_validate(
            net, FEATURES, CODES, cv=GroupKFold(2), params=groups, return_estimator=True
        )
    assert result["estimator"][0].history[0, "batches", :, "valid_batch_size"] == [12]
