import numpy as np
import pandas as pd
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.datasets import make_classification
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from skorch.callbacks import Callback

from skbimod import DenseClassifier
from skbimod._nets._layers import Dropout

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def features(n_rows, n_classes, seed=0):
    return make_classification(
        n_rows, 20, n_informative=6, n_classes=n_classes, n_clusters_per_class=1, random_state=seed
    )


def test_from_equal_weights_it_trains_and_stops_as_mlpclassifier():
    X, y = features(120, 3)
    options = {"alpha": 0.5, "tol": 4e-3, "n_iter_no_change": 3, "batch_size": 120}
    theirs = MLPClassifier((30, 10), learning_rate_init=1e-2, random_state=0, **options)
    start = clone(theirs).set_params(max_iter=1, learning_rate_init=1e-300).fit(X, y)

    class CopyWeights(Callback):
        def on_train_begin(self, net, **kwargs):
            for layer, w, b in zip(
                net.module_.layers, start.coefs_, start.intercepts_, strict=True
            ):
                layer.load_state_dict({"weight": torch.tensor(w.T), "bias": torch.tensor(b)})

    ours = DenseClassifier((30, 10), lr=1e-2, callbacks=[CopyWeights()], **options).fit(X, y)
    assert ours.n_iter_ == theirs.fit(X, y).n_iter_ < 200
    assert_allclose(ours.history[:, "train_loss"], theirs.loss_curve_, rtol=2e-3)
    assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-2)


def test_alpha_means_the_same_with_two_classes():
    X, y = features(100, 2)
    ours = DenseClassifier((), alpha=20, lr=2e-2, max_epochs=400, tol=None, random_state=0)
    theirs = MLPClassifier((), alpha=20, solver="lbfgs", tol=1e-8, random_state=0)
    assert_allclose(ours.fit(X, y).predict_proba(X), theirs.fit(X, y).predict_proba(X), atol=1e-3)


def test_defaults_are_as_accurate_as_mlpclassifier():
    gaps = []
    for seed in range(4):
        X, y = features(1205, 4, seed)
        ours, theirs = (
            model.set_params(random_state=seed).fit(X[:205], y[:205]).score(X[205:], y[205:])
            for model in (DenseClassifier(), MLPClassifier((200, 20)))
        )
        gaps.append(ours - theirs)
    assert abs(np.mean(gaps)) < 0.02


def test_truncated_normal_weights():
    net = DenseClassifier((500,), init="truncated_normal", lr=1e-12, max_steps=1, random_state=0)
    layer = net.fit(*features(20, 2)).module_.layers[0]
    assert 0.19 < layer.weight.abs().max() <= 0.2
    assert layer.weight.std().item() == pytest.approx(0.088, abs=0.002)  # 0.1 cut at 2 SD
    assert layer.bias.abs().max() < 1e-9


def test_dropout_keeps_the_mean_and_rests_in_prediction():
    dropout, ones = Dropout(0.25, np.random.default_rng(0)), torch.ones(301, 333)
    dropped = dropout(ones)
    assert (dropped == 0).float().mean() == pytest.approx(0.25, abs=0.005)
    assert dropped.mean() == pytest.approx(1, abs=0.01)
    assert torch.equal(dropout.eval()(ones), ones)


def test_each_stage_is_the_network_stopped_at_that_step():
    X, y = features(200, 3)
    y = np.array(["a", "b", "c"])[y]
    net = DenseClassifier(dropout=0.2, batch_size=50, max_steps=7, random_state=0)
    model = make_pipeline(StandardScaler(), clone(net).set_params(snapshot_every=3)).fit(X, y)
    scaled = model[:-1].transform(X)
    stages = dict(model[-1].staged_predict(scaled))
    assert list(stages) == [3, 6, 7]
    assert (stages[3] != stages[7]).any()
    for step, labels in stages.items():
        assert_array_equal(labels, net.set_params(max_steps=step).fit(scaled, y).predict(scaled))
    with pytest.raises(ValueError, match="snapshot_every"):
        next(net.staged_predict(scaled))


def test_takes_data_frames_and_trials_but_does_not_mix_them(cued):
    X, y = cued
    frame = pd.DataFrame(X.eeg.data[:, :, 0], columns=X.eeg.ch_names)
    net = DenseClassifier(max_epochs=1).fit(frame, pd.Series(y))
    assert net.feature_names_in_.tolist() == ["C3", "Cz", "C4"]
    with pytest.raises(ValueError, match="fitted on a feature matrix"):
        net.predict(X)
    assert net.fit(X, y).n_features_in_ == 3 * 12 + 2 * 6
    assert not hasattr(net, "feature_names_in_")
    with pytest.raises(ValueError, match="fitted on PairedTrials"):
        net.predict(frame)


@pytest.mark.parametrize(
    "params",
    [{"hidden_layer_sizes": (5, 0)}, {"alpha": -1}, {"dropout": 1}, {"init": "he"}, {"tol": "x"}],
)
def test_bad_parameters_are_named(params):
    with pytest.raises(ValueError, match=next(iter(params))):
        DenseClassifier(**params).fit(*features(20, 2))
