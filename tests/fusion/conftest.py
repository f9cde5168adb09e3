import numpy as np
import pytest

from skbimod import PairedTrials


@pytest.fixture(scope="session")
def make_task():
    """Make white-noise EEG in which the second class carries one kind of response."""

    def make(kind=None, n_trials=60, *, n_channels=3, seed=0, **metadata):
        rng = np.random.default_rng(seed)
        y = rng.permutation(np.arange(n_trials) % 2)
        times = np.arange(300) / 100 - 0.5
        phases = rng.uniform(0, 2 * np.pi, (n_trials, 1))
        responses = {
            None: 0 * phases,
            "theta": 0.7 * np.sin(2 * np.pi * rng.uniform(5, 7, phases.shape) * times + phases),
            "gamma": np.sin(2 * np.pi * rng.uniform(32, 42, phases.shape) * times + phases),
            "late_evoked": 1.5 * np.exp(-(((times - 0.42) / 0.04) ** 2)) + 0 * phases,
            "narrowband": 0.4 * np.sin(2 * np.pi * 21.5 * times + phases),
        }
        eeg = rng.normal(size=(n_trials, n_channels, len(times)))
        eeg[:, 0] += y[:, None] * responses[kind]
        return PairedTrials.from_arrays(
            1e-5 * eeg, eeg_sfreq=100, eeg_tmin=-0.5, metadata=metadata or None
        ), y

    return make
