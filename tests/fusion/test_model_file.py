import json
import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline

from skbimod import (
    Align,
    BandPass,
    EEGBandPower,
    HybridClassifier,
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
        make_pipeline(BandPass(eeg=(8, 30)), Align(), HybridClassifier(class_weight="balanced")),
    ],
    ids=["auto", "aligned", "own view", "pipeline"],
)
def test_views_weights_and_alignment_are_stored(make_trials, tmp_path, model):
    X, y = make_trials(24, classes=(1, 5, 5), eeg_effect=0.4)
    save_model(tmp_path / "model.npz", model.fit(X, y))
    loaded, _ = load_model(tmp_path / "model.npz")
    assert repr(loaded) == repr(model)
    for trials in (X, X.pick("eeg")):
        assert_array_equal(loaded.predict_proba(trials), model.predict_proba(trials))
    assert_array_equal(loaded.fit(X, y).predict_proba(X), model.predict_proba(X))


def test_a_file_can_name_only_known_steps(make_trials, tmp_path):
    save_model(tmp_path / "model.npz", HybridClassifier(views=["beta"]).fit(*make_trials(12)))
    arrays = dict(np.load(tmp_path / "model.npz"))
    header = json.loads(arrays["header"].tobytes())
    header["views"]["beta"]["steps"][0]["class"] = "Pipeline"
    np.savez(
        tmp_path / "model.npz",
        **arrays | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)},
    )
    with pytest.raises(ValueError, match="is damaged"):
        load_model(tmp_path / "model.npz")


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
        save_model(tmp_path / "model.npz", HybridClassifier(eeg_estimator=GaussianNB()))
