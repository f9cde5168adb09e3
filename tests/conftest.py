import os
from pathlib import Path

import numpy as np
import pytest

from skbimod import PairedTrials


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real recordings; tests that need it are skipped where it is absent."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("SKBIMOD_TEST_DATA", default))
    if not folder.is_dir():
        pytest.skip("the real test recordings are absent; set SKBIMOD_TEST_DATA to their folder")
    return folder


@pytest.fixture(scope="session")
def make_trials():
    """Make small white-noise trials in which each class has its own channel in each modality."""

    def make(n_trials=36, *, classes=("left", "right"), eeg_effect=1.0, fnirs_effect=1.0, seed=0):
        rng = np.random.default_rng(seed)
        codes = rng.permutation(np.arange(n_trials) % len(classes))
        rows = np.arange(n_trials)
        eeg = rng.normal(size=(n_trials, 4, 480))
        times = np.arange(480) / 160 - 1
        phases = rng.uniform(0, 2 * np.pi, (n_trials, 1))
        eeg[rows, codes] += eeg_effect * (times > 0) * np.sin(2 * np.pi * 10 * times + phases)
        fnirs = rng.normal(size=(n_trials, 4, 90))
        fnirs[rows, codes] += fnirs_effect * np.clip((np.arange(90) / 10 - 1) / 4, 0, 1)
        X = PairedTrials.from_arrays(
            eeg=eeg * 1e-5,
            fnirs=fnirs * 1e-6,
            eeg_sfreq=160,
            fnirs_sfreq=10,
            eeg_tmin=-1,
            fnirs_tmin=-1,
            eeg_channels=["C3", "C4", "Fz", "Pz"],
            fnirs_channels=["S1_D1 hbo", "S2_D2 hbo", "S1_D1 hbr", "S2_D2 hbr"],
            fnirs_positions=[[-0.06, 0.04, 0.1], [0.06, 0.04, 0.1]] * 2,
            metadata={"run": rows * 3 // n_trials + 1, "onset": 20.0 * rows},
        )
        return X, np.array(classes)[codes]

    return make
