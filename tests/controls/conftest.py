import numpy as np
import pandas as pd
import pytest

from skbimod import PairedTrials
from skbimod._controls import answer_sources
from skbimod._evaluation import judge

ELECTRODES = ["Fp1", "Fp2", "F7", "F8", "Fz", "T7", "T8", "C3", "C4", "Pz"]


class Arrays:
    """White noise in three runs, into which a test plants what it wants."""

    def __init__(self, seed=0, n_trials=60, codes=None):
        self.rng = rng = np.random.default_rng(seed)
        shuffled = [rng.permutation(np.arange(n_trials // 3) % 2) for _ in range(3)]
        self.y = np.concatenate(shuffled) if codes is None else np.asarray(codes)
        self.sign = 2.0 * self.y - 1
        self.eeg = rng.normal(size=(len(self.y), len(ELECTRODES), 300))
        self.fnirs = rng.normal(size=(len(self.y), 4, 50))
        self.eeg_times, self.fnirs_times = np.arange(300) / 100 - 1, np.arange(50) / 5 - 2
        rows = np.arange(len(self.y))
        self.metadata = {"run": rows * 3 // len(rows), "onset": 15.0 * rows}

    def add_eeg(self, gains, course, sizes=None):
        """Add a time course, by default with the sign of the class, to named electrodes."""
        sizes = self.sign if sizes is None else sizes
        for name, gain in gains.items():
            self.eeg[:, ELECTRODES.index(name)] += gain * sizes[:, None] * course
        return self

    def trials(self, **options):
        return PairedTrials.from_arrays(
            1e-5 * self.eeg, 1e-6 * self.fnirs, eeg_sfreq=100, fnirs_sfreq=5, eeg_tmin=-1,
            fnirs_tmin=-2, eeg_channels=ELECTRODES, metadata=self.metadata, **options,
        ), self.y  # fmt: skip


@pytest.fixture
def arrays():
    return Arrays


@pytest.fixture
def answer_to():
    def answer(table, accuracy=1.0, leaky=False):
        """Word a table of controls, beside a decoder with this accuracy on 100 trials."""
        X = PairedTrials.from_arrays(np.zeros((100, 1, 2)), eeg_sfreq=1)
        rows, y = np.arange(100), np.arange(100) % 2
        decided = {"row": rows, "y_pred": y ^ (rows >= 100 * accuracy)}
        predictions = pd.DataFrame({"subject": 1, "modality": "eeg", **decided})
        return answer_sources(table.reset_index(), judge(predictions, X, y, leaky=leaky))

    return answer
