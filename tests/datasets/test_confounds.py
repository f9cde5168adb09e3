import numpy as np
import pytest
from numpy.testing import assert_array_equal

from skbimod.datasets import simulate_recordings, simulate_trials

SMALL = {"n_trials": 12, "n_runs": 1, "n_eeg_channels": 20, "eeg_sfreq": 100, "random_state": 0}


@pytest.mark.parametrize(
    ("confound", "changed"),
    [
        ("eyes", {"eeg", "eog"}),
        ("muscle", {"eeg"}),
        ("scalp", {"fnirs", "short"}),
        ("before_cue", {"eeg"}),
        ("early_fnirs", {"fnirs"}),
    ],
)
def test_a_confound_adds_to_its_own_signals_and_leaves_the_noise(confound, changed):
    plain, once, twice = (
        X.signals | X.auxiliary
        for X, _ in (simulate_trials(**SMALL, confounds={confound: size}) for size in (0, 1, 2))
    )
    assert {name for name in plain if (plain[name].data != once[name].data).any()} == changed
    assert ("emg" in once) == (confound == "muscle")
    for name in changed:
        small, large = (np.std(each[name].data - plain[name].data) for each in (once, twice))
        assert 1.5 < large / small < 2.01


def test_the_sequence_mostly_alternates_and_keeps_the_class_sizes():
    _, y = simulate_trials(**SMALL | {"n_trials": 60, "n_eeg_channels": 1}, confounds="sequence")
    assert 0.7 < np.mean(y[1:] != y[:-1]) < 1
    assert np.sum(y == "left") == 30


def test_recordings_get_emg_channels_only_with_muscle():
    plain, tense = (simulate_recordings(**SMALL, confounds=c) for c in (None, ["muscle"]))
    assert tense[0][0].ch_names == [*plain[0][0].ch_names, "EMG1", "EMG2"]
    assert tense[0][0].get_channel_types()[-1] == "emg"
    assert_array_equal(plain[1][0].get_data(), tense[1][0].get_data())


@pytest.mark.parametrize(
    ("confounds", "message"), [("heart", "among eyes, .*'heart'"), ({"eyes": -1}, "from 0 to 100")]
)
def test_bad_confounds_are_named(confounds, message):
    with pytest.raises(ValueError, match=message):
        simulate_trials(confounds=confounds)
