"""Files written by earlier releases must keep opening. Add to these; never rewrite them.

The signals are simulated white noise with a planted effect.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from skbimod import PairedTrials, Preprocessing, load_model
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
