import numpy as np
import pytest

from skbimod import HybridClassifier, PairedTrials

ELECTRODES = ["F3", "F4", "C3", "Cz", "C4", "P3", "P4", "T7"]
PAIRS = [f"S{n}_D{n} {kind}" for n in range(1, 5) for kind in ("hbo", "hbr")]
PLACES = np.repeat([[x, y, 0.08] for x in (-0.05, 0.05) for y in (0, 0.03)], 2, axis=0)


def simulate(seed, eeg_sfreq=100, fnirs_sfreq=5, n_trials=24):
    """Simulate one run, whose signals are the same whatever the rates that sample them."""
    rng = np.random.default_rng(seed)
    codes = rng.permutation(np.arange(n_trials) % 2)
    eeg = rng.normal(size=(n_trials, 8, 290)) + rng.normal(size=(n_trials, 1, 290))
    eeg[np.arange(n_trials), 2 + 2 * codes, 54:72] *= 4  # 9 to 12 Hz, at C3 or at C4
    fnirs = rng.normal(size=(n_trials, 8, 16)) + rng.normal(size=(n_trials, 1, 16))
    fnirs[:, :4, 1] += 5 * codes[:, None]  # a slow slope on the left

    def sample(cosines, sfreq, seconds):
        times = np.arange(round(sfreq * seconds)) / sfreq
        return cosines @ np.cos(np.pi * np.outer(np.arange(cosines.shape[2]), times) / seconds)

    X = PairedTrials.from_arrays(
        5e-7 * sample(eeg, eeg_sfreq, 3), 1e-7 * sample(fnirs, fnirs_sfreq, 12),
        eeg_sfreq=eeg_sfreq, fnirs_sfreq=fnirs_sfreq, fnirs_tmin=-2,
        eeg_channels=ELECTRODES, fnirs_channels=PAIRS, fnirs_positions=PLACES,
        metadata={"run": [seed] * n_trials, "onset": 20.0 * np.arange(n_trials)},
    )  # fmt: skip
    return X, np.array(["left", "right"])[codes]


@pytest.fixture(scope="session")
def run_of():
    return simulate


@pytest.fixture(scope="session")
def training():
    (first, y1), (second, y2) = simulate(1), simulate(2)
    return PairedTrials.concatenate([first, second]), np.r_[y1, y2]


@pytest.fixture(scope="session", params=["auto", None], ids=["views", "no views"])
def decoder(request, training):
    return HybridClassifier(views=request.param).fit(*training)
