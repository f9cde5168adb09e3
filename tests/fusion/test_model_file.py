import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from imblearn import pipeline as imblearn
from numpy.testing import assert_array_equal
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.decomposition import PCA
from sklearn.feature_selection import SelectKBest, f_classif
from sklearn.linear_model import LogisticRegression
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import StandardScaler

from skbimod import (
    Align,
    BandPass,
    EEGBandPower,
    FNIRSWindowMean,
    HybridClassifier,
    PairedSMOTE,
    Preprocessing,
    RidgeLDA,
    load_model,
    save_model,
)


@pytest.mark.parametrize("modality", ["hybrid", "eeg", "fnirs"])
@pytest.mark.parametrize("classes", [("left", "right"), (1, 2, 5)])
def test_a_loaded_model_predicts_the_same(make_trials, tmp_path, modality, classes):
    X, y = make_trials(classes=classes, eeg_effect=0.4)
    model = HybridClassifier(modality, eeg_band=(7, 25)).fit(X, y)
    save_model(tmp_path / "model.npz", model, {"preprocessing": Preprocessing(eeg_notch=50)})
    loaded, pairing = load_model(tmp_path / "model.npz")
    for trials in (X, X.pick(next(iter(model.weights_)))):
        assert_array_equal(loaded.predict_proba(trials), model.predict_proba(trials))
    assert_array_equal(loaded.predict(X), model.predict(X))
    assert loaded.weights_ == model.weights_
    assert pairing["preprocessing"]["eeg_notch"] == 50


@pytest.mark.parametrize(
    "model",
    [
        HybridClassifier(views="auto", class_weight={5: 2}),
        HybridClassifier(views=["beta", "haemodynamic"], align=Align("subject", causal=True)),
        HybridClassifier(views={"own": make_pipeline(EEGBandPower(), RidgeLDA())}),
        HybridClassifier(
            eeg_estimator=make_pipeline(
                EEGBandPower(), make_union(StandardScaler(), PCA(2)), LogisticRegression()
            )
        ),
        make_pipeline(BandPass(eeg=(8, 30)), Align(), HybridClassifier(class_weight="balanced")),
    ],
    ids=["auto", "aligned", "own view", "scikit-learn", "pipeline"],
)
def test_views_weights_and_alignment_are_stored(make_trials, tmp_path, model):
    X, y = make_trials(24, classes=(1, 5, 5), eeg_effect=0.4)
    save_model(tmp_path / "model.npz", model.fit(X, y))
    loaded, _ = load_model(tmp_path / "model.npz")
    assert repr(loaded) == repr(model)
    for trials in (X, X.pick("eeg")):
        assert_array_equal(loaded.predict_proba(trials), model.predict_proba(trials))
    assert_array_equal(loaded.fit(X, y).predict_proba(X), model.predict_proba(X))


class Softened(TransformerMixin, BaseEstimator):
    """A user's step with a state that a file cannot hold as it is."""

    ignores_labels = True

    def fit(self, X, y=None):
        self.sizes_ = pd.Series(np.abs(X).mean(axis=0))
        return self

    def transform(self, X):
        return np.tanh(X / self.sizes_.to_numpy())


class StorableSoftened(Softened):
    def __getstate__(self):
        return {name: sizes.to_numpy() for name, sizes in vars(self).items()}

    def __setstate__(self, state):
        vars(self).update({name: pd.Series(sizes) for name, sizes in state.items()})


def test_own_classes_and_functions_load_only_if_they_are_trusted(make_trials, tmp_path):
    X, y = make_trials(24, eeg_effect=0.4)
    views = [
        "alpha",
        ("own", make_pipeline(EEGBandPower(), StorableSoftened(), RidgeLDA())),
        ("bayes", make_pipeline(FNIRSWindowMean(), SelectKBest(k=2), GaussianNB())),
    ]
    model, path = HybridClassifier(views=views).fit(X, y), tmp_path / "model.npz"
    save_model(path, model)
    with pytest.raises(ValueError, match=r"trusted=\[GaussianNB, SelectKBest, f_classif\]"):
        load_model(path, trusted=[StorableSoftened])
    loaded, _ = load_model(path, trusted=[StorableSoftened, GaussianNB, SelectKBest, f_classif])
    assert_array_equal(loaded.predict_proba(X), model.predict_proba(X))
    assert_array_equal(loaded.fit(X, y).predict_proba(X), model.predict_proba(X))

    model.set_params(views__own=make_pipeline(EEGBandPower(), Softened(), RidgeLDA()))
    with pytest.raises(ValueError, match=r"Softened.sizes_ holds a Series. .*__getstate__"):
        save_model(path, model.fit(X, y))


def _edited(path, old, new):
    arrays = dict(np.load(path))
    header = arrays["header"].tobytes().decode()
    assert old in header
    np.savez(path, **arrays | {"header": np.frombuffer(header.replace(old, new).encode(), "u1")})
    return path


def test_a_file_cannot_name_other_code(make_trials, tmp_path):
    path = tmp_path / "model.npz"
    save_model(path, HybridClassifier(views=["beta"]).fit(*make_trials(12)))
    loaded, _ = load_model(_edited(path, '"memory": null', '"memory": "folder"'))
    assert loaded.estimators_["beta"].memory is None
    with pytest.raises(ValueError, match="is damaged"):
        load_model(_edited(path, '"class": "RidgeLDA"', '"class": "this"'))
    with pytest.raises(ValueError, match="cannot import"):
        load_model(_edited(path, '"class": "this"', '"trusted": "this"'))
    assert "this" not in sys.modules


def test_a_pickle_is_not_run(tmp_path):
    class Creates:
        def __reduce__(self):
            return (tmp_path / "ran").touch, ()

    (tmp_path / "plain.npz").write_bytes(pickle.dumps(Creates()))
    np.savez(tmp_path / "inside.npz", header=np.array([Creates()]))
    for name in ("plain.npz", "inside.npz"):
        with pytest.raises(ValueError, match="not a skbimod model file"):
            load_model(tmp_path / name)
    assert not (tmp_path / "ran").exists()


def test_other_files_and_other_models_are_named(make_trials, tmp_path):
    make_trials()[0].save(tmp_path / "trials.npz")
    with pytest.raises(ValueError, match="is a skbimod-trials file"):
        load_model(tmp_path / "trials.npz")
    with pytest.raises(ValueError, match="Use pickle"):
        save_model(tmp_path / "model.npz", GaussianNB())


def test_imbalanced_learns_pipeline_needs_trust_only_with_a_sampler(make_trials, tmp_path):
    (X, y), path = make_trials(18, classes=(1, 5, 5)), tmp_path / "model.npz"
    both = [imblearn.Pipeline, PairedSMOTE]
    for first, trusted in ((Align("subject"), []), (PairedSMOTE(random_state=0), both)):
        model = imblearn.make_pipeline(first, HybridClassifier(views=["beta"])).fit(X, y)
        save_model(path, model)
        loaded, _ = load_model(path, trusted=trusted)
        assert_array_equal(loaded.predict_proba(X), model.predict_proba(X))
