"""Features, selection and the nested search, against MNE and scikit-learn."""

import warnings
from functools import partial
from typing import Any

import numpy as np
from _harness import Case
from joblib.externals.loky import get_reusable_executor
from mne.time_frequency import psd_array_welch
from sklearn.exceptions import ConvergenceWarning
from sklearn.feature_selection import SelectKBest, mutual_info_classif
from sklearn.model_selection import GridSearchCV, StratifiedKFold, train_test_split
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from skbimod import (
    EEGBandPower,
    GroupedKFold,
    LeakageWarning,
    MutualInfoSelector,
    PairedTrials,
    evaluate,
)
from skbimod.datasets import simulate_trials
from skbimod.studies import hons2026


def band_power() -> Case:
    """Compare the three bands of Hons et al., from the same Welch segments."""
    data = 1e-5 * np.random.default_rng(0).normal(size=(320, 45, 2500))
    X = PairedTrials.from_arrays(data, eeg_sfreq=500)
    bands = {"alpha": (8, 12), "beta": (12, 30), "gamma": (30, 70)}

    def with_mne() -> np.ndarray:
        psd, freqs = psd_array_welch(
            data, 500, 8, 70, n_fft=500, n_overlap=250, window="hann", verbose="error"
        )
        inside = [(freqs >= low) & (freqs <= high) for low, high in bands.values()]
        power = [np.trapezoid(psd[..., bins], freqs[bins]) for bins in inside]
        return 1e12 * np.stack(power, axis=2).reshape(320, -1)

    return Case(
        "Band power, 320 x 45 x 2500",
        "psd_array_welch",
        lambda: EEGBandPower(bands, output="power").fit_transform(X),
        with_mne,
        lambda ours, theirs: f"relative difference {np.abs(ours / theirs - 1).max():.0e}",
        target=8,
    )


def mutual_information() -> Case:
    """Compare the scores of one inner training fold of Hons et al."""
    y = np.arange(205) % 4
    rng = np.random.default_rng(0)
    features = rng.normal(size=(205, 243)) + y[:, None] * rng.uniform(size=243)
    return Case(
        "Mutual information, 205 x 243",
        "mutual_info_classif",
        lambda: MutualInfoSelector().fit(features, y).scores_,
        lambda: mutual_info_classif(features, y, random_state=0),
        lambda ours, theirs: f"difference {np.abs(ours - theirs).max():.0e}",
        target=30,
    )


def hons_search() -> Case:
    """Compare one subject's search. Only the baseline is given its features ready-made."""
    X, y = simulate_trials("hons2026", random_state=0)
    train, test = train_test_split(np.arange(len(X)), test_size=0.2, stratify=y, random_state=0)
    inner = StratifiedKFold(5, shuffle=True, random_state=0)
    features = hons2026.pipeline()["features"].fit_transform(X)
    warnings.simplefilter("ignore", ConvergenceWarning)
    warnings.simplefilter("ignore", LeakageWarning)  # the split is the paper's

    def with_skbimod() -> tuple[Any, float]:
        result = evaluate(hons2026.search(cv=inner), X, y, cv=[(train, test)], progress=False)
        return result.tables["search"]["inner_score"], result.scores["accuracy"].item()

    def by_hand() -> tuple[Any, float]:
        model = Pipeline(
            [
                ("scale", StandardScaler()),
                ("select", SelectKBest(partial(mutual_info_classif, random_state=0))),
                ("net", MLPClassifier((200, 20), random_state=0)),
            ]
        )
        search = GridSearchCV(model, hons2026.param_grid(), cv=inner).fit(features[train], y[train])
        return search.cv_results_["mean_test_score"], search.score(features[test], y[test])

    return Case(
        "Hons search, 66 candidates x 5 folds",
        "GridSearchCV, SelectKBest, MLPClassifier",
        with_skbimod,
        by_hand,
        lambda ours, theirs: (
            f"mean inner accuracy {ours[0].mean():.3f} / {theirs[0].mean():.3f}, "
            f"held-out {ours[1]:.3f} / {theirs[1]:.3f}"
        ),
        target=3,
        repeats=1,
        warm_up=False,
    )


def two_workers(*, started: bool, n_folds: int = 4) -> Case:
    """Compare one subject's strict nested search, with or without the workers' start-up."""
    X, y = simulate_trials("hons2026", random_state=0)
    search = hons2026.search(cv=GroupedKFold(3, by="block"))

    cv = list(GroupedKFold(4, by="block").split(X, y))
    if started:  # as they are after the first stage of a study
        evaluate(search.estimator, X, y, cv=cv, n_jobs=2, progress=False)
    state = "already running" if started else "with start-up"

    def run(n_jobs: int) -> Any:
        result = evaluate(search, X, y, cv=cv[:n_folds], n_jobs=n_jobs, progress=False)
        if n_jobs > 1:
            get_reusable_executor(reuse=True).shutdown()
        return result.tables["search"]

    return Case(
        f"Hons nested search, {n_folds} of 4 folds, two workers, {state}",
        "one worker",
        partial(run, 2),
        partial(run, 1),
        lambda ours, theirs: "identical scores" if ours.equals(theirs) else "DIFFERENT scores",
        target=1.7,
        repeats=1,
        warm_up=False,
    )


CASES = {
    "band-power": band_power,
    "mutual-information": mutual_information,
    "hons-search": hons_search,
    "two-workers": partial(two_workers, started=False),
    "two-workers-started": partial(two_workers, started=True),
    "two-workers-one-fold": partial(two_workers, started=True, n_folds=1),
}
