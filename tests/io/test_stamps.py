"""Time stamps with jitter, gaps and jumps. Each sample holds its own true time."""

from pathlib import Path

import mne
import numpy as np
import pytest

from skbimod._io.readers._stamps import from_stamps


def read(stamps, true=None, onsets=()):
    true = stamps if true is None else true
    markers = [(onset, 0.0, str(row)) for row, onset in enumerate(onsets)]
    return from_stamps(Path("run"), true[None], stamps, mne.create_info(1, 1.0, "eeg"), markers)


def spans(recording, name):
    notes = recording.raw.annotations
    return np.c_[notes.onset, notes.duration][notes.description == name]


def marked_values(recording):
    """Return the sample under each marker, by the marker's number."""
    raw, notes = recording.raw, recording.raw.annotations
    rows = raw.time_as_index(notes.onset, use_rounding=True).clip(0, raw.n_times - 1)
    values = raw.get_data()[0, rows]
    return {int(n): v for n, v in zip(notes.description, values, strict=True) if n.isdigit()}


def delivered(true, style, rng):
    """Return the stamps that a recorder gives to samples taken at these times."""
    period, chunks = true[1] - true[0], np.arange(len(true)) // 16
    if style == "jitter":
        return true + rng.normal(0, 0.3 * period, len(true))
    if style == "chunks share a stamp":
        return true[chunks * 16] + 7.5 * period
    if style == "chunks jitter":
        return true + rng.uniform(-0.02, 0.02, chunks[-1] + 1)[chunks]
    return true


STYLES = ["exact", "jitter", "chunks share a stamp", "chunks jitter"]


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("sfreq", [50, 500])
def test_uneven_delivery_is_no_break(style, sfreq):
    true = 1000 + np.arange(60 * sfreq) / sfreq
    recording = read(delivered(true, style, np.random.default_rng(0)), true)
    assert recording.raw.info["sfreq"] == pytest.approx(sfreq, rel=1e-3)
    assert len(recording.raw.annotations) == 0
    np.testing.assert_array_equal(recording.raw.get_data()[0], true)


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("seed", range(5))
def test_markers_stay_on_their_samples_whatever_is_lost(style, seed):
    rng, sfreq = np.random.default_rng(seed), 128
    lost = rng.choice([0.5, 3, 20, 100, 5000], 6)
    rows = np.sort(rng.choice(np.arange(1, 80), 6, replace=False)) * 192
    delays = np.cumsum(np.bincount(rows, lost, 120 * sfreq))
    steady = np.arange(120 * sfreq) / sfreq
    true = steady + delays
    onsets = true[np.arange(96, len(true), 192)]
    recording = read(delivered(steady, style, rng) + delays, true, onsets)
    assert list(marked_values(recording).values()) == pytest.approx(onsets, abs=0.03)
    assert len(spans(recording, "BAD boundary")) == (lost > 60).sum()
    assert spans(recording, "BAD_gap")[:, 1] == pytest.approx(lost[lost < 60], abs=0.06)


@pytest.mark.parametrize(("sfreq", "every", "n_lost"), [(10, 20, 8), (10, 12, 2), (250, 100, 25)])
def test_frequent_dropouts_are_all_marked(sfreq, every, n_lost):
    samples = np.arange(50 * every)
    recording = read(samples[samples % every < every - n_lost] / sfreq)
    assert recording.raw.info["sfreq"] == pytest.approx(sfreq)
    assert len(spans(recording, "BAD_gap")) == 49


def test_single_lost_samples_are_bridged_at_the_true_rate():
    samples = np.arange(1000)
    recording = read(samples[samples % 25 != 12] / 10)
    assert (recording.raw.info["sfreq"], recording.raw.n_times) == (pytest.approx(10), 1000)
    assert [entry.reason for entry in recording.log] == ["steady_rate"]


def test_filler_never_outweighs_the_signal():
    samples = np.arange(2000)
    recording = read(samples / 100 + samples // 100 * 9)
    assert recording.raw.n_times <= 4000
    assert (len(spans(recording, "BAD_gap")), len(spans(recording, "BAD boundary"))) == (2, 17)


@pytest.mark.parametrize("row", [2, 1500, 2998])
def test_a_long_pause_is_cut_out(row):
    stamps = np.arange(3000) / 10 + 1e6 * (np.arange(3000) >= row)
    recording = read(stamps, onsets=[stamps[1], 5e5, stamps[-1]])
    assert recording.raw.n_times == 3000
    np.testing.assert_allclose(spans(recording, "BAD boundary"), [[row / 10, 0]])
    assert marked_values(recording) == {0: stamps[1], 2: stamps[-1]}
    np.testing.assert_allclose(recording.raw_times([5e5, stamps[-1]]), [np.nan, 299.9])
    assert {"stamps_jump", "markers_outside"} <= {entry.reason for entry in recording.log}


@pytest.mark.parametrize("step", [0.2, 0.8, 25])
def test_a_step_back_is_a_break_and_its_ambiguous_markers_go(step):
    stamps = np.arange(12_000) / 100 - step * (np.arange(12_000) >= 6000)
    recording = read(stamps, onsets=[10, 59.9, 70])
    np.testing.assert_allclose(spans(recording, "BAD boundary"), [[60, 0]], atol=1e-6)
    assert marked_values(recording) == pytest.approx({0: 10, 2: 70})
    warnings = [entry.reason for entry in recording.log if entry.kind == "warning"]
    assert warnings == ["stamps_jump", "markers_ambiguous"]


@pytest.mark.parametrize("row", [0, 3000, 5999])
@pytest.mark.parametrize("stray", [0.0, 1e9])
def test_one_stray_stamp_moves_no_marker(stray, row):
    true = 1000 + np.arange(6000) / 100
    recording = read(np.where(np.arange(6000) == row, stray, true), true, [1010, 1050])
    assert marked_values(recording) == pytest.approx({0: 1010, 1: 1050})
    assert recording.raw.n_times == 6000


@pytest.mark.parametrize("stall", [0.3, 3])
def test_samples_that_arrive_late_are_no_gap(stall):
    true = np.arange(12_000) / 100
    late = (true >= 50) & (true < 50 + stall)
    recording = read(np.where(late, 50 + stall, true), true, [20, 70])
    assert marked_values(recording) == pytest.approx({0: 20, 1: 70}, abs=0.02)
    assert len(recording.raw.annotations) == 2


@pytest.mark.parametrize("stamps", [np.zeros(100), -np.arange(100.0), np.r_[np.nan, 1:100]])
def test_useless_stamps_are_refused(stamps):
    with pytest.raises(ValueError, match="missing or do not advance"):
        read(stamps)
