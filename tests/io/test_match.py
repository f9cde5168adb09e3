import contextlib
import itertools

import mne
import numpy as np
import pytest

from skbimod import match_markers
from skbimod._io.sync._search import quantile


def random_case(seed):
    """Two devices' onsets, labels and true trial numbers (-1 for a stray), and their clock."""
    rng = np.random.default_rng(seed)
    n_trials, n_classes = rng.integers(15, 80), rng.integers(2, 5)
    times = np.cumsum(rng.uniform(5, 20) + rng.uniform(0, rng.choice([0, 2, 8]), n_trials))
    labels = rng.integers(n_classes, size=n_trials)
    offset, drift = rng.uniform(-600, 600), rng.uniform(-5e-4, 5e-4)
    sides = []
    for shift, slope, rate in ((0, 1, 1000), (offset, 1 + drift, rng.choice([2, 5, 10]))):
        trials = rng.permutation(n_trials)[int(rng.uniform(0, 0.2) * n_trials) :]
        jitter = (
            rng.normal(0, 0.1, len(trials)) if seed % 2 else rng.uniform(-0.1, 0.1, len(trials))
        )
        onsets = times[trials] + jitter
        doubled = rng.choice(len(trials), rng.integers(4), replace=False)
        strays = rng.uniform(0, times[-1], rng.integers(5))
        # No method can tell a trial's marker from a stray within its jitter.
        strays = strays[np.abs(strays[:, None] - times).min(axis=1) > 1]
        onsets = np.r_[onsets, onsets[doubled] + rng.uniform(0.005, 0.3, len(doubled)), strays]
        trials = np.r_[trials, trials[doubled]]
        sides.append(
            (
                np.round((shift + slope * onsets) * rate) / rate,
                np.r_[labels[trials], rng.integers(n_classes, size=len(strays))],
                np.r_[trials, np.full(len(strays), -1)],
            )
        )
    return *sides, times, offset + (1 + drift) * times


@pytest.mark.filterwarnings("ignore:One clock seems to jump")
def test_damaged_cases_give_no_wrong_pair():
    shares = []
    for seed in range(400):
        eeg, fnirs, times, true_times = random_case(seed)
        try:
            match = match_markers(*eeg[:2], *fnirs[:2])
        except ValueError:
            continue
        ours, theirs = eeg[2][match.pairs[:, 0]], fnirs[2][match.pairs[:, 1]]
        assert (ours == theirs).all(), seed
        real = ours[ours >= 0]  # two strays may coincide, and then look like any trial
        assert len(set(real)) == len(real) >= len(ours) - 1, seed
        assert np.abs(match.to_fnirs(times) - true_times).max() < 0.4, seed
        shares.append(len(real) / len((set(eeg[2]) & set(fnirs[2])) - {-1}))
    assert len(shares) >= 394
    assert np.mean(shares) > 0.97


def test_exact_markers_give_the_exact_clock(lab):
    fnirs = -321.5 + 1.0004 * lab.onsets
    match = match_markers(lab.onsets, lab.codes, fnirs[::-1], lab.codes[::-1])
    assert (match.offset, match.drift_ppm) == pytest.approx((-321.5, 400))
    assert match.pairs.tolist() == [[row, 9 - row] for row in range(10)]
    np.testing.assert_allclose(match.residuals, 0, atol=1e-9)
    np.testing.assert_allclose(match.to_eeg(fnirs), lab.onsets)
    assert "10 pairs" in repr(match)


def test_lists_shifted_by_one_trial_are_not_paired_by_row(lab):
    match = match_markers(lab.onsets[:-1], lab.codes[:-1], lab.onsets[1:] + 7, lab.codes[1:])
    assert match.pairs.tolist() == [[row + 1, row] for row in range(8)]


@pytest.mark.parametrize("n_classes", [1, 2, 3, 4])
@pytest.mark.parametrize("n_trials", [8, 24, 200])
def test_a_repeating_pattern_needs_all_its_markers_or_an_offset(n_trials, n_classes):
    times, labels = 10.0 * np.arange(n_trials), np.arange(n_trials) % n_classes
    with pytest.warns(UserWarning, match="shifted by whole trials.*`offset`"):
        assert match_markers(times, labels, times + 33, labels).offset == pytest.approx(33)
    if n_trials < 3 * n_classes:
        return
    for lost in (0, n_trials // 2, n_trials - 1):
        damaged = np.delete(times, lost) + 33, np.delete(labels, lost)
        with pytest.raises(ValueError, match=r"ambiguous.*Pass `offset`"):
            match_markers(times, labels, *damaged)
        match = match_markers(times, labels, *damaged, offset=31)
        assert match.offset == pytest.approx(33)
        assert len(match.pairs) == n_trials - 1


@pytest.mark.parametrize("block", [1, 2, 5, 20])
def test_damaged_patterns_are_right_with_an_offset_and_never_wrong_without(block):
    times, labels = 10.0 * np.arange(40), np.arange(40) // block % 2
    unaided = []
    for seed in range(25):
        rng = np.random.default_rng(seed)
        eeg, fnirs = (np.sort(rng.permutation(40)[rng.integers(1, 9) :]) for _ in range(2))
        markers = times[eeg], labels[eeg], times[fnirs] + 77, labels[fnirs]
        ours, theirs = match_markers(*markers, offset=76).pairs.T
        assert eeg[ours].tolist() == fnirs[theirs].tolist() == np.intersect1d(eeg, fnirs).tolist()
        with contextlib.suppress(ValueError):
            unaided.append(match_markers(*markers).offset)
    assert unaided == pytest.approx([77] * len(unaided))
    # Only two long blocks do not repeat. Regression pin: 15 of those 25 are matched.
    assert len(unaided) >= 12 if block == 20 else not unaided


def test_slight_jitter_of_the_intervals_settles_a_repeating_pattern():
    times = np.cumsum(np.random.default_rng(0).uniform(9.8, 10.2, 30))
    labels = np.arange(30) % 2
    assert match_markers(times, labels, times[1:] + 5, labels[1:]).offset == pytest.approx(5)


def test_evenly_spaced_blocks_are_matched_by_their_edges():
    times, labels = 8.0 * np.arange(40), np.arange(40) // 10 % 2
    match = match_markers(times, labels, np.delete(times, [0, 14]) + 3, np.delete(labels, [0, 14]))
    assert match.offset == pytest.approx(3)


def test_other_sessions_are_refused():
    for seed in range(200):
        rng = np.random.default_rng(seed)
        n_trials, spread = rng.integers(20, 60), rng.choice([0, 4, 8])
        times = np.cumsum(rng.uniform(10, 10 + spread, (2, n_trials)), axis=1)
        labels = rng.integers(2, size=(2, n_trials))
        with pytest.raises(ValueError, match=r"do not match|ambiguous"):
            match_markers(times[0], labels[0], times[1], labels[1])


def test_real_runs_match_themselves_and_no_other(data_dir):
    runs = []
    for path in sorted(data_dir.glob("eegmmidb/*/*.edf")):
        notes = mne.read_annotations(path)
        labels = np.array(notes.description.tolist())
        runs.append((notes.onset[labels != "T0"], labels[labels != "T0"]))
    rng = np.random.default_rng(0)
    solved = 0
    for times, labels in runs:
        kept = rng.permutation(15)[3:]
        damaged = np.round(5 * times[kept] + 100) / 5, labels[kept]
        with contextlib.suppress(ValueError):  # some label orders nearly alternate
            match = match_markers(times, labels, *damaged)
            assert match.pairs.tolist() == sorted([row, n] for n, row in enumerate(kept))
            solved += 1
    assert solved >= len(runs) - 2
    for ours, theirs in itertools.combinations(runs, 2):
        with pytest.raises(ValueError, match=r"do not match|ambiguous"):
            match_markers(*ours, *theirs)


def test_the_first_of_a_double_is_paired_unless_only_the_second_fits(lab):
    onsets = np.r_[lab.onsets, lab.onsets[2] + 0.03, lab.onsets[5] - 0.3] + 20
    match = match_markers(lab.onsets, lab.codes, onsets, np.r_[lab.codes, lab.codes[[2, 5]]])
    assert match.pairs[:, 1].tolist() == list(range(10))


def test_ten_thousand_markers_whose_drift_exceeds_their_spacing():
    rng = np.random.default_rng(0)
    times, labels = np.cumsum(rng.uniform(4, 6, 10_000)), rng.integers(2, size=10_000)
    kept = np.flatnonzero(rng.random(10_000) > 0.2)
    match = match_markers(times, labels, 600 + 1.0005 * times[kept], labels[kept])
    np.testing.assert_array_equal(match.pairs[:, 0], kept)


def test_a_short_recording_is_found_within_a_long_one():
    rng = np.random.default_rng(0)
    times, labels = np.cumsum(rng.uniform(4, 9, 900)), rng.integers(2, size=900)
    match = match_markers(times, labels, times[100:130] - 500, labels[100:130])
    assert match.pairs[:, 0].tolist() == list(range(100, 130))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"eeg_labels": [1, 2]}, "one length"),
        ({"fnirs_onsets": [1, np.nan, 3]}, "NaN"),
        ({"fnirs_onsets": [], "fnirs_labels": []}, "0 markers"),
        ({"eeg_onsets": np.arange(100_001), "eeg_labels": np.ones(100_001)}, "100,000"),
        ({"fnirs_labels": ["a", "b", "a"]}, "same labels"),
        ({"offset": 300}, "offset=300"),
        ({"offset": "soon"}, "`offset` must be"),
        ({"tolerance": 0}, "`tolerance` must be"),
    ],
)
def test_bad_input_is_named(change, message):
    given = {"eeg_onsets": [0, 9, 21], "fnirs_onsets": [5, 14, 26]}
    given |= {"eeg_labels": [1, 2, 1], "fnirs_labels": [1, 2, 1]}
    with pytest.raises(ValueError, match=message):
        match_markers(**given | change)


def test_the_quick_quantile_equals_that_of_numpy():
    rng = np.random.default_rng(0)
    for size, share in itertools.product([1, 2, 5, 40], [0, 0.05, 0.25, 0.8, 1]):
        values = rng.normal(size=size)
        assert quantile(values, share) == pytest.approx(np.quantile(values, share), abs=1e-12)
