import numpy as np
import pytest
from numpy.testing import assert_allclose

from skbimod import PairedTrials, viz

TIMES = np.arange(300) / 100 - 1
LABELS = np.array(["a", "b"] * 5)


def trials(wave, n_channels=2):
    """Make noise in which class b has a wave, in microvolts, on the last channel."""
    eeg = np.random.default_rng(0).normal(5, 0.1, (10, n_channels, 300))
    eeg[1::2, -1] += wave
    return PairedTrials.from_arrays(1e-6 * eeg, eeg_sfreq=100, eeg_tmin=-1)


def test_the_evoked_response_is_mnes():
    X = trials(3 * np.exp(-(((TIMES - 0.3) / 0.1) ** 2)))
    expected = X.to_epochs(LABELS)[0]["b"].average().apply_baseline((-1, -0.01), verbose="error")
    line = viz.plot_evoked(X, LABELS, low_pass=None).axes[1].lines[1]
    assert_allclose(line.get_ydata(), 1e6 * expected.data[1], atol=1e-9)
    smooth = viz.plot_evoked(X, LABELS, low_pass=10).axes[1].lines[1].get_ydata()
    assert smooth.max() == pytest.approx(3, abs=0.1)
    assert smooth[:80].std() < line.get_ydata()[:80].std() / 1.5


def test_the_spectrum_peaks_at_the_flicker_and_finds_its_channel(words):
    figure = viz.plot_spectrum(trials(np.sin(2 * np.pi * 13 * TIMES), n_channels=6), LABELS)
    assert figure.axes[-1].get_title() == "EEG006"
    frequencies, decibels = figure.axes[-1].lines[1].get_data()
    assert frequencies[decibels.argmax()] == 13
    assert decibels.max() == pytest.approx(10 * np.log10(0.5 / 0.75), abs=0.2)  # Hann, 2 s
    assert "overstate" in words(figure)
    with pytest.raises(ValueError, match="run to 50 Hz"):
        viz.plot_spectrum(trials(0), LABELS, band=(60, 80))
