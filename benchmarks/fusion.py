"""What fusion gains on real effects, and what a useless modality costs.

No real simultaneous recording is at hand. Each person's EEG of left or right hand imagery is
therefore joined, class by class and run by run, to the fNIRS of another person, who imagines an arm
movement or rests. These pairs of different people cannot share errors, as one person's signals may.
"""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
from _tasks import TASKS, automatic, show
from sklearn.metrics import balanced_accuracy_score, log_loss

from skbimod import PairedTrials, Signals
from skbimod._trials import memoized

_CUES = ["hand", "wrist1", "wrist2", "elbow1"]
_FEW_ELECTRODES = ["C3", "Cz", "C4"]
_PAIR_STEP = 8  # every eighth of the 24 optode pairs


def _fnirs_people() -> list[tuple[PairedTrials, np.ndarray]]:
    task = TASKS["fNIRS, imagery or rest"]
    return list(replace(task, events=dict.fromkeys(task.events, (_CUES, _CUES))).people())


def _matched(X: PairedTrials, y: np.ndarray, runs: np.ndarray, left: np.ndarray) -> Signals:
    """Give each left trial the fNIRS after one cue, and each right trial that before another."""
    rows = np.zeros(len(left), dtype=int)
    for run, (side, label) in product(np.unique(runs), enumerate(["imagery", "rest"])):
        wanted = np.flatnonzero((runs == run) & (left == (side == 0)))
        own = np.flatnonzero((X.metadata["run"] == run) & (y == label))
        rows[wanted] = own[side::2][: len(wanted)]
    return X.fnirs[rows]


def _pairings(few: bool, others: list) -> Iterator[tuple[PairedTrials, np.ndarray]]:
    for X, y in TASKS["motor imagery"].people():
        eeg = memoized(X.pick(channels=_FEW_ELECTRODES) if few else X)
        for other, labels in others:
            fnirs = _matched(other, labels, X.metadata["run"].to_numpy(), y == "left")
            if few:
                pairs = list(dict.fromkeys(name.split()[0] for name in fnirs.ch_names))
                kept = [name for name in fnirs.ch_names if name.split()[0] in pairs[::_PAIR_STEP]]
                fnirs = fnirs.pick(kept)
            yield memoized(eeg.replace(eeg.signals | {"fnirs": fnirs})), y


def _held_out(X: PairedTrials, y: np.ndarray, per_run: int, *given: str) -> list[np.ndarray]:
    """Train on the first trials of two runs, and return the probabilities for the third."""
    runs, probabilities = X.metadata["run"].to_numpy(), np.zeros((len(given), len(y), 2))
    early = X.metadata.groupby("run").cumcount().to_numpy() < per_run
    for run in np.unique(runs):
        train, test = (runs != run) & early, runs == run
        decoder = automatic().fit(X[train], y[train])
        probabilities[:, test] = [decoder.predict_proba(X[test].pick(name)) for name in given]
    return list(probabilities)


def _scores(X: PairedTrials, y: np.ndarray, per_run: int, rng: np.random.Generator) -> dict:
    def score(truth: np.ndarray, probabilities: np.ndarray) -> float:
        return balanced_accuracy_score(truth == "right", probabilities.argmax(axis=1))

    eeg, fnirs, hybrid = _held_out(X, y, per_run, "eeg", "fnirs", "hybrid")
    tried = {"EEG": eeg, "fNIRS": fnirs, "product": eeg * fnirs, "hybrid": hybrid}
    scores = {name: score(y, probabilities) for name, probabilities in tried.items()}
    # Each class gets other trials of its run. The EEG stays in place, so its features are reused.
    order = np.concatenate([*map(rng.permutation, X.metadata.groupby("run").indices.values())])
    shuffled = X.replace(X.signals | {"fnirs": X.fnirs[order]})
    own, both = _held_out(shuffled, y[order], per_run, "fnirs", "hybrid")
    scores["cost of shuffled EEG"] = score(y[order], own) - score(y[order], both)
    (both,) = _held_out(shuffled, y, per_run, "hybrid")
    scores["cost of shuffled fNIRS"] = scores["EEG"] - score(y, both)
    sure, right = hybrid.max(axis=1) > 0.9, hybrid.argmax(axis=1) == (y == "right")
    return scores | {
        "log loss": log_loss(y, hybrid),
        "sure": sure.mean(),
        "they claim": np.mean(sure * hybrid.max(axis=1)),
        "they are right": np.mean(sure * right),
    }


def fusion() -> None:
    """Score all 35 pairings, with all channels and with few, after 30 and 20 training trials."""
    rng, others, rows = np.random.default_rng(0), _fnirs_people(), []
    for channels in ("all", "few"):
        for (X, y), per_run in product(_pairings(channels == "few", others), (15, 10)):
            with warnings.catch_warnings(action="ignore"):  # of runs unlike the training
                scores = _scores(X, y, per_run, rng)
            rows.append({"channels": channels, "training trials": 2 * per_run, **scores})
    table = pd.DataFrame(rows).groupby(["channels", "training trials"], sort=False).mean()
    for name in ("they claim", "they are right"):
        table[name] /= table["sure"]
    print("Pairs of different people; balanced accuracy. A trial is sure if it claims over 0.9.")
    show(table.T)


MEASURES = {"fusion": fusion}
