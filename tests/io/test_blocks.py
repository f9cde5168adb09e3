"""Trials within blocks and labelled runs, and runs that differ in rate."""

import mne
import numpy as np
import pandas as pd
import pytest

from skbimod import PairedTrials, pair_recordings, sliding_windows
from skbimod._io.pairing import block_steps, find_damage

LENGTHS = np.array([30, 8, 25, 12, 6, 19.0])
STARTS = 5 + np.r_[0, np.cumsum(LENGTHS + 2)[:-1]]
CODES = list("121221")
EVENTS = {"a": "1", "b": "2"}
PLAIN = {"eeg_band": (None, None), "fnirs_band": (None, None)}


def record(side="eeg", onsets=(), durations=0, markers=(), seconds=125, sfreq=None, lag=0.0):
    """Record noise on a clock that is ``lag`` ahead. The first channel tells the true time."""
    names, kinds, rate = {
        "eeg": (["C3", "C4"], "eeg", 100),
        "fnirs": (["S1_D1 hbo", "S1_D1 hbr"], ["hbo", "hbr"], 10),
    }[side]
    times = np.arange(round(seconds * (sfreq or rate))) / (sfreq or rate)
    data = np.array([times - lag, np.random.default_rng(0).normal(0, 10, len(times))]) * 1e-7
    raw = mne.io.RawArray(data, mne.create_info(names, sfreq or rate, kinds), verbose="error")
    return raw.set_annotations(mne.Annotations(np.add(onsets, lag), durations, list(markers)))


def pair(eeg, fnirs=None, events=EVENTS, **options):
    defaults = {"eeg_window": (0, 4), "fnirs_window": (0, 2), "preprocessing": PLAIN}
    kinds = {"C3": "eeg"} | ({"S1_D1 hbo": "hbo"} if fnirs else {})  # or they are taken for clocks
    return pair_recordings(eeg, fnirs, events, channel_types=kinds, **defaults | options)


def true_times(signals):
    return signals.data[:, 0] * 1e7


def with_stops(side, stops=CODES, **options):
    return record(side, np.r_[STARTS, STARTS + LENGTHS], 0, [*CODES, *stops], **options)


def test_the_steps_are_all_those_whose_window_is_inside_the_block():
    random = np.random.default_rng(0)
    for duration, start, length, every in random.integers(1, 60, (200, 4)):
        window = start - 30, start - 30 + length
        inside = [
            s for s in range(0, 200, every) if s + window[0] >= 0 and s + window[1] <= duration
        ]
        steps = block_steps(duration / 10, np.divide(window, 10), every / 10)
        np.testing.assert_allclose(steps * 10, inside)


TABLE = pd.DataFrame({"onset": STARTS, "duration": LENGTHS, "trial_type": CODES})
WAYS = {
    "durations": lambda: (
        record("eeg", STARTS, LENGTHS, CODES),
        record("fnirs", STARTS, 0, CODES, lag=3),
        {},
    ),
    "in the fNIRS": lambda: (
        record("eeg", STARTS, 0.01, CODES),
        record("fnirs", STARTS, LENGTHS, CODES, lag=3),
        {},
    ),
    "table": lambda: (record(), record("fnirs", lag=3), {"eeg_events": TABLE, "offset": 3}),
    "one code": lambda: (with_stops("eeg"), with_stops("fnirs", lag=3), {"stop_markers": True}),
    "table of ends": lambda: (
        record(),
        record("fnirs", lag=3),
        {
            "eeg_events": pd.DataFrame({"start": STARTS, "end": STARTS + LENGTHS, "label": CODES}),
            "offset": 3,
        },
    ),
    "named stop": lambda: (
        with_stops("eeg", ["end"] * 6),
        record("fnirs", STARTS, 0, CODES, lag=3),
        {},
    ),
}


@pytest.mark.parametrize("way", WAYS)
def test_every_divides_blocks_however_their_end_is_given(way):
    eeg, fnirs, options = WAYS[way]()
    X, y = pair(eeg, fnirs, every=4, **options)
    blocks = np.repeat(np.arange(6), (LENGTHS // 4).astype(int))
    onsets = np.concatenate(
        [s + 4 * np.arange(n // 4) for s, n in zip(STARTS, LENGTHS, strict=True)]
    )
    assert X.metadata["block"].tolist() == blocks.tolist()
    assert X.metadata["trial"].is_unique
    assert y.tolist() == ["ab"[int(CODES[block]) - 1] for block in blocks]
    for signals in (X.eeg, X.fnirs):
        np.testing.assert_allclose(true_times(signals)[:, 0], onsets, atol=1e-6)


def test_stops_that_one_device_has_end_the_blocks_of_both():
    starts, codes = 5 + np.cumsum([0, 17, 21, 16, 19, 23]), list("122112")
    eeg = record("eeg", starts, 0, codes)
    fnirs = record("fnirs", np.r_[starts, starts + 12], 0, codes * 2, lag=3)
    X, _ = pair(eeg, fnirs, every=4, offset=3)
    np.testing.assert_allclose(X.metadata["onset"], np.add.outer(starts, [0, 4, 8]).ravel())


def test_a_named_stop_may_coincide_with_the_next_start():
    X, _ = pair(record("eeg", [5, 14, 14, 26], 0, ["1", "2", "end", "end"]), every=4)
    assert X.metadata["onset"].tolist() == [5, 9, 14, 18, 22]


@pytest.mark.parametrize(
    ("stop", "onsets", "names", "duration"),
    [
        ("9", np.r_[STARTS + 1, STARTS + 2], ["key"] * 12, 0),
        ("9", [7], ["key"], 0),
        ("9", [122], ["9"], 0),
        ("block_end", STARTS + 5, ["answer"] * 6, 0),
        ("9", [], [], 1),
        ("end", np.r_[STARTS + LENGTHS + 0.5, STARTS + LENGTHS + 1], ["3"] * 6 + ["end"] * 6, 0),
    ],
)
@pytest.mark.filterwarnings("ignore:Marker .*end. was taken")
def test_a_named_stop_is_found_among_other_markers(stop, onsets, names, duration):
    onsets, names = np.r_[STARTS, STARTS + LENGTHS, onsets], [*CODES, *[stop] * 6, *names]
    X, _ = pair(record("eeg", onsets, duration, names), every=4, stop_markers=False)
    assert X.metadata.groupby("block").size().tolist() == (LENGTHS // 4).tolist()


def test_a_lost_stop_costs_one_block_and_a_doubtful_one_is_named():
    eeg = with_stops("eeg", ["9"] * 6)
    eeg.annotations.delete(1)
    eeg.annotations.append(STARTS + LENGTHS + 1, 0, "8")
    with pytest.warns(UserWarning, match=r"no stop marker \(1\).*'9' was taken.*ends at '8'"):
        X, _ = pair(eeg, every=4)
    assert X.metadata.groupby("block").size().tolist() == (LENGTHS[1:] // 4).tolist()


def test_no_window_takes_the_next_block_even_if_the_durations_say_so():
    eeg = record("eeg", STARTS, 30, CODES, seconds=130)
    X, _ = pair(eeg, every=1, eeg_window=(-1, 3))
    blocks = np.searchsorted(STARTS, true_times(X.eeg) + 1e-6) - 1
    assert (blocks == X.metadata["block"].to_numpy()[:, None]).all()


def test_a_shift_moves_the_start_of_a_block_or_makes_one_for_rest():
    eeg = record("eeg", [20, 70], 16, "11")
    events = {"before": "1", "task": "1", "after": "1"}
    X, _ = pair(eeg, events=events, shifts={"before": -9, "task": 5, "after": 20}, every=4)
    first = X.metadata.query("onset < 60").groupby("label")["onset"].agg(list).to_dict()
    assert first == {"before": [11, 15], "task": [25, 29], "after": [40, 44, 48, 52]}


def test_a_block_that_holds_no_window_is_reported():
    with pytest.warns(UserWarning, match="inside its block of 6 s"):
        X, _ = pair(record("eeg", STARTS, LENGTHS, CODES), every=7, eeg_window=(0, 7))
    assert X.metadata.groupby("block")["onset"].min().tolist() == np.delete(STARTS, 4).tolist()


def test_windows_of_two_classes_that_share_fnirs_samples_are_reported():
    eeg, fnirs, _ = WAYS["durations"]()
    with pytest.warns(UserWarning, match="fNIRS windows of 'b' and 'a' overlap"):
        pair(eeg, fnirs, every=4, fnirs_window=(0, 8))


def test_whole_trials_that_run_into_another_class_say_where_it_starts(tmp_path):
    with pytest.warns(UserWarning, match="window of 2 trial.* runs on into another class"):
        X, _ = pair(record("eeg", STARTS, LENGTHS, CODES), eeg_window=(0, 20))
    X.save(tmp_path / "trials.npz")
    room = PairedTrials.load(tmp_path / "trials.npz").metadata["next_block"]
    assert room.tolist() == [np.inf, 10, np.inf, np.inf, 8, np.inf]


@pytest.mark.parametrize(
    ("options", "onsets"),
    [
        ({"every": 8}, [0, 8, 16]),
        ({}, [0, 4, 8, 12, 16]),
        ({"every": 4, "eeg_window": (-1, 4)}, [4, 8, 12, 16]),
    ],
)
def test_a_labelled_run_is_one_block(options, onsets):
    runs = [record(seconds=20), record(seconds=23).crop(3)]
    X, y = pair(runs, events=None, labels=["rest", "task"], **options)
    assert X.metadata["onset"].tolist() == onsets * 2
    assert y.tolist() == np.repeat(["rest", "task"], len(onsets)).tolist()
    assert X.metadata["block"].tolist() == (X.metadata["run"] - 1).tolist()


def test_labelled_runs_join_their_clocks_by_pulses_or_an_offset_or_say_that_they_cannot():
    pulses = [2, 50], 0, ["start", "end"]
    for markers, options in [(pulses, {}), ((), {"offset": 7})]:
        eeg, fnirs = record("eeg", *markers), record("fnirs", *markers, lag=7, seconds=60)
        X, _ = pair(eeg, fnirs, None, labels="rest", every=10, **options)
        np.testing.assert_allclose(true_times(X.fnirs)[:, 0], np.arange(0, 51, 10), atol=1e-6)
    with pytest.warns(UserWarning, match="taken to start together"):
        X, _ = pair(eeg, fnirs, None, labels="rest", every=10)
    assert X.metadata["onset"].equals(X.metadata["fnirs_onset"])


def test_a_single_pulse_joins_the_clocks_of_a_labelled_run_with_a_warning():
    eeg, fnirs = record("eeg", [2], 0, ["S 1"]), record("fnirs", [2], 0, ["start"], lag=7)
    with pytest.warns(UserWarning, match="one event, at offset=7.000"):
        X, y = pair(eeg, fnirs, None, labels=range(1), every=50)
    np.testing.assert_allclose(true_times(X.fnirs)[:, 0], [0, 50, 100], atol=1e-6)
    assert y.tolist() == [0, 0, 0]


def test_one_recording_cannot_give_the_same_samples_to_two_labels():
    eegs, fnirs = [record(seconds=30), record(seconds=30)], record("fnirs")
    with pytest.raises(ValueError, match="one `offset` per run"):
        pair(eegs, fnirs, None, labels=["a", "b"])
    X, _ = pair(eegs, fnirs, None, labels=["a", "b"], offset=[0, 60], every=20)
    assert X.metadata["fnirs_onset"].tolist() == [0, 20, 60, 80]


def test_a_break_costs_a_labelled_run_one_trial_and_a_block_its_remainder():
    eeg = record("eeg", [0, 10], [24, 0], ["1", "BAD boundary"], seconds=24)
    with pytest.warns(UserWarning, match="crosses a break"):
        whole, block = pair(eeg, events=None, labels="a"), pair(eeg, events={"a": 1}, every=4)
    assert whole[0].metadata["onset"].tolist() == [0, 4, 12, 16, 20]
    assert block[0].metadata["onset"].tolist() == [0, 4]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"every": 4}, "no duration and no stop marker"),
        ({"every": 0}, "`every` must be"),
        ({"labels": "a"}, "Leave out `events`"),
        ({"events": None}, "`events`, or by run in `labels`"),
        ({"events": None, "labels": ["a", "b"]}, "2 entries for 1 runs"),
        ({"events": None, "labels": [None]}, "must name the class"),
        ({"events": None, "labels": "a", "eeg_window": (0, 200)}, "No trial fits"),
    ],
)
def test_mistakes_are_named(options, message):
    stimuli = np.r_[STARTS, STARTS + 1, STARTS + 2], 0, CODES + ["letter"] * 12
    with pytest.raises(ValueError, match=message):
        pair(record("eeg", *stimuli), **options)


@pytest.mark.parametrize("rates", [(500, 128), (128, 160)])
def test_runs_are_brought_to_the_lowest_rate_without_aliasing(rates):
    def waves(sfreq):
        raw = record(seconds=9, sfreq=sfreq)
        raw[0, :] = 1e-5 * np.sin(2 * np.pi * 21 * raw.times)
        raw[1, :] = 1e-5 * np.sin(2 * np.pi * 75 * raw.times + 1)
        return raw

    with pytest.warns(UserWarning, match="resampled to the lowest rate"):
        X, _ = pair(list(map(waves, rates)), events=None, labels=["a", "b"])
    assert X.eeg.sfreq == 128
    errors = np.abs(X.eeg.data[:, 0] * 1e5 - np.sin(42 * np.pi * X.eeg.times))
    assert errors.max() < 0.1
    assert errors[:, 10:-10].max() < 0.01
    resampled = X.eeg.data[X.metadata["run"] == 1 + np.argmax(rates), 1]
    assert np.median(np.abs(resampled)) < 1e-7


def test_a_trial_is_judged_by_its_own_samples():
    live, names = np.random.default_rng(0).normal(0, 1e-5, (2, 50)), ["C3", "C4"]
    reasons = [
        fault and fault.reason
        for gains in ([1, 1], [1, 0], [0, 0], [1, np.nan], [1, 100])
        for fault in [find_damage("eeg", live * np.c_[gains], names, 1e-3)]
    ]
    assert reasons == [None, None, "flat_trial", "invalid_samples", "amplitude_limit"]


def test_sliding_windows_stop_where_another_class_starts():
    with pytest.warns(UserWarning, match="runs on into another class"):
        X, y = pair(record("eeg", STARTS, LENGTHS, CODES), eeg_window=(0, 20))
    windows, labels = sliding_windows(X, y, length=2)
    blocks = np.searchsorted(STARTS, true_times(windows.eeg) + 1e-6) - 1
    assert (np.array(list("ababba"))[blocks] == labels[:, None]).all()
    assert np.bincount(windows.metadata["trial"]).tolist() == [10, 5, 10, 10, 4, 10]
    assert "left out 11 windows" in windows.log["detail"].iloc[-1]
