import multiprocessing
import os
import signal

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.base import clone
from skorch import callbacks as cb
from skorch.dataset import ValidSplit

from skbimod import DenseClassifier, GroupedKFold, PairedSMOTE, _running, evaluate
from skbimod._nets._loop import TrainingLoop
from skbimod._running import fit_folders

CALLBACKS = [
    cb.LRScheduler("ReduceLROnPlateau", patience=1, threshold=0.5),
    cb.Freezer("*.weight", at=2),
    cb.Unfreezer("*.weight", at=4),
    cb.EarlyStopping(patience=4, threshold=0.9, load_best=True),
]
CASES = {
    "dense": {"tol": 10, "n_iter_no_change": 3, "snapshot_every": 3},
    "rnn": {"max_steps": 7},
    "own": {"callbacks": CALLBACKS, "train_split": ValidSplit(0.3)},
    "unimodal": {"patience": 2, "lr_milestones": (2, 4), "sampler": PairedSMOTE(), "lr": 1e-3},
}


class Killed(BaseException):
    pass


@pytest.fixture
def steps(monkeypatch):
    """Count the training steps in ``taken``, and die in the step that ``fatal`` names."""
    counter, take_step = {"taken": 0, "fatal": None}, TrainingLoop._take_step

    def counted(net, *args):
        counter["taken"] += 1
        if counter["taken"] == counter["fatal"]:
            raise Killed
        return take_step(net, *args)

    monkeypatch.setattr(TrainingLoop, "_take_step", counted)
    monkeypatch.setattr(_running._fit, "TRAINING_PER_SAVE", 0)
    return counter


def outcome(net):
    history = [{key: row[key] for key in row if key != "dur"} for row in net.history]
    return history, net.n_steps_, list(net._snapshots)


@pytest.mark.parametrize("name", CASES)
def test_a_fit_killed_in_every_epoch_ends_as_an_unbroken_one(
    name, small_networks, cued, steps, tmp_path
):
    X, y = cued[0], np.arange(65) % 3 == 0
    net = small_networks[name]().set_params(max_epochs=6, random_state=0, **CASES[name])
    whole = clone(net).fit(X, y)
    per_epoch = max(whole.history[:, "train_batch_count"])
    for n_kills in range(len(whole.history)):
        steps.update(taken=0, fatal=per_epoch + 1)
        try:
            with fit_folders(tmp_path, None):
                resumed = clone(net).fit(X, y)
            break
        except Killed:
            assert n_kills < len(whole.history) - 1
    assert n_kills >= 2
    assert outcome(resumed) == outcome(whole)
    for part in ("module_", "optimizer_"):
        states = (getattr(fitted, part).state_dict() for fitted in (resumed, whole))
        torch.testing.assert_close(*states, rtol=0, atol=0)
    if name == "unimodal":
        assert whole.history[:, "phase"].count(2) > 1


@pytest.mark.skipif(os.name != "posix", reason="needs fork and SIGKILL")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_killed_process_resumes_to_equal_scores(steps, tmp_path):
    def report(self, epoch, n_epochs):
        if epoch == 4:
            os.kill(os.getpid(), signal.SIGKILL)

    def fit_until_killed():
        _running.RunningFit.report = report
        with fit_folders(tmp_path, None):
            clone(net).fit(X, y)

    X, y = np.eye(8), np.arange(8) % 2
    net = DenseClassifier((4,), dropout=0.2, max_epochs=6, random_state=0)
    process = multiprocessing.get_context("fork").Process(target=fit_until_killed)
    process.start()
    process.join()
    assert process.exitcode == -signal.SIGKILL
    with fit_folders(tmp_path, None):
        resumed = clone(net).fit(X, y)
    assert steps["taken"] == 3
    np.testing.assert_array_equal(resumed.predict_proba(X), net.fit(X, y).predict_proba(X))


def test_evaluate_resumes_within_a_fold(small_networks, cued, steps, tmp_path):
    net = small_networks["unimodal"]().set_params(max_epochs=3, random_state=0)
    options = {"cv": GroupedKFold(2), "progress": False}
    whole = evaluate(net, *cued, **options)
    total = steps["taken"]
    steps.update(taken=0, fatal=total)
    with pytest.raises(Killed):
        evaluate(net, *cued, checkpoint=tmp_path, **options)
    steps.update(taken=0, fatal=None)
    resumed = evaluate(net, *cued, checkpoint=tmp_path, **options)
    assert 1 <= steps["taken"] <= 2  # the last epoch of the last fold
    pd.testing.assert_frame_equal(resumed.predictions, whole.predictions, check_exact=True)


def test_a_damaged_state_is_reported_and_the_fit_starts_again(cued, steps, tmp_path):
    net = DenseClassifier((2,), max_epochs=2)
    with fit_folders(tmp_path, None):
        net.fit(*cued)
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:-50])
    with fit_folders(tmp_path, None), pytest.warns(UserWarning, match="starts again"):
        net.fit(*cued)
    assert steps["taken"] == 4


def test_epochs_are_reported(cued, tmp_path, monkeypatch):
    monkeypatch.setattr(_running._fit, "_REPORT_SECONDS", 0)
    with fit_folders(None, tmp_path):
        DenseClassifier((2,), max_epochs=3).fit(*cued)
        assert [path.read_text() for path in tmp_path.iterdir()] == ["3/3"]
