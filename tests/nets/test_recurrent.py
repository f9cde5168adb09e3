import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from skbimod import PairedTrials, RecurrentCNNClassifier, ScalpTensorizer, sliding_windows
from skbimod._nets import _ghonchi


@pytest.fixture
def rcnn(small_networks):
    return small_networks["rcnn"]().set_params(max_epochs=2, dropout=0, random_state=0)


def test_default_layers_are_the_papers(cued):
    X, y = cued
    module = RecurrentCNNClassifier(max_steps=1).fit(ScalpTensorizer(3).fit_transform(X), y).module_
    shapes = [tuple(p.shape) for name, p in module.named_parameters() if "weight" in name]
    convolutions = [(32, 2, 3, 3), (64, 32, 3, 3), (128, 64, 3, 3)]
    lstms = [(256, 1024), (256, 64), (256, 64), (256, 64)]
    assert shapes == [*convolutions, (1024, 128 * 3 * 3), *lstms, (1024, 64), (2, 1024)]


def test_trials_lazy_grids_and_dense_grids_give_one_result(rcnn, cued):
    X, y = cued
    tensors = ScalpTensorizer().fit_transform(X)
    expected = rcnn.fit(X, y).predict_proba(tensors)
    assert_array_equal(rcnn.fit(tensors, y).predict_proba(X), expected)
    dense = np.asarray(tensors)
    assert_allclose(rcnn.fit(dense, y).predict_proba(dense), expected, atol=1e-4)


def test_another_layout_is_refused(rcnn, cued):
    X, y = cued
    with pytest.raises(ValueError, match="not laid out as"):
        rcnn.fit(X, y).predict(ScalpTensorizer(5).fit_transform(X))


@pytest.mark.parametrize(("modality", "planes"), [("eeg", None), ("fnirs", None), (None, "hbo")])
def test_ablations_of_the_input_learn(rcnn, cued, modality, planes):
    X, y = cued
    model = make_pipeline(ScalpTensorizer(3, planes=planes), rcnn.set_params(max_epochs=30))
    assert cross_val_score(model, X.pick(modality), y, cv=2).mean() > 0.9


@pytest.mark.parametrize(("architecture", "sees_order"), [("cnn", False), ("rnn", True)])
def test_only_the_lstms_see_the_order_of_frames(rcnn, cued, architecture, sees_order):
    grids = np.asarray(ScalpTensorizer(3).fit_transform(cued[0]))
    rcnn.set_params(architecture=architecture).fit(grids, cued[1])
    change = np.abs(rcnn.predict_proba(grids) - rcnn.predict_proba(grids[:, ::-1])).max()
    assert (change > 1e-4) == sees_order
    assert bool(rcnn.module_.convolutions) != sees_order


def test_only_the_convolutions_need_positions(rcnn, cued):
    X = PairedTrials.from_arrays(cued[0].eeg.data, eeg_sfreq=12)
    with pytest.raises(ValueError, match=r"No position .* EEG001"):
        rcnn.fit(X, cued[1])
    assert (
        rcnn.set_params(architecture="rnn", max_epochs=20).fit(X, cued[1]).score(X, cued[1]) > 0.9
    )


@pytest.mark.parametrize(
    ("option", "atol"), [({"channels_last": False}, 1e-4), ({"bfloat16": True}, 0.05)]
)
def test_speed_options_change_only_rounding(rcnn, cued, option, atol):
    X, y = ScalpTensorizer(5).fit_transform(cued[0]), cued[1]
    expected = rcnn.fit(X, y).predict_proba(X)
    assert_allclose(rcnn.set_params(**option).fit(X, y).predict_proba(X), expected, atol=atol)


def test_splitting_a_long_batch_changes_nothing(rcnn, cued, monkeypatch):
    X, y = cued
    expected, losses = rcnn.fit(X, y).predict_proba(X), rcnn.history[:, "train_loss"]
    monkeypatch.setattr(_ghonchi, "_MAX_FRAMES", 60)
    assert_allclose(rcnn.fit(X, y).predict_proba(X), expected, atol=1e-4)
    assert_allclose(rcnn.history[:, "train_loss"], losses, rtol=1e-4)


def test_windows_are_never_gathered_whole(rcnn):
    eeg = np.random.default_rng(0).normal(0, 1e-5, (40, 4, 2000))
    X = PairedTrials.from_arrays(eeg, eeg_sfreq=100, eeg_channels=["C3", "C4", "Fz", "Pz"])
    windows, y = sliding_windows(X, [0, 1] * 20, length=1, step=0.01)
    tracemalloc.start()
    try:
        rcnn.set_params(max_steps=2).fit(windows, y)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < np.prod(windows.eeg.shape) * eeg.itemsize / 4
