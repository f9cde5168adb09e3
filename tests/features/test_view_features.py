import numpy as np
import pytest
from numpy.testing import assert_allclose
from pyriemann.tangentspace import TangentSpace
from sklearn.covariance import oas
from sklearn.pipeline import make_pipeline

from skbimod import EEGCovariances, EEGPeakPower, EEGWaveform, PairedTrials, TangentVectors


def trials_of(data, sfreq=200, tmin=0):
    names = [f"E{n}" for n in range(data.shape[1])]
    return PairedTrials.from_arrays(1e-6 * data, eeg_sfreq=sfreq, eeg_tmin=tmin, eeg_channels=names)


@pytest.mark.parametrize("shape", [(3, 1, 50), (3, 6, 200), (3, 20, 8)])
def test_covariances_equal_scikit_learns(shape):
    rng = np.random.default_rng(0)
    X = trials_of(rng.normal(size=(shape[1], shape[1])) @ rng.normal(1, size=shape))
    expected = [oas(trial.T)[0] for trial in X.eeg.data]
    assert_allclose(EEGCovariances().fit_transform(X), expected, rtol=1e-9)


def test_a_band_keeps_the_covariance_of_its_own_rhythm():
    times = np.arange(2000) / 200
    alpha, beta = np.sin(2 * np.pi * np.outer([10.3, 20.7], times))
    X = trials_of(np.array([[2 * alpha + 5 * beta + 1e3 + 9 * times, -4 * alpha + beta]]))
    covariance = 1e12 * EEGCovariances((8, 13)).fit_transform(X)[0]
    assert_allclose(covariance, [[2, -4], [-4, 8]], rtol=0.01)
    with pytest.raises(ValueError, match="cannot resolve the band"):
        EEGCovariances((11, 12), (0, 0.1)).fit(X)


def test_tangent_vectors_equal_pyriemanns_at_the_same_reference():
    data = np.random.default_rng(0).normal(size=(150, 5, 30))
    matrices = data @ data.swapaxes(1, 2)
    ours, theirs = TangentVectors().fit(matrices), TangentSpace().fit(matrices[:2])
    theirs.reference_ = ours.reference_
    assert_allclose(ours.transform(matrices), theirs.transform(matrices), atol=1e-9)
    matrices[0] = np.diag([1e9, 1, 1, 1, 1])  # an artefact
    assert_allclose(TangentVectors().fit(matrices).reference_, ours.reference_, atol=1.5)
    with pytest.raises(ValueError, match="not positive definite"):
        ours.transform(np.zeros((1, 5, 5)))


def test_tangent_vectors_can_be_a_table():
    steps = make_pipeline(EEGCovariances(), TangentVectors()).set_output(transform="pandas")
    table = steps.fit_transform(trials_of(np.random.default_rng(0).normal(size=(4, 2, 50))))
    assert list(table) == ["tangent_0_0", "tangent_0_1", "tangent_1_1"]


def test_the_waveform_keeps_its_band_and_its_times():
    times = np.arange(1200) / 200 - 3
    wave = 3 * np.sin(2 * np.pi * 6 * times)
    X = trials_of((wave + 50 * np.sin(2 * np.pi * 60 * times) + 1e3)[None, None], tmin=-3)
    step = EEGWaveform(window=(0.1, 0.5)).fit(X)
    expected = 3 * np.sin(2 * np.pi * 6 * step.times_)
    assert_allclose(step.transform(X)[0], expected, atol=0.1)
    shorter = X.replace({"eeg": X.eeg.crop((-2.5, 3))})
    assert_allclose(step.transform(shorter)[0], expected, atol=0.1)
    with pytest.raises(ValueError, match="outside the EEG trial"):
        step.transform(X.replace({"eeg": X.eeg.crop((0.2, 3))}))


@pytest.mark.parametrize("seconds", [2, 5])
def test_peaks_are_found_under_stronger_noise_that_the_channels_share(seconds):
    rng, flicker = np.random.default_rng(0), np.array([8.57, 12, 15.2])
    times, codes = np.arange(100 * seconds) / 100, np.arange(45) % 3
    data = rng.normal(size=(45, 6, len(times))) + 10 * rng.normal(size=(45, 1, len(times)))
    data[:, 0] += np.sin(2 * np.pi * flicker[codes, None] * times + rng.uniform(0, 7, (45, 1)))
    step = EEGPeakPower().fit(trials_of(data, 100))
    order = np.argsort(step.frequencies_[:3])
    assert_allclose(step.frequencies_[order], flicker, atol=0.15)
    strongest_sources = step.transform(trials_of(data, 100))[:, 2 * order]
    assert (strongest_sources.argmax(axis=1) == codes).all()
