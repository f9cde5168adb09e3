import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

from skbimod import BandPass, Baseline, Crop, EEGBandPower, Resample, Scale


@pytest.mark.parametrize(
    ("band", "edges", "kind"),
    [((8, 30), (8, 30), "bandpass"), ((None, 30), 30, "lowpass"), ((8, None), 8, "highpass")],
)
def test_band_pass_equals_scipy(make_trials, band, edges, kind):
    X, _ = make_trials()
    filtered = BandPass(eeg=band).fit_transform(X)
    sections = signal.butter(4, edges, kind, fs=160, output="sos")
    assert_allclose(filtered.eeg.data, signal.sosfiltfilt(sections, X.eeg.data), atol=1e-15)
    assert_array_equal(filtered.fnirs.data, X.fnirs.data)


def test_crop_delays_the_fnirs_and_copies_nothing(make_trials):
    X, _ = make_trials()
    cropped = Crop(eeg=(0, 0.8), fnirs_delay=1.5).fit_transform(X)
    assert_array_equal(cropped.eeg.data, X.eeg.data[..., 160:288])
    assert_array_equal(cropped.fnirs.data, X.fnirs.data[..., 25:33])
    assert np.shares_memory(cropped.eeg.data, X.eeg.data)


def test_baseline_equals_mne(make_trials):
    X, _ = make_trials()
    expected = X.fnirs.to_epochs().apply_baseline((-1, -0.1), verbose="error").get_data()
    assert_allclose(Baseline(fnirs=(-1, 0)).fit_transform(X).fnirs.data, expected, atol=1e-18)


@pytest.mark.parametrize(("old", "new", "hertz"), [(10, 128, 0.23), (200, 128, 11.3)])
def test_resampling_follows_a_sine_on_a_slope(old, new, hertz):
    def wave(sfreq):
        times = np.arange(10 * sfreq) / sfreq
        return 1e-6 * (np.sin(2 * np.pi * hertz * times) + 2 * times)[None, None]

    resampled = Resample(fnirs=new, sfreq=old).fit_transform(wave(old))
    assert_allclose(resampled[..., 13:-13], wave(new)[..., 13:-13], atol=3e-8)


def test_scale_uses_the_training_statistics(make_trials):
    X, _ = make_trials()
    train = X.fnirs.data[:20]
    mean, sd = train.mean(axis=(0, 2))[:, None], train.std(axis=(0, 2))[:, None]
    assert_allclose(Scale().fit(X[:20]).transform(X).fnirs.data, (X.fnirs.data - mean) / sd)
    together = Scale(fnirs="global").fit(X[:20]).transform(X).fnirs.data
    assert_allclose(together, (X.fnirs.data - mean) / np.sqrt(np.mean(sd**2)))


def test_a_search_finds_the_band_and_the_window(make_trials):
    steps = [("filter", BandPass()), ("crop", Crop()), ("power", EEGBandPower({"all": (1, 70)}))]
    model = Pipeline([*steps, ("lda", LinearDiscriminantAnalysis())])
    grid = {"filter__eeg": [(40, 60), (8, 12)], "crop__eeg": [(-1, -0.3), (0.5, 2)]}
    search = GridSearchCV(model, grid, cv=3).fit(*make_trials())
    assert search.best_params_ == {"filter__eeg": (8, 12), "crop__eeg": (0.5, 2)}


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (BandPass(fnirs=(0.1, 8)), "Nyquist frequency: 5 Hz for fNIRS"),
        (Crop(eeg=(0, 2), fnirs_delay=7), "outside the fNIRS trial"),
        (Crop(fnirs_delay=1), "needs a window"),
        (Resample(eeg=-1), "must be in hertz"),
        (Scale(eeg="robust"), "'channel', 'global' or None"),
    ],
)
def test_bad_parameters_are_named(make_trials, step, message):
    with pytest.raises(ValueError, match=message):
        step.fit(make_trials()[0])
