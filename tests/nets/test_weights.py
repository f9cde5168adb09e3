import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from sklearn.utils.class_weight import compute_sample_weight
from skorch.callbacks import Callback
from torch import nn

from skbimod import DenseClassifier, PairedSMOTE, UnimodalCNNClassifier

X = np.random.default_rng(0).normal(size=(30, 4))
Y = np.array(["a", "b", "b"] * 10)


class Focal(nn.Module):
    """A loss without ``reduction``."""

    def forward(self, logits, codes):
        losses = nn.functional.cross_entropy(logits, codes, reduction="none")
        return (losses * (1 - (-losses).exp())).mean()


def fitted(X=X, y=Y, sample_weight=None, **params):
    net = DenseClassifier((5,), max_epochs=5, lr=0.05, random_state=0, **params)
    return net.fit(X, y, sample_weight)


@pytest.mark.parametrize(
    "params",
    [
        {"alpha": 3},
        {"criterion": Focal},
        {"criterion": nn.NLLLoss, "criterion__reduction": "sum", "optimizer": torch.optim.SGD},
        {"criterion__weight": torch.tensor([1.0, 4.0]), "optimizer": torch.optim.SGD},
        {"class_weight": "balanced"},
    ],
)
def test_a_whole_weight_equals_repeating_the_trial(params):
    counts = np.random.default_rng(0).integers(4, size=30)
    repeated = fitted(X.repeat(counts, axis=0), Y.repeat(counts), **params)
    weighted = fitted(sample_weight=counts, **params)
    assert_allclose(weighted.predict_proba(X), repeated.predict_proba(X), atol=1e-4)


@pytest.mark.parametrize("class_weight", ["balanced", {"a": 5}])
def test_class_weight_is_that_of_scikit_learn_and_of_torch(class_weight):
    weights = compute_sample_weight(class_weight, Y)
    options = {"batch_size": 8, "alpha": 0}
    expected = fitted(criterion__weight=torch.tensor(weights[:2]).float(), **options)
    for net in (fitted(class_weight=class_weight, **options), fitted(X, Y, weights, **options)):
        assert_allclose(net.predict_proba(X), expected.predict_proba(X), atol=1e-5)


def test_every_network_follows_its_weights(net, cued):
    X, y = cued
    net.set_params(max_epochs=3)
    shares = [
        net.fit(X, y, sample_weight=y == label).predict_proba(X)[:, 0].mean()
        for label in ("rest", "task")
    ]
    assert shares[0] > shares[1]


def test_a_synthetic_trial_has_the_weight_of_its_source(cued):
    class Recorder(Callback):
        def on_epoch_begin(self, net, dataset_train, **kwargs):
            seen.append(dataset_train)

    seen, y = [], np.array([0] * 20 + [1] * 45)
    net = UnimodalCNNClassifier(n_filters=2, max_epochs=1, sampler=PairedSMOTE())
    net.set_params(callbacks=[Recorder()]).fit(cued[0], y, sample_weight=np.arange(65))
    sources = seen[0].trials.metadata["source_trial"][65:]
    assert seen[0].weights.tolist() == [*range(65), *sources]


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"class_weight": {0: 2}}, "keys are among the labels a, b"),
        ({"class_weight": {"a": -1}}, "must not be negative"),
        ({"sample_weight": [1, 2]}, "each of the 30 trials"),
        ({"sample_weight": np.full(30, np.nan)}, "NaN"),
        ({"class_weight": "balanced", "batch_size": 1}, "batch_size above 1"),
    ],
)
def test_bad_weights_are_refused(params, message):
    with pytest.raises(ValueError, match=message):
        fitted(**params)
