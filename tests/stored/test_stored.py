"""Files written by earlier releases must keep opening. Add to these; never rewrite them.

The signals are simulated.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from skbimod import PairedTrials, Preprocessing, UnimodalCNNClassifier, load_model
from skbimod._evaluation._checkpoint import read_fold

HERE = Path(__file__).parent


def test_trials_version_1():
    X, y = PairedTrials.load(HERE / "trials-v1.npz", return_y=True)
    assert (X.eeg.shape, X.fnirs.shape) == ((3, 4, 480), (3, 4, 90))
    assert (X.eeg.sfreq, X.fnirs.tmin, X.fnirs.ch_types[2], X.simulated) == (160, -1, "hbr", True)
    assert y.tolist() == X.metadata["label"].tolist() == ["left", "right", "left"]
    assert X.metadata["onset"].tolist() == [0, 20, 40]
    assert X.log["detail"].tolist() == ["too large"]
    assert np.isfinite(X.fnirs.positions).all()


def test_model_version_1_gives_the_probabilities_it_gave_then():
    model, pairing = load_model(HERE / "model-v1.npz")
    X = PairedTrials.load(HERE / "trials-v1.npz")
    for modality in ("hybrid", "eeg", "fnirs"):
        assert_allclose(
            model.predict_proba(X.pick(modality))[:, 0], X.metadata[modality], atol=1e-6
        )
    assert Preprocessing(**pairing["preprocessing"]).eeg_notch == 50


def test_fold_version_1():
    tables = read_fold(HERE, "fold-v1")
    correct = tables["predictions"]["y_true"] == tables["predictions"]["y_pred"]
    pd.testing.assert_series_equal(
        tables["scores"]["accuracy"], pd.Series([correct.mean()], name="accuracy")
    )


def test_trials_version_2():
    X, y = PairedTrials.load(HERE / "trials-v2.npz", return_y=True)
    assert (X.eeg.shape, X.fnirs.shape) == ((4, 4, 300), (4, 4, 70))
    assert y.tolist() == ["left", "left", "left", "right"]
    assert (X.auxiliary["eog"].shape, X.auxiliary["short"].shape) == ((4, 2, 300), (4, 4, 70))
    assert len(X.quality) == 24
    assert X.log["reason"].iloc[0] == "clock_fitted"


def test_model_version_2_gives_the_probabilities_it_gave_then():
    model, pairing = load_model(HERE / "model-v2.npz")
    X = PairedTrials.load(HERE / "trials-v2.npz")
    for modality in ("hybrid", "eeg", "fnirs"):
        assert_allclose(
            model.predict_proba(X.pick(modality))[:, 0], X.metadata[modality], atol=1e-6
        )
    assert pairing["eeg_window"] == [-1, 2]


def test_model_version_3_gives_the_probabilities_it_gave_then():
    model, pairing = load_model(HERE / "model-v3.npz")
    X = PairedTrials.load(HERE / "trials-v2.npz")
    for modality, expected in pairing["expected"].items():
        assert_allclose(model.predict_proba(X.pick(modality))[:, 0], expected, atol=1e-6)


def test_network_weights_version_1_load_without_a_fit():
    net = UnimodalCNNClassifier(n_filters=2)
    net.load_params(f_params=HERE / "weights-v1.pt")
    probabilities = net.predict_proba(PairedTrials.load(HERE / "trials-v2.npz"))
    assert_allclose(probabilities[:, 0], [0.42124, 0.71019, 0.80163, 0.92777], atol=1e-4)
