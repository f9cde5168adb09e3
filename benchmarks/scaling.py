"""Latency, and how time and memory grow with the data."""

import statistics
from functools import partial

import numpy as np
import psutil
from _harness import allocated_megabytes, fastest, peak_memory, seconds
from threadpoolctl import threadpool_limits

from skbimod import HybridClassifier, PairedTrials
from skbimod.datasets import simulate_trials
from skbimod.studies import ghonchi2020, hons2026


def latency() -> None:
    """Time one trial through a fitted ``HybridClassifier``."""
    shapes = {"chiarelli2018": {"n_eeg_channels": 64, "eeg_sfreq": 160}, "hons2026": {}}
    for preset, shape in shapes.items():
        X, y = simulate_trials(preset, n_trials=48, random_state=0, **shape)
        model = HybridClassifier().fit(X, y)
        with threadpool_limits(1):
            times = [seconds(partial(model.predict, X[row % 48])) for row in range(200)]
        print(
            f"One trial of {X.eeg.shape[1]} electrodes at {X.eeg.sfreq:g} Hz and "
            f"{X.fnirs.shape[1]} fNIRS channels: {1e3 * statistics.median(times):.1f} ms"
        )


def ten_times_the_trials() -> None:
    """Compare the cost of the features and selection of Hons et al. at 320 and 3200 trials."""
    rng, costs = np.random.default_rng(0), []
    for n_trials in (320, 3200):
        X = PairedTrials.from_arrays(
            np.float32(1e-5) * rng.standard_normal((n_trials, 45, 3000), dtype=np.float32),
            1e-6 * rng.standard_normal((n_trials, 36, 62)),
            eeg_sfreq=500, fnirs_sfreq=10.17, eeg_tmin=-1, fnirs_tmin=-1,
        )  # fmt: skip
        fit = partial(hons2026.pipeline()[:-1].fit, X, np.arange(n_trials) % 4)
        with threadpool_limits(1):
            costs.append((fastest(fit), allocated_megabytes(fit)))
    slower, larger = np.divide(costs[1], costs[0])
    print(f"Ten times the trials: {slower:.1f} times the time, {larger:.1f} times the memory")


def ghonchi_memory() -> None:
    """Run the study at the size of Shin et al., with its full networks for 10 steps each."""

    def run() -> int:
        X, y = ghonchi2020.simulate()
        ghonchi2020.run(
            X, y, clip_lengths=[10], max_frames=3200, net={"max_epochs": 1}, progress=False
        )
        return len(X) * (X.eeg.shape[1] + X.fnirs.shape[1]) * 10 * 128 * X.eeg[0].data.itemsize

    before = psutil.Process().memory_info().rss / 1e6
    resampled, rise = peak_memory(run)
    peak = before + rise
    print(
        f"Ghonchi at full size: the process peaks at {peak:.0f} MB, {1e6 * peak / resampled:.2f} "
        f"times its {resampled / 1e6:.0f} MB of resampled signals"
    )


MEASURES = {"latency": latency, "trials": ten_times_the_trials, "ghonchi-memory": ghonchi_memory}
