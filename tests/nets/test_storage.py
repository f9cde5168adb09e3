import io

import numpy as np
import pandas as pd
import pytest
import torch
from numpy.testing import assert_array_equal
from sklearn.base import clone
from skorch.callbacks import Checkpoint, LoadInitState

from skbimod import DenseClassifier, UnimodalCNNClassifier
from skbimod._nets._adam import load_optimizer_state


def test_load_params_restores_the_whole_network(net, cued, make_cued, tmp_path):
    X, y = cued
    path = tmp_path / "weights.pt"
    net.fit(X, y).save_params(f_params=path)
    other = clone(net).fit(make_cued([5] * 9, [5] * 9), np.arange(9) % 3)
    for loaded in (clone(net), clone(net).initialize(), other):
        loaded.load_params(f_params=path)
        assert_array_equal(loaded.predict_proba(X), net.predict_proba(X))
        assert_array_equal(loaded.predict(X), net.predict(X))
    net.module_.load_state_dict(torch.load(path, weights_only=True))


@pytest.mark.parametrize("use_safetensors", [False, True])
def test_feature_names_and_labels_are_restored(use_safetensors):
    if use_safetensors:
        pytest.importorskip("safetensors")
    frame, file = pd.DataFrame(np.eye(4), columns=list("abcd")), io.BytesIO()
    net = DenseClassifier((3,), max_epochs=1).fit(frame, pd.Series(["x", "y"] * 2))
    net.save_params(file, use_safetensors=use_safetensors)
    loaded = clone(net)
    loaded.load_params(io.BytesIO(file.getvalue()), use_safetensors=use_safetensors)
    assert_array_equal(loaded.predict(frame), net.predict(frame))
    with pytest.raises(ValueError, match="feature names"):
        loaded.predict(frame[list("dcba")])


@pytest.mark.parametrize(
    ("params", "error"),
    [({"activation": "leaky_relu"}, "activation='elu'"), ({"n_filters": 3}, "size mismatch")],
)
def test_weights_of_another_network_are_refused(cued, tmp_path, params, error):
    net = UnimodalCNNClassifier(n_filters=2, max_epochs=1).fit(*cued)
    net.save_params(tmp_path / "weights.pt")
    other = clone(net).set_params(**params)
    with pytest.raises((ValueError, RuntimeError), match=error):
        other.load_params(tmp_path / "weights.pt")
    assert not hasattr(other, "classes_")


def test_bare_weights_need_a_fit_and_say_so(cued, tmp_path):
    net = UnimodalCNNClassifier(n_filters=2, max_epochs=1).fit(*cued)
    torch.save(net.module_.state_dict(), path := tmp_path / "weights.pt")
    other = clone(net)
    with pytest.raises(ValueError, match="Fit the network on their training data"):
        other.load_params(path)
    with pytest.warns(UserWarning, match="those of the last fit"):
        other.fit(*cued).load_params(path)
    assert_array_equal(other.predict_proba(cued[0]), net.predict_proba(cued[0]))


def test_skorchs_checkpoint_continues_the_schedule(cued, tmp_path):
    checkpoint = Checkpoint(monitor=None, dirname=tmp_path)
    net = UnimodalCNNClassifier(n_filters=2, lr_milestones=(2, 3), max_epochs=2)
    net.set_params(callbacks=[checkpoint]).fit(*cued)
    loaded = clone(net).set_params(callbacks=None)
    loaded.load_params(checkpoint=checkpoint)
    net.set_params(callbacks=[LoadInitState(checkpoint)]).fit(*cued)
    for resumed in (net, loaded.partial_fit(*cued)):
        assert resumed.history[:, "lr"] == pytest.approx([1e-3, 1e-3, 1e-4, 1e-5])


def test_a_fit_that_starts_from_a_checkpoint_keeps_its_scaling(cued, make_cued, tmp_path):
    X, y = cued
    checkpoint = Checkpoint(monitor=None, dirname=tmp_path)
    net = DenseClassifier((3,), max_epochs=1, train_split="grouped", callbacks=[checkpoint])
    expected = net.fit(X, y).get_dataset(X)[0][0]
    net.set_params(callbacks=[LoadInitState(checkpoint)]).fit(make_cued([5] * 65, [5] * 65), y)
    assert torch.equal(net.get_dataset(X)[0][0], expected)


def test_the_optimiser_state_of_version_0_1_loads():
    optimizer = torch.optim.Adam([weights := torch.zeros(2, requires_grad=True)])
    moments = {"exp_avg": torch.ones(2), "exp_avg_sq": torch.ones(2)}
    group = {"params": [0], "step": 10**6, "lr": 0.5, "betas": (0.9, 0.999), "eps": 1e-8}
    load_optimizer_state(optimizer, {"state": {0: moments}, "param_groups": [group]})
    weights.grad = torch.ones(2)
    optimizer.step()
    torch.testing.assert_close(weights.detach(), torch.full((2,), -0.5))
