import copy

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.metrics import log_loss
from skorch.callbacks import Callback, Checkpoint, EarlyStopping

from skbimod import PairedSMOTE, UnimodalCNNClassifier, sliding_windows
from skbimod._nets._split import split_validation


def network(**params):
    return UnimodalCNNClassifier(n_filters=4, random_state=0, **params)


def test_without_validation_all_epochs_follow_the_schedule(cued):
    history = network(max_epochs=27).fit(*cued).history
    assert history[:, "lr"] == pytest.approx([1e-3] * 20 + [1e-4] * 5 + [1e-5] * 2)
    assert sum(history[0, "batches", :, "train_batch_size"]) == len(cued[1])
    assert "valid_loss" not in history[0]


class Observer(Callback):
    """Keep each epoch's starting weights, set sizes and final loss on its training set."""

    def initialize(self):
        self.starts, self.sizes, self.losses = [], [], []

    def on_epoch_begin(self, net, dataset_train, dataset_valid):
        self.starts.append(copy.deepcopy(net.module_.state_dict()))
        self.sizes.append((len(dataset_train), len(dataset_valid or ())))

    def on_epoch_end(self, net, dataset_train, **kwargs):
        self.losses.append(log_loss(dataset_train.y, net.predict_proba(dataset_train)))


def test_the_two_phases(make_cued):
    y, seen, endings = np.arange(80) % 2, Observer(), set()
    net = network(
        validation_fraction=0.25, patience=6, lr=1e-2, lr_milestones=[8], callbacks=[seen]
    )
    for seed in range(8):
        history = net.fit(make_cued(0.2 * y, y, seed), y).history
        first, second = ([row for row in history if row["phase"] == phase] for phase in (1, 2))
        assert len(first) == np.argmax([row["valid_acc"] for row in first]) + 1 + 6
        assert seen.sizes == [(60, 20)] * len(first) + [(80, 0)] * len(second)

        best = max(first, key=lambda row: (row["valid_acc"], -row["valid_loss"]))["epoch"]
        torch.testing.assert_close(seen.starts[len(first)], seen.starts[best], rtol=0, atol=0)
        schedule = [1e-2 if best + n < 8 else 1e-3 for n in range(len(second))]
        assert [row["lr"] for row in second] == pytest.approx(schedule)

        *before, reached = (row["seen_loss"] <= seen.losses[best - 1] for row in second)
        assert not any(before)
        assert len(second) <= best if reached else len(second) == best
        endings |= {"target" if reached else "limit", "went back" if best < len(first) else "last"}
    assert endings >= {"target", "limit", "went back"}


def test_nothing_named_valid_is_measured_on_trials_that_were_trained_on(cued, tmp_path):
    callbacks = [EarlyStopping(), Checkpoint(dirname=tmp_path)]
    net = network(validation_fraction=0.25, max_epochs=2, callbacks=callbacks)
    history = net.fit(*cued).partial_fit(*cued).history
    named_valid = [any(key.startswith("valid") for key in row) for row in history]
    assert named_valid == [True, True] + [False] * (len(history) - 2)
    assert len(history[:, "seen_acc"]) == len(history) - 2 >= 4


def test_sampler_sees_the_training_part_and_then_all(cued):
    class Spy(PairedSMOTE):
        def fit_resample(self, X, y):
            seen.append(set(X.metadata["trial"]))
            return super().fit_resample(X, y)

    seen = []
    X, y = cued[0][:60], np.array(["rare"] * 20 + ["common"] * 40)
    sampler = Spy()
    history = network(validation_fraction=0.25, max_epochs=1, sampler=sampler).fit(X, y).history
    assert [len(trials) for trials in seen] == [45, 60]
    assert [sum(history[n, "batches", :, "train_batch_size"]) for n in (0, 1)] == [60, 80]
    assert sum(history[0, "batches", :, "valid_batch_size"]) == 15
    assert sampler.random_state is None


@pytest.mark.parametrize("seed", range(5))
def test_validation_is_stratified_and_keeps_windows_together(cued, seed):
    windows, y = sliding_windows(cued[0][:60], [0] * 20 + [1] * 40, 0.5)
    trials = windows.metadata["trial"].to_numpy()
    train, valid = split_validation(windows.metadata, y, 0.2, np.random.default_rng(seed))
    assert sorted([*train, *valid]) == list(range(120))
    assert not set(trials[train]) & set(trials[valid])
    assert np.bincount(y[valid]).tolist() == [8, 16]


@pytest.mark.parametrize("seed", range(5))
def test_synthetic_trials_neither_validate_nor_derive_from_validation(cued, seed):
    X, y = PairedSMOTE(random_state=seed).fit_resample(cued[0], np.array([0] * 15 + [1] * 50))
    rows = split_validation(X.metadata, y, 0.2, np.random.default_rng(seed))
    train, valid = (X.metadata.iloc[part] for part in rows)
    assert len(valid) == 13
    assert not valid["synthetic"].any()
    assert train["synthetic"].any()
    assert not {*train["source_trial"], *train["neighbour_trial"]} & set(valid["trial"])


def test_too_few_trials_to_hold_out():
    with pytest.raises(ValueError, match="validation_fraction=None"):
        split_validation(
            pd.DataFrame({"trial": [0, 1]}), np.arange(2), 0.2, np.random.default_rng()
        )
