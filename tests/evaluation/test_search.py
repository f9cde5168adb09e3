"""Searches resume from their finished candidates, and share them among the workers."""

import multiprocessing
import os
import threading

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from numpy.testing import assert_array_equal
from scipy.stats import uniform
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.exceptions import FitFailedWarning
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.model_selection import (
    GridSearchCV,
    HalvingGridSearchCV,
    HalvingRandomSearchCV,
    KFold,
    RandomizedSearchCV,
)
from sklearn.pipeline import Pipeline
from skorch.callbacks import Callback

from skbimod import DenseClassifier, FNIRSWindowMean, GroupedKFold, _running, evaluate
from skbimod._evaluation import count_fits, plan_evaluation, run_plans

SPLIT = [(np.arange(48), np.arange(48, 72))]
GRID = {"model__power": [0.2, 0.5, 1, 2]}


class Centroids(ClassifierMixin, BaseEstimator):
    """A quick classifier, to which a test can attach an action at each fit."""

    def __init__(self, power=1, epochs=1):
        self.power = power
        self.epochs = epochs

    def fit(self, X, y):
        if self.power < 0:
            raise ValueError("a negative power")
        # A class attribute would be part of the checkpoint's key, so the action is kept elsewhere.
        getattr(threading, "action_of_test", lambda model, X: None)(self, X)
        self.classes_ = np.unique(y)
        self.centres_ = np.array([X[y == label].mean(axis=0) for label in self.classes_])
        return self

    def predict(self, X):
        distances = (np.abs(X[:, None] - self.centres_) ** self.power).sum(axis=2)
        return self.classes_[distances.argmin(axis=1)]


MODEL = Pipeline([("features", FNIRSWindowMean()), ("model", Centroids())])
INNER = GroupedKFold(2, by="run")
SEARCHES = {
    "grid": GridSearchCV(MODEL, GRID, cv=INNER, scoring=["accuracy", "f1_macro"], refit="f1_macro"),
    "random": RandomizedSearchCV(
        MODEL, {"model__power": uniform(0.1, 2)}, n_iter=4, cv=2, random_state=0
    ),
    "halving": HalvingGridSearchCV(MODEL, GRID, cv=INNER, factor=2, random_state=0),
    "halving epochs": HalvingRandomSearchCV(
        MODEL, GRID, cv=2, factor=2, resource="model__epochs", max_resources=4, random_state=0
    ),
    "last step": Pipeline(
        [("features", FNIRSWindowMean()), ("search", GridSearchCV(MODEL[1:], GRID, cv=2))]
    ),
}
every_search = pytest.mark.parametrize("search", SEARCHES.values(), ids=SEARCHES)


@pytest.fixture(scope="module")
def run(make_trials):
    X, y = make_trials(72, fnirs_effect=0.3)
    return lambda search, **options: evaluate(
        search, X, y, **{"cv": SPLIT, "progress": False} | options
    )


@pytest.fixture
def on_fit(monkeypatch):
    return lambda action: monkeypatch.setattr(threading, "action_of_test", action, raising=False)


@pytest.fixture
def fits(on_fit):
    """The thread of each fit so far."""
    threads = []
    on_fit(lambda model, X: threads.append(threading.get_ident()))
    return threads


def assert_same(result, expected):
    for name in ("scores", "predictions", "params"):
        pd.testing.assert_frame_equal(getattr(result, name), getattr(expected, name))
    pd.testing.assert_frame_equal(result.tables["search"], expected.tables["search"])
    assert expected.tables["search"]["inner_score"].nunique() > 1


def run_until_killed(run, search, n_fits, folder, fits, on_fit):
    """Evaluate in another process, which dies without any cleaning up after this many fits."""

    def child():
        on_fit(lambda model, X: os._exit(9) if len(fits) == n_fits else fits.append(0))
        run(search, checkpoint=folder)

    fits.clear()
    process = multiprocessing.get_context("fork").Process(target=child)
    process.start()
    process.join()
    assert process.exitcode == 9


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@every_search
def test_a_killed_search_resumes_to_equal_scores(run, search, fits, on_fit, tmp_path):
    unbroken, n_fits = run(search), len(fits)
    run_until_killed(run, search, n_fits - 3, tmp_path, fits, on_fit)
    with next(tmp_path.glob("*.partial/*.jsonl")).open("a") as file:
        file.write('{"cut off')
    assert_same(run(search, checkpoint=tmp_path), unbroken)
    assert len(fits) == 3
    assert [path.suffix for path in tmp_path.iterdir()] == [".npz"]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_an_unseeded_search_resumes_with_the_same_candidates(run, fits, on_fit, tmp_path):
    search = clone(SEARCHES["random"]).set_params(random_state=None, cv=KFold(2, shuffle=True))
    run_until_killed(run, search, 5, tmp_path, fits, on_fit)
    run(search, checkpoint=tmp_path)
    assert len(fits) == count_fits(search) - 5 == 4


@pytest.mark.parametrize("epochs", [2, 9, 100])
def test_the_fits_of_a_halving_search_are_counted(run, fits, epochs):
    search = HalvingGridSearchCV(
        MODEL, {"model__power": np.linspace(0.2, 2, 10)}, cv=2, resource="model__epochs",
        min_resources=1, max_resources=epochs,
    )  # fmt: skip
    run(search)
    assert len(fits) == count_fits(search)


@every_search
def test_one_fold_uses_several_workers_and_repeats_no_fit(run, search, fits):
    serial, n_fits = run(search), len(fits)
    fits.clear()
    with parallel_config(backend="threading"):
        assert_same(run(search, n_jobs=3), serial)
    assert len(fits) == n_fits
    assert threading.get_ident() not in fits


@pytest.mark.parametrize("own", [False, True])
def test_the_candidates_of_one_fold_run_at_the_same_time(run, on_fit, tmp_path, own):
    together = threading.Barrier(2, timeout=20)
    on_fit(lambda model, X: len(X) == 48 or together.wait())
    search = GridSearchCV(MODEL, GRID, cv=INNER, error_score="raise", n_jobs=2 if own else None)
    with parallel_config(backend="threading"):
        result = run(search, n_jobs=None if own else 2, checkpoint=tmp_path)
    assert len(result.tables["search"]) == 4


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_failing_candidates_follow_error_score(run, tmp_path, n_jobs):
    search = GridSearchCV(MODEL, {"model__power": [-1, 1]}, cv=2, error_score=-5)
    with parallel_config(backend="threading"):
        with pytest.warns(FitFailedWarning):
            result = run(search, checkpoint=tmp_path, n_jobs=n_jobs)
        assert result.tables["search"]["inner_score"][0] == -5
        with pytest.raises(ValueError, match="negative power"):
            run(search.set_params(error_score="raise"), checkpoint=tmp_path, n_jobs=n_jobs)


def test_collect_gets_the_search_as_its_own_fit_leaves_it(run, tmp_path):
    fitted = []
    for options in ({}, {"checkpoint": tmp_path}):
        run(SEARCHES["grid"], collect=lambda *given: fitted.append(given) or {}, **options)
    (plain, X, y), (stored, _, _) = fitted
    assert repr(stored) == repr(plain)
    assert stored.score(X, y) == plain.score(X, y)
    assert_array_equal(stored.best_estimator_[-1].centres_, plain.best_estimator_[-1].centres_)
    assert stored.cv_results_.keys() == plain.cv_results_.keys()


def test_a_fit_in_a_search_resumes_from_its_state_and_reports_epochs(
    run, on_fit, tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr(_running._fit, "TRAINING_PER_SAVE", 0)
    loaded = []

    def train(model, X):
        fit = _running.RunningFit(model, X)
        loaded.append(fit.load())
        fit.save(lambda: ({"fit": len(loaded)}, []))
        fit.report(7, 7)
        if len(loaded) == 3:
            raise KeyboardInterrupt

    on_fit(train)
    with pytest.raises(KeyboardInterrupt):
        run(SEARCHES["grid"], checkpoint=tmp_path)
    assert len(list(tmp_path.rglob("*.state"))) == 1
    run(SEARCHES["grid"], checkpoint=tmp_path, progress=True)
    assert loaded == [None] * 3 + [({"fit": 3}, [])] + [None] * 6
    assert "epoch 7/7" in capsys.readouterr().err
    assert len(list(tmp_path.rglob("*"))) == 1


class AtEachEpoch(Callback):
    def on_epoch_begin(self, net, **_):
        threading.action_of_test(net, None)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_search_killed_inside_a_network_repeats_no_epoch(
    run, fits, on_fit, tmp_path, monkeypatch
):
    monkeypatch.setattr(_running._fit, "TRAINING_PER_SAVE", 0)
    net = DenseClassifier((8,), max_epochs=4, callbacks=[AtEachEpoch()], random_state=0)
    model = clone(MODEL).set_params(model=net)
    search = GridSearchCV(model, {"model__lr": [0.01, 0.1]}, cv=2, scoring="neg_log_loss")
    unbroken = run(search)
    assert len(fits) == 5 * 4
    run_until_killed(run, search, 10, tmp_path, fits, on_fit)
    assert_same(run(search, checkpoint=tmp_path), unbroken)
    assert len(fits) == 10


def test_several_plans_run_together_and_count_what_is_left(make_trials, tmp_path):
    X, y = make_trials()
    models = {"search": SEARCHES["random"], "plain": MODEL}

    def plans():
        return [plan_evaluation(models, X, y, cv=n, checkpoint=tmp_path) for n in (2, 3)]

    assert [plan.fits_left() for plan in plans()] == [[18, 2], [27, 3]]
    assert [len(result.scores) for result in run_plans(plans(), progress=False)] == [4, 6]
    assert [plan.fits_left() for plan in plans()] == [[0, 0]] * 2
