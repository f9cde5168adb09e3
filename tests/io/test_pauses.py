"""A recording is paused, so that its clock jumps. No trial may be misplaced."""

import contextlib

import mne
import numpy as np
import pandas as pd
import pytest

from skbimod import match_markers, pair_recordings
from skbimod._io.sync import Device, MarkerScheme, list_trials
from skbimod._io.sync._markers import Breaks

EVENTS = {0: "0", 1: "1", 2: "2"}


def paused_run(seed):
    """Return both devices, the true onsets (NaN during the pause) and the labels of a run."""
    rng = np.random.default_rng(seed)
    n_trials = rng.integers(16, 40)
    times = 10 + np.cumsum(rng.uniform(8, 20) + rng.uniform(0, rng.choice([0, 2, 6]), n_trials))
    labels = rng.integers(rng.integers(2, 4), size=n_trials)
    position = [1, 2, n_trials - 2, n_trials - 1, *rng.integers(1, n_trials, 4)][seed % 8]
    start = rng.uniform(times[position - 1] + 0.5, times[position] - 0.5)
    length = rng.choice([rng.uniform(0.7, 3), rng.uniform(3, 60)])
    if seed % 3 or start + length > times[-1]:  # the experiment waits, so no marker is missed
        times[position:] += length
    paused, marked, loss = rng.integers(2), rng.random() < 0.3, rng.choice([0, 0.1])
    devices, truth = {}, []
    for side, (name, offset, rate) in enumerate([("eeg", 0, 1), ("fnirs", 33, 1.0002)]):
        own, breaks = times, Breaks()
        if side == paused:
            own = np.where(times < start, times, times - length)
            own[(times > start) & (times < start + length)] = np.nan
            breaks = Breaks(np.array([offset + rate * start]), np.zeros(1)) if marked else breaks
        truth.append(offset + rate * own)
        # Markers cannot tell a pause from a loss if the first or last one is lost as well.
        kept = np.r_[True, rng.random(n_trials - 2) >= loss, True] & np.isfinite(own)
        onsets = truth[-1] + rng.normal(0, 0.02, n_trials)
        markers = pd.DataFrame({"onset": onsets[kept], "marker": labels[kept].astype(str)})
        devices[name] = Device(markers, np.nanmax(truth[-1]) + 20, breaks)
    return devices, np.column_stack(truth), labels


def count_right(onsets, truth):
    """Return the true row of each pair of onsets, after checking that there is one."""
    errors = np.nan_to_num(np.abs(onsets[:, None] - truth).max(axis=2), nan=np.inf)
    assert errors.min(axis=1).max() < 0.5
    return errors.argmin(axis=1)


def test_a_pause_at_any_position_misplaces_no_trial():
    shares = []
    for seed in range(64):
        devices, truth, labels = paused_run(seed)
        with contextlib.suppress(ValueError):
            trials, _ = list_trials(
                devices, MarkerScheme.checked(EVENTS), [None, 33][seed % 5 == 0], 0.5
            )
            rows = count_right(trials[["eeg", "fnirs"]].to_numpy(dtype=float), truth)
            assert trials["code"].tolist() == labels[rows].tolist(), seed
            shares.append(len(set(rows)) / np.isfinite(truth).all(axis=1).sum())
    assert len(shares) >= 59  # regression pins
    assert np.mean(shares) > 0.8


def test_match_markers_keeps_to_one_side_of_a_jump_and_says_so():
    rng = np.random.default_rng(0)
    times, labels = np.cumsum(rng.uniform(10, 16, 30)), rng.integers(2, size=30)
    with pytest.warns(UserWarning, match="jump"):
        match = match_markers(times, labels, times + 20 - 7 * (np.arange(30) >= 12), labels)
    assert match.pairs.tolist() == [[row, row] for row in range(13, 30)]
    assert match.offset == pytest.approx(13)


def pair(lab, eeg, fnirs, **options):
    options = {"events": lab.events, "preprocessing": lab.plain} | options
    X, _ = pair_recordings(eeg, fnirs, **options)
    for signals in X.signals.values():
        np.testing.assert_allclose(lab.spikes(signals), 0, atol=1e-9)
    return X


def reasons(X):
    return X.log.query("kind == 'dropped trial'")["reason"].tolist()


@pytest.mark.parametrize(("after", "lost"), [(7, [6, 7]), (9, [8, 9]), (1, [0, 1])])
def test_the_trials_next_to_an_unmarked_jump_are_dropped(lab, after, lost):
    jumped = lab.onsets + 7 * (np.arange(10) >= after)
    with pytest.warns(UserWarning, match="One clock seems to jump"):
        X = pair(lab, lab.eeg(), lab.fnirs(onsets=jumped))
    assert X.metadata["onset"].tolist() == np.delete(lab.onsets, lost).tolist()
    assert reasons(X) == ["clock_jump"] * 2


@pytest.mark.parametrize("name", ["BAD boundary", "EDGE boundary", "boundary", "New Segment/"])
def test_a_marked_break_costs_only_the_trial_that_crosses_it(lab, name):
    fnirs = lab.fnirs(onsets=lab.onsets - 5 * (np.arange(10) >= 5), lost=[7])
    fnirs.annotations.append(88.0, 0, name)
    with pytest.warns(UserWarning, match="crosses a break in the fNIRS at 88.0 s"):
        X = pair(lab, lab.eeg(), fnirs)
    assert X.metadata["trial"].tolist() == [0, 1, 2, 3, 5, 6, 7, 8, 9]
    assert X.metadata["recovered"].tolist().count("fnirs") == 1


def test_no_trial_is_recovered_beyond_a_marked_break_without_markers(lab):
    fnirs = lab.fnirs(lost=[8, 9])
    fnirs.annotations.append(139.0, 0, "BAD boundary")
    for recording, offset in ((fnirs, None), (fnirs.copy(), 20)):
        if offset:
            recording.set_annotations(mne.Annotations([139.0], 0, ["BAD boundary"]))
        with pytest.warns(UserWarning, match="beyond a break"):
            X = pair(lab, lab.eeg(), recording, offset=offset)
        assert (len(X), reasons(X)) == (8, ["beyond_break"] * 2)


@pytest.mark.filterwarnings("error")
def test_filler_does_not_stop_the_clock(lab):
    fnirs = lab.fnirs(lost=[9])
    fnirs.annotations.append(152.0, 2, "BAD_ACQ_SKIP")
    assert len(pair(lab, lab.eeg(), fnirs)) == 10


def test_a_break_between_a_marker_and_its_window_drops_the_trial(lab):
    eeg = lab.eeg()
    eeg.annotations.append(19.5, 0, "BAD boundary")
    with pytest.warns(UserWarning, match="crosses a break"):
        X, _ = pair_recordings(eeg, None, lab.events, eeg_window=(1, 3))
    assert X.metadata["onset"].tolist() == np.delete(lab.onsets, 1).tolist()


def test_the_lengths_of_eeglab_boundaries_join_many_short_segments(lab):
    removed = np.array([2, 3, 1.5, 4, 2.5, 1, 3.5, 2, 3])
    onsets = lab.onsets - np.r_[0, np.cumsum(removed)]
    eeg = lab.eeg(onsets=onsets)
    eeg.annotations.append(onsets[:-1] + 6, removed, ["boundary"] * 9)
    assert len(pair(lab, eeg, lab.fnirs())) == 10


def test_a_pause_of_whole_periods_is_not_crossed_on_the_strength_of_the_offset():
    times, names = 10.0 * np.arange(1, 25), np.tile(["0", "1"], 12)
    kept = (times < 125) | (times > 145)
    fnirs = pd.DataFrame({"onset": (times - 20 * (times > 145))[kept] + 5, "marker": names[kept]})
    devices = {
        "eeg": Device(pd.DataFrame({"onset": times, "marker": names})),
        "fnirs": Device(fnirs, breaks=Breaks(np.array([130.0]), np.zeros(1))),
    }
    trials, _ = list_trials(devices, MarkerScheme.checked(EVENTS), 5, 0.5)
    assert trials["eeg"].tolist() == times[:12].tolist()


@pytest.mark.parametrize("after", [1, 19])
def test_a_pause_of_one_period_next_to_an_end_invents_no_trial(after):
    times, names = 20.0 * np.arange(1, 21), np.random.default_rng(0).choice(["0", "1"], 20)
    truth = np.column_stack([times + 20 * (np.arange(20) >= after), times + 5])
    devices = {
        side: Device(pd.DataFrame({"onset": onsets, "marker": names}))
        for side, onsets in zip(("eeg", "fnirs"), truth.T, strict=True)
    }
    trials, _ = list_trials(devices, MarkerScheme.checked(EVENTS), None, 0.5)
    assert len(count_right(trials[["eeg", "fnirs"]].to_numpy(dtype=float), truth)) == 18


def test_markers_that_stop_early_are_not_extended_into_a_shortened_recording(lab):
    with pytest.warns(UserWarning, match="recorded no marker"):
        X = pair(lab, lab.eeg(), lab.fnirs(lost=[7, 8, 9], seconds=145))
    assert reasons(X) == ["ended_early"] * 3
    with pytest.warns(UserWarning, match="wrong if that recording was paused"):
        assert len(pair(lab, lab.eeg(), lab.fnirs(lost=[7, 8, 9]))) == 10


def test_periodic_markers_ask_for_an_offset(lab):
    onsets, names = 10.0 + 14 * np.arange(10), np.tile(["1", "2"], 5)
    eeg = lab.eeg(onsets=onsets).set_annotations(mne.Annotations(onsets[2:], 0, names[2:]))
    fnirs = lab.fnirs(onsets=onsets).set_annotations(
        mne.Annotations(onsets[:-2] + 20, 0, names[2:])
    )
    with pytest.warns(UserWarning, match="shifted by whole trials.*`offset`"):
        pair_recordings(eeg, fnirs, {"a": 1, "b": 2}, preprocessing=lab.plain)
    with pytest.warns(UserWarning, match="extending the clock fit"):
        assert len(pair(lab, eeg, fnirs, events={"a": 1, "b": 2}, offset=20)) == 10
