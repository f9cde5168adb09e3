import numpy as np
import pytest
from numpy.testing import assert_allclose

from skbimod import PairedTrials, Resample


def waves(sfreq, window=(-2, 10), hertz=(0.13, 0.41)):
    """Sample a drift and some sines as a device does, which rounds the window to its samples."""
    first, last = (round(edge * sfreq) for edge in window)
    times = np.arange(first, last) / sfreq
    data = 1e-6 * (np.sin(2 * np.pi * np.outer(hertz, times)).sum(axis=0) + 0.3 * times + 4)
    return PairedTrials.from_arrays(fnirs=data[None, None], fnirs_sfreq=sfreq, fnirs_tmin=times[0])


@pytest.mark.parametrize("rate", [3.9, 5, 10.1725, 12.5, 50])
@pytest.mark.parametrize("target", [7.8125, 10])
def test_any_rate_comes_out_at_the_sample_times_of_the_training(rate, target):
    step = Resample(fnirs=target).fit(waves(7.8125))
    trained, new = step.transform(waves(7.8125)).fnirs, step.transform(waves(rate)).fnirs
    assert_allclose(new.times, trained.times)
    truth = np.sin(2 * np.pi * np.outer((0.13, 0.41), new.times)).sum(axis=0) + 0.3 * new.times + 4
    assert_allclose(1e6 * new.data[0, 0, 8:-8], truth[8:-8], atol=0.02)
    assert_allclose(1e6 * new.data[0, 0], truth, atol=0.5)


def test_what_the_new_rate_cannot_hold_is_removed_and_not_folded():
    step = Resample(fnirs=5).fit(waves(5))
    with_pulse = step.transform(waves(20, hertz=(0.13, 0.41, 4.5))).fnirs.data
    assert_allclose(with_pulse[..., 8:-8], waves(5).fnirs.data[..., 8:-8], atol=5e-8)


def test_a_longer_window_stays_longer():
    new = Resample(fnirs=10).fit(waves(10)).transform(waves(25, (-4, 16))).fnirs
    assert (new.tmin, new.tstop) == pytest.approx((-4, 16))


def test_a_step_from_before_the_spans_accepts_any_rate():
    step = Resample(fnirs=10).fit(waves(10))
    del step.spans_
    assert step.transform(waves(25)).fnirs.shape == (1, 1, 120)
