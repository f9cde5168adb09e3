"""The fast permutation test must give what refitting gives."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.feature_selection import SelectKBest
from sklearn.impute import SimpleImputer
from sklearn.metrics import balanced_accuracy_score
from sklearn.model_selection import cross_val_predict
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import StandardScaler, TargetEncoder

from skbimod import (
    Align,
    EEGBandPower,
    FNIRSWindowMean,
    GroupedKFold,
    HybridClassifier,
    RidgeLDA,
    grouped_permutation_test,
    sliding_windows,
)
from skbimod._fusion import is_linear_in_labels, relabelled_by_modality

VIEWS = ["alpha", "late_evoked", "haemodynamic"]
ROWS = np.arange(36)
SCALED = ("scaled", make_pipeline(EEGBandPower(), StandardScaler(), RidgeLDA()))
BOTH = ("both", make_pipeline(make_union(EEGBandPower(), FNIRSWindowMean()), RidgeLDA()))


class Refitted(HybridClassifier):
    """A subclass may change ``fit``, so it does not take the fast path."""


@pytest.mark.parametrize(
    ("metadata", "model"),
    [
        ({"run": ROWS % 4}, HybridClassifier(views="auto", class_weight="balanced")),
        ({"onset": 5.0 * ROWS}, HybridClassifier(views=VIEWS, class_weight={"a": 3})),
        ({"block": ROWS // 3}, HybridClassifier("eeg", views=VIEWS, align=Align(causal=True))),
        ({"trial": ROWS * 2 // 3}, make_pipeline(Align(), HybridClassifier(views=VIEWS))),
        ({"subject": ROWS % 4}, HybridClassifier(views=[SCALED, "haemodynamic"])),
        ({"run": ROWS % 2}, HybridClassifier(views=[BOTH, *VIEWS])),
    ],
    ids=["runs", "overlapping trials", "blocks", "windows", "people", "both modalities"],
)
def test_probabilities_equal_those_of_refitting(make_trials, metadata, model):
    X, _ = make_trials()
    X.metadata, classes = metadata, np.array(list("abc"))
    rng = np.random.default_rng(0)
    # A random order, one that looks blocked, and one that lacks a class.
    codes = np.array([*rng.integers(3, size=(1, 30)), ROWS[:30] // 5 % 3, ROWS[:30] % 2 * 2])
    gains = np.where(ROWS > 33, 50, 1)[:, None, None]  # the EEG of two test trials is doubted
    X = X.replace(X.signals | {"eeg": X.eeg.replace(gains * X.eeg.data)})
    actual = relabelled_by_modality(model, X[:30], X[30:], classes, codes)
    assert list(actual) in (["eeg", "fnirs", "hybrid"], ["eeg"])
    for number, row in enumerate(codes):
        refitted = clone(model).fit(X[:30], classes[row])
        for modality, probabilities in actual.items():
            with warnings.catch_warnings(action="ignore"):
                expected = refitted.predict_proba(X[30:].pick(modality))
            assert_allclose(probabilities[number][:, np.unique(row)], expected, atol=1e-9)


@pytest.mark.parametrize(
    "how",
    [{}, {"cv": GroupedKFold(2, shuffle=True, random_state=0)}, {"scoring": "balanced_accuracy"}],
    ids=["default", "splitter", "windows"],
)
def test_null_scores_equal_those_of_refitting(make_trials, how):
    X, y = make_trials(24, eeg_effect=0.2, fnirs_effect=0.3)
    X.metadata["run"] = np.arange(24) // 12
    if "scoring" in how:
        X, y = sliding_windows(X, y, 1)
    fast, slow = (
        grouped_permutation_test(
            kind(views=VIEWS[::2], class_weight="balanced"), X, y, n_permutations=2, **how
        )
        for kind in (HybridClassifier, Refitted)
    )
    assert np.ptp([slow.accuracy, *slow.null]) > 0
    assert_array_equal(fast.null, slow.null)
    assert (fast.accuracy, fast.p) == (slow.accuracy, slow.p)


def test_a_fast_test_fits_nothing_and_scores_as_scikit_learn(make_trials, monkeypatch):
    X, y = make_trials(48, eeg_effect=0.3, fnirs_effect=0.3)
    keep = (y == "left") | (np.arange(48) % 2 == 0)
    X, y, model = X[keep], y[keep], HybridClassifier(views=VIEWS)
    splits = list(GroupedKFold(3, by="run").split(X, y))
    expected = balanced_accuracy_score(y, cross_val_predict(model, X, y, cv=splits))
    monkeypatch.setattr(HybridClassifier, "fit", None)
    test = grouped_permutation_test(model, X, y, cv=splits, scoring="balanced_accuracy")
    assert test.accuracy == pytest.approx(expected)
    assert test.null.mean() == pytest.approx(0.5, abs=0.03)
    assert test.p <= 0.01


def test_a_step_that_sees_the_labels_turns_the_fast_path_off():
    def decoder(*steps):
        return HybridClassifier(views={"own": make_pipeline(EEGBandPower(), *steps, RidgeLDA())})

    assert is_linear_in_labels(decoder())
    assert is_linear_in_labels(decoder(StandardScaler(), make_union(PCA(2), SimpleImputer())))
    assert not is_linear_in_labels(decoder(SelectKBest(k=2)))
    assert not is_linear_in_labels(decoder(make_union(PCA(2), SelectKBest(k=2))))
    assert not is_linear_in_labels(decoder(TargetEncoder()))
    assert not is_linear_in_labels(decoder(type("Own", (StandardScaler,), {})()))
    assert is_linear_in_labels(decoder(type("Own", (StandardScaler,), {"ignores_labels": True})()))
    assert not is_linear_in_labels(HybridClassifier(views="auto", cv=3))
    assert not is_linear_in_labels(Refitted(views="auto"))
