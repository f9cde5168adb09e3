import numpy as np
import pytest
from numpy.testing import assert_array_equal

from skbimod import PairedTrials, sliding_windows
from skbimod._trials import find_blocks


def test_windows_are_slices_of_their_trial(make_trials):
    X, y = make_trials()
    X, y = X[[8, 3]], y[[8, 3]]
    windows, labels = sliding_windows(X, y, 1, 0.5, fnirs_delay=2)
    assert windows.metadata["trial"].tolist() == [8] * 3 + [3] * 3
    assert windows.metadata["window_start"].tolist() == [0, 0.5, 1] * 2
    assert_array_equal(labels, np.repeat(y, 3))
    assert_array_equal(windows.eeg.data[4], X.eeg.data[1, :, 240:400])
    assert_array_equal(windows.fnirs.data[4], X.fnirs.data[1, :, 35:45])
    assert np.shares_memory(windows[4].eeg.data, X[1].eeg.data)


def test_concatenated_windows_stay_grouped_by_trial(make_trials):
    parts = [sliding_windows(*make_trials(seed=seed), 1)[0][10:] for seed in (0, 1)]
    joined = PairedTrials.concatenate(parts)
    assert_array_equal(joined.eeg.data, np.concatenate([part.eeg.data for part in parts]))
    assert joined.metadata["trial"].value_counts().tolist() == [2] * 62


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"length": 5}, "No window of 5 s fits"),
        ({"length": 0.01}, "0 fNIRS samples"),
        ({"length": 1, "stop": 4}, "outside the EEG trial"),
        ({"length": 1, "step": 0}, "must be positive"),
    ],
)
def test_bad_windows_are_named(make_trials, options, message):
    with pytest.raises(ValueError, match=message):
        sliding_windows(*make_trials(), **options)


def test_blocks_are_found_in_block_designs_only():
    one_run = np.zeros(60)
    blocked = np.repeat(list("abbaab"), 10)
    assert_array_equal(find_blocks(blocked, one_run), np.repeat([0, 1, 1, 2, 2, 3], 10))
    assert find_blocks(blocked, np.arange(60) // 20).max() == 5  # a block ends with its run
    rng = np.random.default_rng(0)
    assert sum(find_blocks(rng.permutation(blocked), one_run) is not None for _ in range(500)) <= 3


def test_windows_of_one_set_keep_their_trials_when_joined_again(make_trials):
    windows, _ = sliding_windows(*make_trials(), 1)
    joined = PairedTrials.concatenate([windows[::2], windows[1::2]])
    assert joined.metadata["trial"].tolist() == list(range(36)) * 2
