import numpy as np
import pytest
from nilearn.glm.first_level import compute_regressor
from numpy.testing import assert_allclose
from scipy import stats

from skbimod import FNIRSSlope, FNIRSWindowMean, HRFBeta, PairedTrials


def test_window_means_equal_mne(make_trials):
    X, _ = make_trials()
    epochs = X.fnirs.to_epochs().apply_baseline((-1, -0.1), verbose="error")
    expected = 1e6 * epochs.copy().crop(3, 4.9).get_data().mean(axis=2)
    assert_allclose(FNIRSWindowMean([(3, 5)]).fit_transform(X), expected, atol=1e-9)


def test_a_fractional_rate_reaches_the_nominal_end():
    ramp = 1e-6 * (np.arange(61) / 10.17 - 1)[None, None]
    means = FNIRSWindowMean([(0, 1), (3, 5)], None, sfreq=10.17, tmin=-1).fit_transform(ramp)
    assert_allclose(means, [[0.5, 4]], atol=0.06)


def test_slope_equals_scipy(make_trials):
    X, _ = make_trials()
    expected = stats.linregress(X.fnirs.times[30:60], 1e6 * X.fnirs.data[5, 2, 30:60]).slope
    assert FNIRSSlope([(2, 5)]).fit_transform(X)[5, 2] == pytest.approx(expected)


def test_hrf_beta_recovers_nilearns_spm_response():
    times = np.arange(300) / 10
    response = compute_regressor([[0], [5], [1]], "spm", times)[0][:, 0]
    response /= response.max()
    noisy = response + np.random.default_rng(0).normal(size=300)
    data = 1e-6 * np.array([[3 + 0.7 * response, -response, noisy, 0 * response + 1]])
    correlation = np.corrcoef(noisy, response)[0, 1]
    assert_allclose(HRFBeta(sfreq=10).fit_transform(data), [[1, -1, correlation, 0]], atol=2e-3)
    amplitudes = HRFBeta(standardize=False, sfreq=10).fit_transform(data)
    assert_allclose(amplitudes[0, :2], [0.7, -1], atol=5e-3)


def test_light_is_not_taken_for_haemoglobin():
    X = PairedTrials.from_arrays(
        fnirs=np.ones((2, 1, 9)), fnirs_sfreq=1, fnirs_channels=["S1_D1 760"]
    )
    with pytest.raises(ValueError, match="needs haemoglobin"):
        FNIRSWindowMean().fit(X)
