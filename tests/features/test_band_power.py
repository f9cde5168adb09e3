import numpy as np
import pytest
from mne.time_frequency import psd_array_welch
from numpy.testing import assert_allclose
from scipy import signal

from skbimod import EEGBandPower, PairedTrials, sliding_windows


def sine(amplitudes, sfreq=250):
    """Make one trial at 18 Hz, with an amplitude in µV for each second from -1 s."""
    envelope = np.repeat(amplitudes, sfreq)
    data = 1e-6 * envelope * np.sin(2 * np.pi * 18 * np.arange(len(envelope)) / sfreq)
    return PairedTrials.from_arrays(data[None, None], eeg_sfreq=sfreq, eeg_tmin=-1)


@pytest.mark.parametrize("method", ["welch", "filter"])
@pytest.mark.parametrize(
    ("output", "baseline", "expected"),
    [
        ("power", None, [2, 32]),
        ("power", (-1, 0), [-6, 24]),
        ("log", None, np.log([2, 32])),
        ("log", (-1, 0), np.log([0.25, 4])),
        ("erd", None, [-0.75, 3]),
    ],
)
def test_closed_form(method, output, baseline, expected):
    power = EEGBandPower({"b": (8, 30)}, [(0, 1), (1, 2)], baseline, method, output)
    assert_allclose(power.fit_transform(sine([4, 2, 8]))[0], expected, rtol=0.05)


@pytest.mark.parametrize("sfreq", [128, 251, 500])
def test_welch_equals_mne(sfreq):
    data = 1e-5 * np.random.default_rng(sfreq).normal(size=(5, 3, 4 * sfreq + 17)) + 0.05
    bands = {"slow": (1, 4), "alpha": (8, 12), "gamma": (30, 60)}
    ours = EEGBandPower(bands, output="power", sfreq=sfreq).fit_transform(data)
    psd, freqs = psd_array_welch(
        1e6 * data, sfreq, n_fft=sfreq, n_overlap=sfreq // 2, window="hann", verbose="error"
    )
    inside = [(freqs > low - 0.5) & (freqs < high + 0.5) for low, high in bands.values()]
    expected = np.stack([np.trapezoid(psd[..., bins], freqs[bins]) for bins in inside], axis=2)
    assert_allclose(ours, expected.reshape(5, -1), rtol=1e-4)


def test_filter_equals_scipy(make_trials):
    X, _ = make_trials()
    b, a = signal.butter(2, (8, 30), "bandpass", fs=160)
    expected = (signal.filtfilt(b, a, 1e6 * X.eeg.data[..., 160:320]) ** 2).mean(axis=2)
    power = EEGBandPower({"b": (8, 30)}, [(0, 1)], method="filter", output="power")
    assert_allclose(power.fit_transform(X), expected, rtol=1e-8)


def test_windows_use_the_baseline_of_their_trial():
    windows, _ = sliding_windows(sine([4, 2, 8]), ["a"], 1)
    erd = EEGBandPower({"b": (8, 30)}, baseline=(-1, 0), output="erd").fit_transform(windows)
    assert_allclose(erd.ravel(), [-0.75, 3], rtol=1e-4)


def test_epochs_arrays_and_names(make_trials):
    X, _ = make_trials()
    power = EEGBandPower(windows=[(0, 1), (1, 2)], sfreq=160, tmin=-1)
    table = power.set_output(transform="pandas").fit_transform(X)
    alone = EEGBandPower({"beta": (12, 30)}, [(1, 2)]).fit_transform(X)[:, 1]
    assert_allclose(table["eeg:C4:beta 1-2s"], alone)
    assert_allclose(power.fit_transform(X.eeg.to_epochs()), table)
    assert_allclose(power.fit_transform(X.eeg.data), table)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bands": {"high": (60, 90)}}, "'high'.*Nyquist frequency: 80 Hz"),
        ({"bands": {"odd": (12, 8)}}, "low < high"),
        ({"bands": [(8, 12)]}, "must be a dict"),
        ({"windows": [(0, 9)]}, "outside the EEG trial, which spans -1 to 2 s"),
        ({"windows": (0, 1)}, "list of"),
        ({"windows": [(0, 0.05)]}, "shorter than one cycle"),
        ({"baseline": (-3, 0)}, "baseline .* outside"),
        ({"method": "wavelet"}, "'welch' or 'filter'"),
    ],
)
def test_bad_parameters_are_named(make_trials, options, message):
    with pytest.raises(ValueError, match=message):
        EEGBandPower(**options).fit(make_trials()[0])


def test_a_flat_channel_is_named():
    with pytest.raises(ValueError, match="EEG001 is flat"):
        EEGBandPower().fit_transform(sine([0, 0]))
