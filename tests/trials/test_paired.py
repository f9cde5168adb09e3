import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.calibration import CalibratedClassifierCV
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import StackingClassifier, VotingClassifier
from sklearn.model_selection import (
    cross_val_predict,
    learning_curve,
    permutation_test_score,
    train_test_split,
)
from sklearn.pipeline import make_pipeline

from skbimod import EEGBandPower, FNIRSWindowMean, PairedTrials

ZEROS = np.zeros((3, 2, 10))


@pytest.mark.parametrize(
    "key", [[5, 1, 1], slice(2, 9, 3), np.arange(36) % 2 == 0, -1, (np.array([4, 2]), ...), []]
)
def test_indexing_is_numpys(make_trials, key):
    X, _ = make_trials()
    rows = np.atleast_1d(np.arange(36)[key])
    subset = X[key]
    assert subset.shape == (len(rows),)
    assert_array_equal(subset.eeg.data, X.eeg.data[rows])
    assert_array_equal(subset.fnirs.data, X.fnirs.data[rows])
    assert subset.metadata["trial"].tolist() == rows.tolist()


def test_indexing_shares_the_signals(make_trials):
    X, _ = make_trials()
    assert np.shares_memory(X[[7, 3, 20]][1].eeg.data, X.eeg.data)
    with pytest.raises(ValueError, match="read-only"):
        X[[7, 3]].eeg.data[0] = 0


def test_a_small_subset_pickles_without_the_rest(make_trials):
    X, _ = make_trials()
    stored = pickle.dumps(X[[9, 2]])
    assert len(stored) < len(pickle.dumps(X)) / 8
    assert_array_equal(pickle.loads(stored).eeg.data, X.eeg.data[[9, 2]])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"fnirs": ZEROS[:2], "fnirs_sfreq": 5}, "3 EEG trials and 2 fNIRS trials"),
        ({"eeg": np.where(np.arange(3)[:, None, None] == 1, np.nan, ZEROS)}, "NaN .* in trial 1"),
        ({"eeg": ZEROS[0]}, r"shape \(n_trials, n_channels, n_times\)"),
        ({"eeg_sfreq": None}, "eeg_sfreq must be"),
        ({"eeg_channels": ["a"]}, "1 names for 2 channels"),
        ({"eeg_channels": ["a", "a"]}, "must be unique"),
        ({"metadata": {"run": [1]}}, "1 rows for 3 trials"),
        ({"eeg": None}, "Pass eeg, fnirs or both"),
    ],
)
def test_bad_arrays_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        PairedTrials.from_arrays(**{"eeg": ZEROS, "eeg_sfreq": 10, **arguments})


@pytest.mark.parametrize(("modality", "unit"), [("eeg", "µV"), ("fnirs", "µM")])
def test_micro_units_are_named(modality, unit):
    data = np.random.default_rng(0).normal(size=(3, 2, 10))
    with pytest.warns(UserWarning, match=f"implausible.*{unit}"):
        PairedTrials.from_arrays(**{modality: data, f"{modality}_sfreq": 10})


def test_positions_survive_odd_spelling():
    names = ["C3", "C3..", "EEG C3-REF", "Fc5.", "X9"]
    X = PairedTrials.from_arrays(np.zeros((1, 5, 4)), eeg_sfreq=1, eeg_channels=names)
    positions = X.eeg.positions
    assert_array_equal(positions[[1, 2]], positions[[0, 0]])
    assert positions[3, 0] < 0 < positions[3, 1] - positions[0, 1]  # left, and in front of C3
    assert np.isnan(positions[4]).all()


def test_pick(make_trials):
    X, _ = make_trials()
    assert X.pick("eeg").fnirs is None
    picked = X.pick(channels=["Pz", "C3", "hbr"])
    assert picked.fnirs.ch_names == ["S1_D1 hbr", "S2_D2 hbr"]
    assert_array_equal(picked.eeg.data, X.eeg.data[:, [3, 0]])
    assert np.shares_memory(picked.fnirs.data, X.fnirs.data)
    assert_array_equal(X.pick(channels=["Pz", "C3", "C4"]).eeg.data, X.eeg.data[:, [3, 0, 1]])
    with pytest.raises(ValueError, match="No channel is called Oz"):
        X.pick(channels=["Oz"])
    with pytest.raises(ValueError, match="have no fNIRS"):
        X.pick("eeg").pick("hybrid")


def test_concatenation_aligns_by_name_and_keeps_trials_unique(make_trials):
    (a, _), (b, _) = make_trials(), make_trials(seed=1)
    joined = PairedTrials.concatenate([a, b.pick(channels=b.eeg.ch_names[::-1])])
    assert_array_equal(joined.eeg.data, np.concatenate([a.eeg.data, b.eeg.data]))
    assert joined.metadata["trial"].is_unique
    assert PairedTrials.concatenate([a[[4]], a[[2]]]).metadata["trial"].tolist() == [4, 2]


def test_concatenation_drops_no_channel_silently(make_trials):
    X, _ = make_trials()
    parts = [X, X.pick(channels=["C4", "Fz", "Pz"])]
    with pytest.raises(ValueError, match="Not all parts have EEG channel C3"):
        PairedTrials.concatenate(parts)
    assert PairedTrials.concatenate(parts, join="inner").log["item"].tolist() == ["C3"]
    features = EEGBandPower().fit_transform(PairedTrials.concatenate(parts, join="outer"))
    assert np.isnan(features[36:, :3]).all()
    assert np.isnan(features).sum() == 36 * 3


def test_concatenation_refuses_other_rates():
    parts = [PairedTrials.from_arrays(ZEROS, eeg_sfreq=sfreq) for sfreq in (10, 20)]
    with pytest.raises(ValueError, match=r"10 Hz.*20 Hz"):
        PairedTrials.concatenate(parts)


def test_scikit_learn_handles_it(make_trials):
    X, y = make_trials(eeg_effect=2)
    parts = [
        (type(step).__name__, make_pipeline(step, LinearDiscriminantAnalysis()))
        for step in (EEGBandPower({"alpha": (8, 12)}), FNIRSWindowMean([(4, 8)]))
    ]
    X_train, X_test, y_train, y_test = train_test_split(X, y, random_state=0)
    model = parts[0][1]
    for ensemble in (
        VotingClassifier(parts, voting="soft"),
        StackingClassifier(parts, cv=3),
        CalibratedClassifierCV(model, cv=3),
    ):
        assert ensemble.fit(X_train, y_train).score(X_test, y_test) == 1
    assert_array_equal(cross_val_predict(model, X, y), y)
    assert permutation_test_score(model, X, y, cv=2, n_permutations=4)[2] == pytest.approx(0.2)
    assert learning_curve(model, X, y, cv=2, train_sizes=[1.0])[2].min() == 1


def test_an_estimator_for_arrays_is_told_what_to_do(make_trials):
    with pytest.raises(TypeError, match="feature step"):
        LinearDiscriminantAnalysis().fit(*make_trials())


def test_metadata_is_a_copy():
    table = pd.DataFrame({"run": [1, 2, 3]}, index=[7, 8, 9])
    X = PairedTrials.from_arrays(ZEROS, eeg_sfreq=10, metadata=table)
    X.metadata["run"] = 0
    assert table.to_dict("list") == {"run": [1, 2, 3]}


def test_trial_numbers_that_start_again_name_different_trials():
    X = PairedTrials.from_arrays(
        ZEROS, eeg_sfreq=10, metadata={"block": [1, 1, 2], "trial": [1, 2, 1]}
    )
    assert X.metadata["trial"].is_unique
    assert X.metadata["given_trial"].tolist() == [1, 2, 1]


@pytest.mark.filterwarnings("error")
def test_two_recordings_under_one_run_number_are_named(make_trials):
    (a, _), (b, _) = make_trials(), make_trials(seed=1)
    with pytest.warns(UserWarning, match="same run and onsets"):
        PairedTrials.concatenate([a, b])
    b.metadata["run"] += 3
    assert PairedTrials.concatenate([a, b]).metadata["run"].nunique() == 6
