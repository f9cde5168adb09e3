"""The methods that steps are written with, against MNE's Epochs and NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skbimod import sliding_windows


def test_crop_and_pick_agree_with_mne(make_trials):
    X, _ = make_trials(6)
    epochs = X.eeg.to_epochs().crop(0.5, 1.5, include_tmax=False).pick(["Pz", "C3", "C4"])
    ours = X.eeg.crop((0.5, 1.5)).pick(["Pz", "C3", "C4"])
    assert_array_equal(ours.data, epochs.get_data())
    assert_allclose(ours.times, epochs.times)
    assert (ours.modality, ours.tstop) == ("eeg", 1.5)


def test_a_windows_baseline_is_its_trials(make_trials):
    X, y = make_trials(3)
    windows, _ = sliding_windows(X, y, length=1)
    assert_array_equal(windows.eeg.baseline((-1, 0)).data, X.eeg.data[:, :, :160].repeat(2, axis=0))


@pytest.mark.parametrize("chunk_size", [1, 5000, 10**9])
def test_map_does_not_depend_on_the_chunks(make_trials, chunk_size):
    eeg = make_trials(7)[0].eeg[[6, 0, 3, 3, 1]]
    assert_array_equal(eeg.map(np.abs, chunk_size=chunk_size), np.abs(eeg.data))


def test_replace_keeps_what_is_known_of_a_channel(make_trials):
    X, _ = make_trials(3)
    new = X.fnirs.replace(X.fnirs.data[:, :2, ::2], sfreq=5, ch_names=["S2_D2 hbr", "mean hbo"])
    assert (new.ch_types, new.sfreq, new.tmin, new.tstop) == (["hbr", "hbo"], 5, -1, 8)
    assert_array_equal(new.positions, [X.fnirs.positions[3], [np.nan] * 3])
    changed = X.replace({"fnirs": new})
    assert changed.modalities == ("fnirs",)
    assert changed.metadata.equals(X.metadata)
    with pytest.raises(ValueError, match="must be 'eeg' or 'fnirs'"):
        X.replace({"nirs": new})
