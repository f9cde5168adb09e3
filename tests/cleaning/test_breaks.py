import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from skbimod import Preprocessing
from skbimod._cleaning import Break, clean_eeg, clean_fnirs, continuous_spans, find_breaks
from skbimod.datasets import simulate_recordings

SETTINGS = Preprocessing(eeg_band=(1, 40), eeg_notch=50, fnirs_tddr=True)


@pytest.fixture(scope="module")
def recordings():
    options = {"n_trials": 4, "n_runs": 1, "n_eeg_channels": 6, "eeg_sfreq": 125}
    eeg, fnirs = simulate_recordings(random_state=0, **options)[:2]
    return {"eeg": eeg[0], "fnirs": mne.preprocessing.nirs.optical_density(fnirs[0])}


def mark(raw, description, start, n_samples=0):
    sfreq = raw.info["sfreq"]
    raw.annotations.append(raw.first_time + start / sfreq, n_samples / sfreq, description)


def test_every_tools_mark_is_found():
    info = mne.create_info(1, 100, "eeg")
    raw = mne.io.RawArray(np.zeros((1, 1000)), info, first_samp=77, verbose="error")
    mark(raw, "New Segment/", 0)
    mark(raw, "New Segment/", 100)
    mark(raw, "boundary", 199.5, 5000)  # EEGLAB: between two samples, with the length removed
    mark(raw, "BAD boundary", 300)
    mark(raw, "EDGE boundary", 300)
    mark(raw, "BAD_ACQ_SKIP", 400, 50)
    mark(raw, "BAD_gap", 440, 60)
    mark(raw, "BAD_blink", 600, 50)
    mark(raw, "boundary task", 700)
    breaks = find_breaks(raw)
    assert breaks == [(100, 100), (200, 200), (300, 300), (400, 450), (440, 500)]
    assert continuous_spans(breaks, 1000)[-2:] == [slice(300, 400), slice(500, 1000)]
    assert [Break(3, 3).may_jump, Break(3, 4).may_jump] == [True, False]


@pytest.mark.parametrize(("modality", "clean"), [("eeg", clean_eeg), ("fnirs", clean_fnirs)])
def test_each_segment_is_cleaned_as_if_it_were_alone(recordings, modality, clean):
    raw = recordings[modality].copy().crop(2).pick([0, 1])
    rng = np.random.default_rng(0)
    cuts = np.sort(rng.choice(np.arange(20, raw.n_times - 20, 20), 5, replace=False))
    for start in [*cuts[1:], cuts[1] + 1, cuts[1] + 3]:
        mark(raw, "boundary", start)
        raw[:, start:] = raw.get_data(start=start) + 0.01
    mark(raw, "BAD_ACQ_SKIP", cuts[0], 10)
    raw[:, cuts[0] : cuts[0] + 10] = np.nan
    cleaned = clean(raw, SETTINGS)
    warned = [entry.reason for entry in cleaned.log if entry.kind == "warning"]
    assert warned == {"eeg": [], "fnirs": ["short_segments"]}[modality]
    assert np.isfinite(cleaned.raw.get_data()).all()
    assert find_breaks(cleaned.raw) == find_breaks(raw)
    for span in continuous_spans(find_breaks(raw), raw.n_times):
        if span.stop - span.start > 2:
            alone = mne.io.RawArray(raw.get_data()[:, span], raw.info, verbose="error")
            expected = clean(alone, SETTINGS).raw.get_data()
            assert_allclose(cleaned.raw.get_data()[:, span], expected, atol=1e-15)


@pytest.mark.parametrize(
    ("modality", "clean", "settings"),
    [
        ("eeg", clean_eeg, Preprocessing(eeg_eog_regression=True)),
        ("eeg", clean_eeg, Preprocessing(eeg_notch=50)),
        ("eeg", clean_eeg, Preprocessing(eeg_ica=True)),
        ("fnirs", clean_fnirs, Preprocessing()),
    ],
)
def test_a_jump_at_a_break_changes_nothing_but_the_level(recordings, modality, clean, settings):
    level = recordings[modality].copy().crop(0, 30)
    join = level.n_times - round(3 * level.info["sfreq"])
    mark(level, "BAD boundary", join)
    jumped = level.copy()
    jumped[:, join:] = level.get_data(start=join) + 0.01 * np.arange(len(level.ch_names))[:, None]
    expected, got = (clean(raw, settings).raw.get_data() for raw in (level, jumped))
    for difference in np.split(got - expected, [join], axis=1):
        assert np.ptp(difference, axis=1).max() < 1e-6 * expected.std()
