"""How often the report's answers are wrong, on simulated data whose truth is known."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from _tasks import TASKS
from scipy import stats
from threadpoolctl import threadpool_limits

from skbimod import HybridClassifier, PairedTrials, audit_sources, grouped_permutation_test
from skbimod._evaluation import ALPHA, Design, permutation_p
from skbimod._evaluation._uncertainty import estimate_accuracy
from skbimod.datasets import simulate_trials

CONFOUNDS = ("eyes", "muscle", "scalp", "before_cue", "early_fnirs", "sequence")
PRESETS = ("chiarelli2018", "cooney2022", "ghonchi2020", "hons2026")
NO_EFFECT: dict[str, Any] = {"eeg_effect": 0, "fnirs_effect": 0}
SMALL: dict[str, Any] = {"n_eeg_channels": 20, "eeg_sfreq": 80, "eeg_window": (-0.5, 2)}
# Few electrodes keep a null data set cheap, and these support every control.
ELECTRODES = ["C3", "C4", "F7", "F8", "T7", "T8"]
# The number of null data sets of each design, and its options.
DESIGNS: dict[str, tuple[int, dict[str, Any]]] = {
    "three runs": (120, {"n_trials": 42, "n_runs": 3}),
    "classes of 25% and 75%": (100, {"n_trials": 64, "n_runs": 2, "n_classes": 4}),
    "blocks with drift": (80, {"preset": "hons2026", "n_trials": 48, "n_runs": 4, "drift": 3}),
    "one run": (60, {"n_trials": 30, "n_runs": 1}),
    "two subjects": (40, {"n_trials": 30, "n_runs": 2, "n_subjects": 2}),
}


def null_sets(design: str) -> Iterator[tuple[PairedTrials, np.ndarray]]:
    """Yield data sets whose labels are independent of all signals."""
    n_sets, options = DESIGNS[design]
    for number in range(n_sets):
        seed = 1000 * list(DESIGNS).index(design) + number
        X, y = simulate_trials(**SMALL, **NO_EFFECT, **options, random_state=seed)
        yield X.pick(channels=ELECTRODES), y == "left" if "n_classes" in options else y


def false_alarms(X: PairedTrials, y: np.ndarray) -> dict[str, bool]:
    """Test one data set as ``decode`` does, and as ``reproduce`` does without permutations."""
    decoder, scores = HybridClassifier(views="auto", class_weight="balanced"), []
    for seed, rows in enumerate(X.metadata.groupby("subject").indices.values()):
        test = grouped_permutation_test(
            decoder, X[rows], y[rows], scoring="balanced_accuracy", random_state=seed
        )
        scores.append([test.accuracy, *test.null])
    means, design = np.mean(scores, axis=0), Design.of(X.metadata, y)
    alarms = {
        "above chance": permutation_p(means) <= ALPHA,
        "any control flagged": audit_sources(X, y, n_permutations=399)["flagged"].any(),
    }
    if design.unit == "trial":
        weights = design.weights(design.codes[None], np.ones(len(y), dtype=bool))[0]
        estimate = estimate_accuracy(np.full(len(y), means[0]), weights, design.chance(), None)
        alarms["above chance, z test"] = estimate.p <= ALPHA
    return alarms


def _rate(alarms: pd.Series) -> str:
    if not (n_sets := alarms.count()):
        return ""
    low, high = stats.binomtest(int(alarms.sum()), n_sets).proportion_ci()
    return f"{int(alarms.sum())}/{n_sets} = {alarms.mean():.1%} ({low:.1%} to {high:.1%})"


def null_rates() -> None:
    """Print the rates of false answers on 400 null data sets, with 95% confidence intervals."""
    tables = []
    with threadpool_limits(1):
        for design in DESIGNS:
            tables.append(pd.DataFrame(false_alarms(X, y) for X, y in null_sets(design)))
            print(f"{design}: {tables[-1].astype(float).apply(_rate).to_dict()}", flush=True)
    print(f"All: {pd.concat(tables).astype(float).apply(_rate).to_dict()}")


def planted(n_seeds: int = 5) -> None:
    """Print how often a confound is flagged and credited, and what a brain effect alone raises."""
    options = SMALL | {"n_trials": 64, "n_runs": 4, "eeg_window": (-1, 2)}
    for confound in CONFOUNDS:
        rows = []
        for seed in range(n_seeds):
            X, y = simulate_trials(**options, **NO_EFFECT, confounds=confound, random_state=seed)
            rows.append(audit_sources(X, y).set_index("control").loc[confound])
        counts = pd.DataFrame(rows)[["flagged", "beyond"]].sum().astype(int)
        print(f"{confound} alone, of {n_seeds}: {counts.to_dict()}", flush=True)
    for preset in PRESETS:
        flags = []
        for seed in range(n_seeds):
            X, y = simulate_trials(
                preset, **options, eeg_effect=3, fnirs_effect=3, random_state=seed
            )
            flags += audit_sources(X, y).query("flagged")["control"].tolist()
        print(
            f"Brain effect of 3 alone, {n_seeds} data sets of {preset}: flags {flags}", flush=True
        )


def real_controls() -> None:
    """Print the controls of the seven people who imagine moving the hand on the side of a cue."""
    tables = [audit_sources(X, y) for X, y in TASKS["motor imagery"].people()]
    columns = ["subject", "control", "balanced_accuracy", "accuracy_without", "p_without", "beyond"]
    print(pd.concat(tables).query("flagged")[columns].to_string(index=False))


MEASURES = {"null-rates": null_rates, "planted": planted, "real-controls": real_controls}
