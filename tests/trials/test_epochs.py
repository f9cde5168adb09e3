import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skbimod import PairedTrials

ONSETS = np.array([5, 12, 22, 28, 39, 46, 57, 63])
CODES = np.array([1, 2, 2, 1, 1, 2, 1, 2])


def epochs(kind, sfreq, onsets=ONSETS, codes=CODES):
    """Cut Epochs from a signal whose value is the time."""
    info = mne.create_info(["C3" if kind == "eeg" else "S1_D1 hbo"], sfreq, kind)
    raw = mne.io.RawArray(1e-6 * np.arange(80 * sfreq)[None] / sfreq, info, verbose="error")
    events = np.column_stack([onsets * sfreq, 0 * codes, codes])
    return mne.Epochs(
        raw, events, {"left": 1, "right": 2}, 0, 1, None, preload=True, verbose="error"
    )


def test_equal_counts_of_different_trials_are_paired_by_identity():
    eeg, fnirs = epochs("eeg", 100).drop([1]), epochs("hbo", 10).drop([5])
    with pytest.warns(UserWarning, match="Dropped 2 trial"):
        X = PairedTrials.from_epochs(eeg, fnirs)
    kept = [0, 2, 3, 4, 6, 7]
    assert X.metadata["trial"].tolist() == kept
    assert_allclose(1e6 * X.eeg.data[:, 0, 0], ONSETS[kept])
    assert_allclose(1e6 * X.fnirs.data[:, 0, 0], ONSETS[kept])
    assert X.log[["modality", "item"]].to_numpy().tolist() == [["eeg", "1"], ["fnirs", "5"]]


def test_markers_that_are_no_trials_do_not_shift_the_pairing():
    eeg = epochs("eeg", 100, np.r_[1, ONSETS], np.r_[9, CODES])
    X = PairedTrials.from_epochs(eeg, epochs("hbo", 10))
    assert_allclose(X.eeg.data[:, 0, 0], X.fnirs.data[:, 0, 0])


@pytest.mark.parametrize(
    ("onsets", "codes", "message"),
    [
        (ONSETS[1:], CODES[1:], "cut from 8 trials"),
        (ONSETS, np.roll(CODES, 1), "different labels"),
        (np.r_[ONSETS[1:], 75], CODES, "intervals between trials differ"),
    ],
)
def test_other_trials_are_refused(onsets, codes, message):
    with pytest.raises(ValueError, match=message):
        PairedTrials.from_epochs(epochs("eeg", 100), epochs("hbo", 10, onsets, codes))


def test_round_trip_through_mne(make_trials):
    X, y = make_trials()
    eeg, fnirs = X.to_epochs(y)
    back = PairedTrials.from_epochs(eeg, fnirs[np.arange(36)[::-1]])
    for before, after in ((X.eeg, back.eeg), (X.fnirs, back.fnirs)):
        assert_array_equal(after.data, before.data)
        assert_allclose(after.times, before.times, atol=1e-12)
        assert_allclose(after.positions, before.positions)
        assert after.ch_types == before.ch_types
    assert_array_equal(back.metadata["label"], y)
    assert_array_equal(back.metadata["run"], X.metadata["run"])


def test_swapped_arguments_are_named():
    with pytest.raises(ValueError, match="no good EEG channel"):
        PairedTrials.from_epochs(epochs("hbo", 10), epochs("eeg", 100))


def test_onsets_survive_resampling():
    resampled = epochs("eeg", 100).resample(20, verbose="error")
    assert_allclose(PairedTrials.from_epochs(resampled).metadata["onset"], ONSETS)
    assert (
        "onset"
        not in PairedTrials.from_epochs(
            mne.EpochsArray(resampled.get_data(), resampled.info)
        ).metadata
    )


def test_a_channel_of_another_type_does_not_hide_the_short_channels():
    info = mne.create_info(["STI", "S1_D1 hbo", "S1_D2 hbo"], 10, ["stim", "hbo", "hbo"])
    for channel, distance in zip(info["chs"][1:], (0.03, 0.008), strict=True):
        channel["loc"][:9] = [0, 0, 0, 0, 0, 0, distance, 0, 0]
    data = np.random.default_rng(0).normal(0, 1e-6, (4, 3, 20))
    X = PairedTrials.from_epochs(fnirs=mne.EpochsArray(data, info, verbose="error"))
    assert list(X.auxiliary["short"].ch_names) == ["S1_D2 hbo"]
