"""Trigger pulses that are too small to see in a channel, but large enough to decode."""

import mne
import numpy as np
import pytest

from skbimod import pair_recordings

pytestmark = pytest.mark.filterwarnings("error")

STARTS = 200 + 600 * np.arange(30)
CODES = np.random.default_rng(0).permutation(np.tile([1, 2], 15))
EVENTS = {"left": "1", "right": "2"}
TIMES = np.arange(100) / 100


def recording(name, shape, heights=CODES, delay=0):
    """Return white noise, with a shape in units of its SD after each marker in one channel."""
    data = np.random.default_rng(1).normal(size=(4, 18_600))
    for start, height in zip(STARTS + delay, heights, strict=True):
        data[3, start : start + len(shape)] += height * np.array(shape)
    info = mne.create_info(["C3", "Cz", "C4", name], 100, "eeg")
    raw = mne.io.RawArray(data * 5e-6, info, verbose="error")
    return raw.set_annotations(mne.Annotations(STARTS / 100, 0, CODES.astype(str)))


@pytest.mark.parametrize(
    ("shape", "delay"), [([3], 0), ([20], 0), ([2] * 20, 0), ([0.8] * 300, 0), ([2] * 20, 150)]
)
def test_a_channel_with_an_odd_name_is_left_out(shape, delay):
    with pytest.warns(UserWarning, match="X5 may carry the trigger.*left out"):
        X, _ = pair_recordings(recording("X5", shape, delay=delay), None, EVENTS)
    assert list(X.eeg.ch_names) == ["C3", "Cz", "C4"]
    assert X.quality["kept"].tolist() == [True, True, True, False]


@pytest.mark.parametrize("shape", [[20], [2.5] * 20])
def test_an_electrode_is_kept_and_named(shape):
    raw = recording("Pz", shape)
    with pytest.warns(UserWarning, match="Pz may carry the trigger.*kept"):
        assert "Pz" in pair_recordings(raw, None, EVENTS)[0].eeg.ch_names
    assert "Pz" in pair_recordings(raw, None, EVENTS, channel_types={"Pz": "eeg"})[0].eeg.ch_names


@pytest.mark.parametrize(
    ("shape", "heights"),
    [
        (3 * np.exp(-((TIMES - 0.17) ** 2) / 0.002), CODES),  # an evoked response
        (3 * np.sin(2 * np.pi * 13 * TIMES), CODES),  # a response to flicker
        ([20], np.ones(30)),  # a stimulus artefact that all classes share
        ([90], np.arange(30) == 4),  # one electrode pop
    ],
)
def test_brain_responses_and_harmless_artefacts_raise_no_alarm(shape, heights):
    X, _ = pair_recordings(recording("Pz", shape, heights), None, EVENTS)
    assert "trigger_crosstalk" not in set(X.log["reason"])
