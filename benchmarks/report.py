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

import numpy as np
from _harness import SkipCase
from _tasks import TASKS, data_folder
from sklearn.pipeline import make_pipeline

from skbimod import (
    EEGBandPower,
    FNIRSWindowMean,
    HybridClassifier,
    PairedTrials,
    RidgeLDA,
    decode_over_time,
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
    steps = {"motor imagery": EEGBandPower(), "fNIRS, hand or shoulder": FNIRSWindowMean()}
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


MEASURES = {"decode": decode_command, "time-course": time_course_errors}
