"""The time of ``skbimod decode`` against an earlier release, and the errors of the time course."""

import os
import statistics
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from itertools import cycle, islice
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from _harness import SkipCase
from _tasks import TASKS, data_folder
from sklearn.pipeline import make_pipeline

from skbimod import (
    EEGBandPower,
    FNIRSWindowMean,
    HybridClassifier,
    PairedTrials,
    RidgeLDA,
    activation_patterns,
    decode_over_time,
    viz,
)

ROOT, RELEASE = Path(__file__).resolve().parents[1], "5632c62"
N_RUNS, N_DATA_SETS = 3, 100


def _decode_seconds(source: Path) -> float:
    """Return the processor time of the whole command, with the package in this folder."""
    data, before = data_folder(), os.times()
    command = [sys.executable, "-m", "skbimod", "decode", "--event", "left=T1,1", "right=T2,2"]
    command += ["--eeg", *map(str, sorted(data.glob("eegmmidb/S001/*.edf")))]
    command += ["--fnirs", *map(str, sorted(data.glob("paired/S001/*.snirf")))]
    variables = os.environ | {"PYTHONPATH": str(source), "OMP_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(command, cwd=folder, env=variables, check=True, capture_output=True)
    after = os.times()
    return sum(after[2:4]) - sum(before[2:4])


def decode_command() -> None:
    """Run the command of this source and of the release in turn, and print the median times."""
    with tempfile.TemporaryDirectory() as folder:
        archive = Path(folder, "release.zip")
        command = ["git", "-C", str(ROOT), "archive", "-o", str(archive), RELEASE, "skbimod"]
        if subprocess.run(command, capture_output=True, check=False).returncode:
            raise SkipCase(f"It needs a git clone that holds the commit {RELEASE}.")
        with zipfile.ZipFile(archive) as packed:
            packed.extractall(folder)
        sources = (ROOT, Path(folder))
        for source in sources:  # so that neither is timed while it compiles
            subprocess.run(
                [sys.executable, "-m", "compileall", "-q", source / "skbimod"], check=True
            )
        rounds = [list(map(_decode_seconds, sources)) for _ in range(N_RUNS)]
    now, then = map(statistics.median, zip(*rounds, strict=True))
    print(f"decode on S001: {now:.1f} s, against {then:.1f} s at {RELEASE}: {now / then:.2f} times")


def _null_sets(task: str, block: int) -> Iterator[tuple[PairedTrials, np.ndarray]]:
    """Yield real trials from 8 channels of three runs, with made-up labels in blocks."""
    rng = np.random.default_rng(0)
    for X, _ in islice(cycle(TASKS[task].people()), N_DATA_SETS):
        (signals,) = X.signals.values()
        X = X.pick(channels=rng.choice(signals.ch_names, 8, replace=False).tolist())
        runs = list(X.metadata.groupby("run").indices.values())[:3]
        X = X[np.concatenate([rows[:12] for rows in runs])]
        if block > 1:
            X.metadata["block"] = np.arange(36) // block
        yield X, np.repeat([rng.permutation(np.arange(12 // block) % 2) for _ in runs], block)


def time_course_errors() -> None:
    """Print how often any window is significant when the labels mean nothing."""
    steps = {"motor imagery": EEGBandPower(), "fNIRS, imagery or rest": FNIRSWindowMean()}
    for task, step in steps.items():
        decoders = {
            "permutations": HybridClassifier(views="auto", class_weight="balanced"),
            "approximate": make_pipeline(step, RidgeLDA()),
        }
        for block in (1, 2):
            found = [
                [
                    decode_over_time(decoder, X, y, step=1, random_state=seed)["p_corrected"].min()
                    for decoder in decoders.values()
                ]
                for seed, (X, y) in enumerate(_null_sets(task, block))
            ]
            shares = zip(decoders, np.mean(np.array(found) <= 0.05, axis=0), strict=True)
            text = ", ".join(f"{name} {share:.1%}" for name, share in shares)
            print(f"{task}, {block} trial(s) per label, {len(found)} data sets: {text}", flush=True)


def imagery_figure() -> None:
    """Draw when and where the rhythms of imagined left and right fists differ, in real EEG."""
    people, labels = zip(*TASKS["motor imagery"].people(), strict=True)
    X = PairedTrials.concatenate(people)
    decoder = HybridClassifier(views=["wideband"], class_weight="balanced")
    course = decode_over_time(decoder, X, np.concatenate(labels))
    decoder.set_params(views=["alpha", "beta"])
    patterns = [
        activation_patterns(decoder.fit(*person), person[0])
        for person in zip(people, labels, strict=True)
    ]
    figure, axes = plt.subplots(
        1, 3, figsize=(10, 3.4), width_ratios=(2, 1, 1), layout="compressed"
    )
    viz.plot_curve(course, "time", value="balanced_accuracy", chance=0.5, ax=axes[0])
    viz.plot_patterns(pd.concat(patterns), X, ax=axes[1:])
    axes[0].set(title="EEG 8-30 Hz, held-out runs", xlabel="End of a 1 s window (s from the cue)")
    figure.suptitle(f"Imagined left or right fist: real EEG of {len(people)} people (PhysioNet)")
    path = Path(tempfile.gettempdir(), "imagery.png")
    figure.savefig(path, dpi=120, bbox_inches="tight")
    print(f"Wrote {path}")


MEASURES = {
    "imagery-figure": imagery_figure,
    "decode": decode_command,
    "time-course": time_course_errors,
}
