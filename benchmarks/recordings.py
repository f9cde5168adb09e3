"""How matching and pairing scale, on simulated noise."""

import tempfile
from functools import partial
from pathlib import Path

import mne
import numpy as np
from _harness import allocated_megabytes, fastest

from skbimod import match_markers, pair_recordings

EEG_SFREQ, FNIRS_SFREQ = 250, 10


def damaged_markers(n_markers: int) -> list[np.ndarray]:
    """Make the arguments of ``match_markers``: each side keeps four of five trials, with jitter."""
    rng = np.random.default_rng(0)
    n_trials = n_markers * 5 // 4
    times, labels = np.cumsum(rng.uniform(4, 8, n_trials)), rng.integers(2, size=n_trials)
    arguments = []
    for clock in (times, 600 + 1.0005 * times):
        kept = rng.permutation(n_trials)[:n_markers]
        arguments += [clock[kept] + rng.uniform(-0.1, 0.1, n_markers), labels[kept]]
    return arguments


def write_run(folder: Path, minutes: int) -> list[Path]:
    """Save 64 EEG and 64 haemoglobin channels, with a trial about every 15 s."""
    rng = np.random.default_rng(0)
    onsets = np.cumsum(rng.uniform(13, 17, 5 * minutes))
    onsets = onsets[onsets < 60 * minutes - 30]
    markers = rng.choice(["1", "2"], len(onsets))
    kinds = ["hbo", "hbr"] * 32
    pairs = [f"S{row // 2 + 1}_D1 {kind}" for row, kind in enumerate(kinds)]
    infos = mne.create_info(64, EEG_SFREQ, "eeg"), mne.create_info(pairs, FNIRS_SFREQ, kinds)
    paths = [folder / f"{minutes}_{name}_raw.fif" for name in ("eeg", "fnirs")]
    for path, info, scale, offset in zip(paths, infos, (1e-5, 1e-6), (0, 12), strict=True):
        data = rng.normal(0, scale, (64, round(60 * minutes * info["sfreq"])))
        raw = mne.io.RawArray(data, info, verbose="error")
        raw.set_annotations(mne.Annotations(onsets + offset, 0, markers))
        raw.save(path, verbose="error")
    return paths


def main() -> None:
    """Print the time to match 10,000 markers, and the cost of a ten times longer recording."""
    seconds = fastest(partial(match_markers, *damaged_markers(10_000)))
    print(f"match_markers, 10,000 markers a side: {seconds:.2f} s")
    costs = []
    with tempfile.TemporaryDirectory() as folder:
        for minutes in (10, 100):
            eeg, fnirs = write_run(Path(folder), minutes)
            pair = partial(pair_recordings, eeg, fnirs, events={"left": "1", "right": "2"})
            costs.append((fastest(pair), allocated_megabytes(pair)))
            print(
                f"pair_recordings, {minutes} minutes: {costs[-1][0]:.2f} s, {costs[-1][1]:.0f} MB"
            )
    slower, larger = np.divide(costs[1], costs[0])
    print(f"100 against 10 minutes: {slower:.1f} times the time, {larger:.1f} times the memory")


MEASURES = {"recordings": main}
