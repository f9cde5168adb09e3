"""The automatic decoder: its accuracy on real and simulated tasks, and its cost."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from _harness import Case, SkipCase, allocated_megabytes, seconds
from _tasks import TASKS, arithmetic, automatic, data_folder, show
from sklearn.metrics import balanced_accuracy_score
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict
from threadpoolctl import threadpool_limits

from skbimod import (
    Align,
    GroupedKFold,
    HybridClassifier,
    PairedTrials,
    evaluate,
    grouped_permutation_test,
    pair_recordings,
)
from skbimod.datasets import simulate_trials

RELEASE = "54934b9"  # the commit of version 0.1


def _by_view(model: Any, X: PairedTrials, y: np.ndarray) -> dict[str, pd.DataFrame]:
    """Collect what the decoder predicts, and what each of its views does."""
    probabilities = {"all views": model.predict_proba(X), **model.predict_proba_by_view(X)}
    predicted = {name: model.classes_[p.argmax(axis=1)] for name, p in probabilities.items()}
    return {"by view": pd.DataFrame(predicted).assign(truth=y)}


def _scores(decoder: Any, X: PairedTrials, y: np.ndarray, **how: Any) -> pd.Series:
    """Return the held-out balanced accuracy of the decoder and of each view."""
    table = evaluate(decoder, X, y, collect=_by_view, progress=False, **how).tables["by view"]
    predicted = table.loc[:, "all views":"truth"].drop(columns="truth")
    return predicted.apply(partial(balanced_accuracy_score, table["truth"]))


def tasks() -> None:
    """Score one setting on every real task, beside a specialist that is told the task."""
    rows = {}
    for name, task in TASKS.items():
        people = []
        for X, y in task.people():
            data, specialist = task.specialist(X)
            runs = X.metadata["run"]
            theirs = cross_val_predict(specialist, data, y, groups=runs, cv=LeaveOneGroupOut())
            ours = _scores(automatic(), X, y, cv=LeaveOneGroupOut(), groups="run")
            people.append({"specialist": balanced_accuracy_score(y, theirs), **ours})
        rows[name] = pd.DataFrame(people).mean()
    table = pd.DataFrame(rows).T.rename(columns={"all views": "skbimod"})
    views = table.drop(columns=["skbimod", "specialist"])
    summary = table[["skbimod", "specialist"]].copy()
    summary.loc["mean"] = summary.mean()
    show(summary.assign(points=100 * (summary["skbimod"] - summary["specialist"])))
    show(views.T)


def _with_independent_labels(X: PairedTrials, y: np.ndarray) -> tuple[PairedTrials, np.ndarray]:
    """Rebuild each run by tossing a coin for the next label, until a class has no trial left."""
    rng, rows = np.random.default_rng(0), []
    for run in X.metadata.groupby(["subject", "run"]).indices.values():
        unused = [list(run[y[run] == label]) for label in np.unique(y)]
        while drawn := unused[rng.integers(len(unused))]:
            rows.append(drawn.pop(0))
    trials = X[rows]
    trials.metadata = trials.metadata.assign(onset=10.0 * np.arange(len(rows)))
    return trials, y[rows]


def across_people() -> None:
    """Hold out people: six folds of the mental arithmetic, and each of the motor imagery."""
    X, y = arithmetic()
    for name, align in {"not aligned": None, "by subject": Align("subject")}.items():
        scores = _scores(automatic(align=align), X, y, pooled=True, cv=GroupedKFold(6, "subject"))
        print(f"arithmetic, {name} ({len(y)} trials): {scores.round(3).to_dict()}", flush=True)
    parts, labels = zip(*TASKS["motor imagery"].people(), strict=True)
    recorded = PairedTrials.concatenate(parts), np.concatenate(labels)
    redrawn = _with_independent_labels(*recorded)
    settings = {
        "not aligned": (None, recorded),
        "by run": (Align("run"), recorded),
        "by subject": (Align("subject"), recorded),
        "by run, causal": (Align("run", causal=True), recorded),
        "by run, causal, independent labels": (Align("run", causal=True), redrawn),
    }
    for name, (align, (X, y)) in settings.items():
        scores = _scores(automatic(align=align), X, y, pooled=True)
        print(f"imagery, {name} ({len(y)} trials): {scores.round(3).to_dict()}", flush=True)


def useless_views() -> None:
    """Compare all views with the one that suits simulated motor imagery, and with no effect."""
    rows = []
    for effect, n_train, seed in product((0, 0.5, 1), (30, 80), range(20)):
        X, y = simulate_trials(
            n_trials=n_train + 100, n_eeg_channels=8, eeg_sfreq=100, eeg_effect=effect,
            fnirs_effect=0, random_state=100 + seed,
        )  # fmt: skip
        split = [(np.arange(n_train), np.arange(n_train, len(y)))]
        scores = _scores(automatic(), X, y, cv=split)[["all views", "wideband"]]
        rows.append({"EEG effect": effect, "training trials": n_train, **scores})
    print("Simulated; the mean of 20 people, each tested on 100 trials")
    show(pd.DataFrame(rows).groupby(["EEG effect", "training trials"]).mean())


def growth() -> None:
    """Measure a fit at ten times the trials, and at four times the channels."""
    rng = np.random.default_rng(0)
    for n_trials, n_channels in ((1000, 8), (10000, 8), (100, 32), (100, 128)):
        eeg = np.float32(1e-5) * rng.standard_normal((n_trials, n_channels, 256), dtype=np.float32)
        runs = {"run": np.arange(n_trials) * 5 // n_trials}
        X = PairedTrials.from_arrays(eeg, eeg_sfreq=128, metadata=runs)
        fit = partial(automatic().fit, X, np.arange(n_trials) % 2)
        with threadpool_limits(1):
            print(
                f"{n_trials} trials of {n_channels} channels ({eeg.nbytes / 1e6:.0f} MB): "
                f"{seconds(fit):.2f} s, {allocated_megabytes(fit):.0f} MB"
            )


def _paired_files() -> tuple[list[Path], list[Path]]:
    eeg, fnirs = (data_folder() / kind / "S001" for kind in ("eegmmidb", "paired"))
    return sorted(eeg.glob("*.edf")), sorted(fnirs.glob("*.snirf"))


def permutations() -> Case:
    """Compare a whole test, with its preparation, against refits of the decoder without views."""
    X, y = pair_recordings(*_paired_files(), {"left": ("T1", "1"), "right": ("T2", "2")})
    n_refits = 8
    return Case(
        f"{25 * n_refits} permutations of the automatic decoder",
        f"{n_refits} cross-validations without views",
        lambda: grouped_permutation_test(automatic(), X, y, n_permutations=25 * n_refits - 1),
        lambda: grouped_permutation_test(HybridClassifier(), X, y, n_permutations=n_refits - 1),
        lambda ours, theirs: f"accuracy {ours.accuracy:.3f} / {theirs.accuracy:.3f}",
        target=1,
        repeats=3,
    )


def _decode(source: Path, *flags: str) -> float:
    eeg, fnirs = _paired_files()
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "skbimod", "decode", "--eeg", *eeg, "--fnirs", *fnirs]
        command += ["--event", "left=T1,1", "right=T2,2", "--out", out, *flags]
        environment = os.environ | {"PYTHONPATH": str(source)}
        subprocess.run(command, cwd=source, env=environment, check=True, capture_output=True)
        return pd.read_csv(f"{out}/scores.csv").query("modality == 'hybrid'")["accuracy"].mean()


def decode_command() -> Case:
    """Compare the whole command, from its start to the report, with that of version 0.1."""
    project, release = Path(__file__).resolve().parents[1], tempfile.TemporaryDirectory()
    archive = subprocess.run(["git", "archive", RELEASE], cwd=project, capture_output=True)
    if archive.returncode:
        raise SkipCase("It needs the project's git history.")
    subprocess.run(["tar", "-x", "-C", release.name], input=archive.stdout, check=True)
    return Case(
        "skbimod decode, 45 paired trials, no permutations",
        "version 0.1",
        partial(_decode, project, "--permutations", "0"),
        lambda: _decode(Path(release.name)),
        lambda ours, theirs: f"hybrid accuracy {ours:.3f} / {theirs:.3f}",
        target=round(1 / 1.5, 2),
        repeats=3,
    )


CASES = {"permutations": permutations, "decode": decode_command}
MEASURES = {
    "tasks": tasks,
    "across-people": across_people,
    "useless-views": useless_views,
    "decoder-growth": growth,
}
