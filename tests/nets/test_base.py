import os
import pickle
import random
import subprocess
import sys
import threading

import numpy as np
import pytest
import torch
from joblib import Parallel, delayed
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.ensemble import StackingClassifier, VotingClassifier
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from skorch import NeuralNetClassifier
from skorch.callbacks import (
    Callback,
    Checkpoint,
    EarlyStopping,
    EpochScoring,
    Freezer,
    GradientNormClipping,
    LRScheduler,
)

from skbimod import DenseClassifier, PairedTrials
from skbimod._nets._runtime import seeded_torch


def rebuilt(X, eeg, fnirs, **changes):
    options = {
        "eeg_sfreq": X.eeg.sfreq,
        "fnirs_sfreq": X.fnirs.sfreq,
        "eeg_channels": X.eeg.ch_names,
        "fnirs_channels": X.fnirs.ch_names,
        "fnirs_positions": X.fnirs.positions,
    }
    return PairedTrials.from_arrays(eeg, fnirs, **options | changes)


def test_learns_held_out_trials_silently(net, cued, make_cued, capsys):
    X, y = cued
    net.set_params(max_epochs=25).fit(X, y)
    codes = np.arange(100) % 2
    new = make_cued(codes, codes, seed=1)
    assert isinstance(net, NeuralNetClassifier)
    assert net.classes_.tolist() == ["rest", "task"]
    assert net.score(new, net.classes_[codes]) > 0.9
    assert_allclose(net.predict_proba(new).sum(axis=1), 1)
    assert net.history[-1, "train_loss"] < net.history[0, "train_loss"]
    assert capsys.readouterr() == ("", "")


def test_is_unfitted_until_fit(net, cued):
    assert not [name for name in vars(net) if name.endswith("_")]
    assert repr(net).startswith(f"{type(net).__name__}(")
    assert not hasattr(net, "classes_")
    with pytest.raises(NotFittedError):
        clone(clone(net).fit(*cued)).predict(cued[0])


def test_random_state_fixes_the_fit_and_spares_global_generators(net, cued):
    X, y = cued

    def states():
        legacy = np.random.get_state()  # noqa: NPY002
        return pickle.dumps((torch.get_rng_state().numpy(), legacy, random.getstate()))

    before = states()
    first = net.fit(X, y).predict_proba(X)
    unseeded = clone(net).set_params(random_state=None).fit(X, y).predict_proba(X)
    assert states() == before
    torch.rand(1)
    assert_array_equal(net.fit(X, y).predict_proba(X), first)
    assert not np.array_equal(unseeded, first)


def test_parallel_threads_change_neither_results_nor_torch_settings(small_networks, cued):
    X, y = cued
    nets = [make().set_params(max_epochs=4, random_state=0) for make in small_networks.values()]

    def run(net):
        return clone(net).fit(X, y).predict_proba(X)

    original = torch.get_num_threads()
    torch.set_num_threads(3)
    try:
        threaded = Parallel(4, backend="threading")(delayed(run)(net) for net in nets * 2)
        seen = [torch.get_num_threads()]
        thread = threading.Thread(target=lambda: seen.append(torch.get_num_threads()))
        thread.start()
        thread.join()
    finally:
        torch.set_num_threads(original)
    assert seen == [3, 3]
    assert_array_equal(threaded, [run(net) for net in nets] * 2)


def test_a_fresh_process_predicts_and_refits_the_same(small_networks, cued, tmp_path):
    X, y = cued
    nets = [
        make().set_params(max_epochs=2, random_state=0).fit(X, y)
        for name, make in small_networks.items()
        if name != "own"
    ]
    path = tmp_path / "nets.pickle"
    path.write_bytes(pickle.dumps((nets, X, y)))
    script = (
        "import pickle, sys, numpy\n"
        "nets, X, y = pickle.load(open(sys.argv[1], 'rb'))\n"
        "loaded = [net.predict_proba(X) for net in nets]\n"
        "numpy.save(sys.argv[2], [loaded, [net.fit(X, y).predict_proba(X) for net in nets]])\n"
    )
    command = [sys.executable, "-c", script, path, tmp_path / "out.npy"]
    subprocess.run(command, check=True, env=os.environ | {"OMP_NUM_THREADS": "2"})
    assert_array_equal(np.load(tmp_path / "out.npy"), [[net.predict_proba(X) for net in nets]] * 2)


def test_max_steps_bounds_training(net, cued):
    net.set_params(max_steps=5, batch_size=16, max_epochs=50).fit(*cued)
    assert net.n_steps_ == sum(net.history[:, "train_batch_count"]) == 5


@pytest.mark.filterwarnings("ignore:.*implausible")
def test_units_dtype_and_channel_order_do_not_matter(net, cued):
    X, y = cued
    expected = net.fit(X, y).predict_proba(X)
    assert_array_equal(
        net.predict_proba(X.pick(channels=["C4", "C3", "Cz", "hbr", "hbo"])), expected
    )
    micro = rebuilt(X, (X.eeg.data * 1e6).astype("float32"), X.fnirs.data * 1e6)
    assert_allclose(net.fit(micro, y).predict_proba(micro), expected, atol=2e-3)


def test_changed_input_is_refused(net, cued):
    X, y = cued
    net.fit(X, y)
    with pytest.raises(ValueError, match="sampling rate is 24 Hz"):
        net.predict(rebuilt(X, X.eeg.data, X.fnirs.data, eeg_sfreq=24))
    with pytest.raises(ValueError, match="have 10 samples, but had 12"):
        net.predict(rebuilt(X, X.eeg.data[:, :, :10], X.fnirs.data))
    with pytest.raises(ValueError, match="missing channel Cz"):
        net.predict(X.pick(channels=["C3", "C4"]))
    with pytest.raises(ValueError, match="no EEG"):
        net.predict(X.pick("fnirs"))


def test_a_channel_that_was_flat_in_training_is_ignored(cued):
    X, y = cued
    eeg = X.eeg.data.copy()
    eeg[:, 1] = 3e-5
    flat = rebuilt(X, eeg, X.fnirs.data)
    net = DenseClassifier(max_epochs=2).fit(flat, y)
    assert_array_equal(net.predict_proba(X), net.predict_proba(flat))


def test_a_non_finite_loss_raises_and_leaves_no_model(cued):
    net = DenseClassifier(lr=1e30)
    with pytest.raises(ValueError, match="loss is not finite"):
        net.fit(*cued)
    with pytest.raises(NotFittedError):
        net.predict(cued[0])


@pytest.mark.parametrize(
    "params",
    [{"lr": 0}, {"batch_size": 0.5}, {"max_steps": 0}, {"device": "abacus"}, {"n_threads": -1}],
)
def test_bad_parameters_are_named(net, cued, params):
    with pytest.raises(ValueError, match=next(iter(params))):
        net.set_params(**params).fit(*cued)


def test_a_missing_device_falls_back_to_the_cpu_at_prediction(cued):
    net = DenseClassifier(max_epochs=1).fit(*cued)
    expected = net.predict_proba(cued[0])
    loaded = pickle.loads(pickle.dumps(net.set_params(device="cuda:99")))
    with pytest.warns(UserWarning, match="runs on the CPU"):
        assert_array_equal(loaded.predict_proba(cued[0]), expected)


def test_partial_fit_continues_also_after_pickling(cued):
    X, y = cued
    whole = DenseClassifier(max_epochs=4, dropout=0.2, random_state=0)
    half = clone(whole).set_params(max_epochs=2).fit(X, y)
    resumed = pickle.loads(pickle.dumps(half)).partial_fit(X, y)
    assert_array_equal(resumed.predict_proba(X), whole.fit(X, y).predict_proba(X))
    with pytest.raises(ValueError, match="y holds other"):
        resumed.partial_fit(X, ["other"] * len(X))


def test_skorch_callbacks_work(net, cued, tmp_path):
    X, y = cued
    callbacks = [
        EpochScoring("accuracy", lower_is_better=False, on_train=True, name="cached"),
        EpochScoring("accuracy", on_train=True, name="fresh", use_caching=False),
        LRScheduler("StepLR", step_size=1, gamma=0.9),
        GradientNormClipping(1.0),
        Checkpoint(monitor="train_loss_best", dirname=tmp_path),
        EarlyStopping("train_loss", patience=5, threshold=1e3, threshold_mode="abs"),
    ]
    net.set_params(callbacks=callbacks, max_epochs=50).fit(X, y)
    assert len(net.history) == 6
    assert net.history[1, "event_lr"] == pytest.approx(0.9 * net.lr)
    assert 0.2 < net.history[-1, "cached"] <= 1
    if "valid_acc" not in net.history[-1]:
        assert net.history[-1, "fresh"] == net.score(X, y)
    net.load_params(f_params=tmp_path / "params.pt")


def test_frozen_layers_stay_put(cued):
    net = DenseClassifier(callbacks=[Freezer("layers.0.*", at=2)], random_state=0)
    short, long = (clone(net).set_params(max_epochs=n).fit(*cued).module_.layers for n in (1, 3))
    assert torch.equal(short[0].weight, long[0].weight)
    assert not torch.equal(short[1].weight, long[1].weight)


def test_a_callback_that_does_nothing_changes_nothing(net, cued):
    X, y = cued
    expected = net.fit(X, y).predict_proba(X)
    net.set_params(callbacks=[Callback()])
    assert_allclose(net.fit(X, y).predict_proba(X), expected, atol=1e-5)


def test_ctrl_c_is_not_swallowed(cued, monkeypatch):
    def interrupt(self, batch):
        raise KeyboardInterrupt

    monkeypatch.setattr(DenseClassifier, "train_step_single", interrupt)
    for callbacks in (None, [Callback()]):
        with pytest.raises(KeyboardInterrupt):
            DenseClassifier(callbacks=callbacks).fit(*cued)


def test_every_epoch_sees_every_row_once_in_a_new_order():
    class Recorder(Callback):
        def on_batch_begin(self, net, batch, **kwargs):
            seen.append(batch[0][:, 0].tolist())

    seen = []
    net = DenseClassifier(batch_size=10, max_epochs=2, callbacks=[Recorder()], random_state=0)
    net.fit(np.arange(21.0)[:, None], np.arange(21) % 2)
    assert [len(batch) for batch in seen] == [10, 11, 10, 11]
    assert sorted(seen[0] + seen[1]) == sorted(seen[2] + seen[3]) == list(range(21))
    assert seen[0] != seen[2]


def test_verbose_prints_the_history(cued, capsys):
    DenseClassifier(max_epochs=1, verbose=1).fit(*cued)
    assert "train_loss" in capsys.readouterr().out


def test_meta_estimators(small_networks, cued):
    X, y = cued
    nets = [
        (name, small_networks[name]().set_params(max_epochs=10, random_state=0))
        for name in ("dense", "bimodal", "rnn")
    ]
    for model in (
        VotingClassifier(nets, voting="soft"),
        StackingClassifier(nets, cv=2),
        CalibratedClassifierCV(nets[1][1], cv=2),
        GridSearchCV(nets[0][1], {"lr": [1e-9, 1e-2]}, cv=2, scoring="neg_log_loss"),
    ):
        assert np.mean(model.fit(X, y).predict(X) == y) > 0.9
    assert model.best_params_ == {"lr": 1e-2}


@pytest.mark.parametrize(
    ("device", "used"), [("cuda", 1), ("cuda:0", 0), ("cuda:2", 2), ("mps", 3)]
)
def test_the_generator_of_the_device_is_seeded_and_restored(device, used, monkeypatch):
    generators = [torch.Generator().manual_seed(0) for _ in range(4)]
    monkeypatch.setattr(torch.cuda, "default_generators", generators[:3])
    monkeypatch.setattr(torch.cuda, "current_device", lambda: 1)
    monkeypatch.setattr(torch.mps, "manual_seed", generators[3].manual_seed)
    monkeypatch.setattr(torch.mps, "get_rng_state", generators[3].get_state)
    monkeypatch.setattr(torch.mps, "set_rng_state", generators[3].set_state)
    with seeded_torch(np.random.default_rng(0), torch.device(device)):
        assert np.flatnonzero([g.initial_seed() != 0 for g in generators]).tolist() == [used]
    assert not any(generator.initial_seed() for generator in generators)
