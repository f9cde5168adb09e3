"""How often the report's answers are wrong, on real EEG under made-up labels."""

import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import mne
import numpy as np
import pandas as pd
from _tasks import TASKS, data_folder
from scipy import signal, stats
from threadpoolctl import threadpool_limits

from skbimod import HybridClassifier, PairedTrials, audit_sources, evaluate
from skbimod._controls import answer_sources
from skbimod._evaluation import judge
from skbimod._evaluation._permutation import held_out_codes
from skbimod._splitting import Design, PermutationFolds
from skbimod._trials import memoized
from skbimod.datasets import simulate_trials

CONFOUNDS = ("eyes", "muscle", "scalp", "before_cue", "early_fnirs", "sequence")
PRESETS = ("chiarelli2018", "cooney2022", "ghonchi2020", "hons2026")
NO_EFFECT: dict[str, Any] = {"eeg_effect": 0, "fnirs_effect": 0}
SMALL: dict[str, Any] = {"n_eeg_channels": 20, "eeg_sfreq": 80, "eeg_window": (-0.5, 2)}

# Few electrodes and one view keep a data set cheap. They still see alpha, muscle and the eyes.
ELECTRODES = ["Fp1", "F7", "F8", "T7", "C3", "Cz", "C4", "Pz"]
DECODER = HybridClassifier(views=["wideband"], eeg_band=(8, 45), class_weight="balanced")
N_PERMUTATIONS = 79  # so that p can be exactly 0.05
RATE, BEFORE_CUE, LENGTH, SPACING = 100, 50, 200, 240  # in hertz, and then in samples
ALPHA_PATTERN = np.array([0.1, 0.1, 0.1, 0.2, 0.5, 0.6, 0.5, 1])
MUSCLE_PATTERNS = np.array(
    [[0.3, 0.6, 0.1, 1, 0.2, 0.05, 0.02, 0.05], [1, 0.6, 0.6, 0.3, 0.15, 0.1, 0.15, 0.05]]
)  # the jaw and the forehead
Rng = np.random.Generator


@cache
def recordings(pattern: str) -> np.ndarray:
    """Return real EEG without its markers, shape (n_files, n_channels, n_samples)."""
    parts = []
    for path in sorted(data_folder().glob(pattern)):
        raw = mne.io.read_raw(path, verbose="error")
        raw.rename_channels(lambda name: name.strip(".").replace("T3", "T7"))
        raw = raw.pick(ELECTRODES).load_data(verbose="error").resample(RATE, verbose="error")
        parts.append(raw.filter(1, None, verbose="error").get_data())
    return np.array([part[:, : min(own.shape[1] for own in parts)] for part in parts])


def shuffled(rng: Rng, n: int, share: float = 0.5) -> np.ndarray:
    """Return labels in random order."""
    return rng.permutation(np.arange(n) < share * n)


def drifting(rng: Rng, n: int) -> np.ndarray:
    """Return labels of which one grows from about 10% to 90%."""
    lateness = 0.8 * np.linspace(0, 1, n) + rng.uniform(size=n)
    return lateness > np.median(lateness)


def blocks(rng: Rng, counts: tuple[int, ...]) -> np.ndarray:
    """Return blocks of four trials in random order."""
    return np.repeat(shuffled(rng, rng.choice(counts)), 4)


def _noise(rng: Rng, band: tuple[int, int], shape: tuple[int, ...]) -> np.ndarray:
    noise = signal.sosfilt(
        signal.butter(4, band, "band", fs=RATE, output="sos"), rng.normal(size=shape)
    )
    return noise / noise.std()


def _cut(rng: Rng, samples: np.ndarray, n: int) -> np.ndarray:
    """Cut consecutive trials, from a random place on."""
    starts = rng.integers(samples.shape[1] - n * SPACING + 1) + SPACING * np.arange(n)
    return np.stack([samples[:, start : start + LENGTH] for start in starts])


def one_person(
    n_runs: int, order: Callable[..., np.ndarray], rng: Rng, **options: Any
) -> tuple[np.ndarray, pd.DataFrame]:
    """Return trials and their table. With drifting shares, alpha grows too, as with fatigue."""
    runs = rng.choice(recordings("eegmmidb/*/*.edf").reshape(7, 3, len(ELECTRODES), -1))
    data, tables, growth = [], [], 20e-6 * (order is drifting)
    for run, samples in enumerate(rng.permutation(runs)[:n_runs]):
        n = len(labels := order(rng, **options))
        alpha = np.linspace(0, growth, n)[:, None] * _noise(rng, (9, 12), (n, LENGTH))
        data.append(_cut(rng, samples, n) + ALPHA_PATTERN[:, None] * alpha[:, None])
        tables.append(pd.DataFrame({"run": run, "place": range(n), "label": labels}))
        if order is blocks:
            tables[-1]["block"] = np.arange(n) // 4
    return np.concatenate(data), pd.concat(tables, ignore_index=True)


def patients(rng: Rng, counts: tuple[int, ...]) -> tuple[np.ndarray, pd.DataFrame]:
    """Return eight trials of rest from each person, and two made-up groups of people."""
    n = rng.choice(counts)
    people = rng.permutation(recordings("tasks/arithmetic/*/rest_raw.fif"))[:n]
    subject, place = np.divmod(np.arange(8 * n), 8)
    table = pd.DataFrame({"subject": subject, "place": place, "label": shuffled(rng, n)[subject]})
    return np.concatenate([_cut(rng, samples, 8) for samples in people]), table


DESIGNS: dict[str, Callable[[Rng], tuple[np.ndarray, pd.DataFrame]]] = {
    "drifting shares, one run": partial(one_person, 1, drifting, n=50),
    "two groups, 6 to 16 people": partial(patients, counts=(6, 8, 10, 12, 14, 16)),
    "6 to 12 blocks in one run": partial(one_person, 1, blocks, counts=(6, 8, 10, 12)),
    "drifting shares, three runs": partial(one_person, 3, drifting, n=24),
    "12 blocks in three runs": partial(one_person, 3, blocks, counts=(4,)),
    "one run of 40 trials": partial(one_person, 1, shuffled, n=40),
    "one run of 14 trials": partial(one_person, 1, shuffled, n=14),
    "three runs of 14 trials": partial(one_person, 3, shuffled, n=14),
    "classes of 25% and 75%": partial(one_person, 2, shuffled, n=32, share=0.25),
}


def data_sets(
    design: str, n_sets: int, *, muscle: bool
) -> Iterator[tuple[PairedTrials, np.ndarray]]:
    """Yield sets whose signals know nothing of the labels, except for any muscle in one class."""
    for number in range(n_sets):
        rng = np.random.default_rng([list(DESIGNS).index(design), number, muscle])
        data, table = DESIGNS[design](rng)
        y, onsets = table.pop("label").to_numpy(), table.pop("place") * SPACING / RATE
        if muscle:  # of 3 to 30 microvolts
            pattern = 3e-6 * 10 ** rng.uniform() * rng.choice(MUSCLE_PATTERNS)
            bursts = _noise(rng, (20, 48), (y.sum(), 1, LENGTH - BEFORE_CUE))
            data[y, :, BEFORE_CUE:] += pattern[:, None] * bursts
        X = PairedTrials.from_arrays(
            data, eeg_sfreq=RATE, eeg_tmin=-BEFORE_CUE / RATE, eeg_channels=ELECTRODES,
            metadata=table.assign(onset=onsets),
        )  # fmt: skip
        yield memoized(X), y


def answers(X: PairedTrials, y: np.ndarray) -> dict[str, bool]:
    """Answer as ``decode`` does. Only after a "Yes" can the controls clear the other sources."""
    splits = list(PermutationFolds().split(X, y))
    design = Design.of(X.metadata, y, splits)
    codes = design.permuted(N_PERMUTATIONS, np.random.RandomState(0))
    # One pass gives both the predictions and the null scores, which halves the time.
    ((_, rows, (predicted,)),) = held_out_codes(
        DECODER, X, design, codes, [splits] * len(codes), [None], None
    )
    null = pd.DataFrame({"eeg": design.score(codes, design.vote(rows, predicted))})
    folds = np.repeat(range(len(splits)), [len(test) for _, test in splits])
    columns = {"fold": folds, "row": rows, "y_pred": design.classes[predicted[0]]}
    predictions = pd.DataFrame({"subject": "pooled", "modality": "eeg", **columns})
    verdict, cleared = judge(predictions, X, y, null=null), False
    if verdict.shown:
        result = evaluate(DECODER, X, y, cv=splits, pooled=True, progress=False)
        table = audit_sources(X, y, result=result, cv=splits, pooled=True, n_permutations=239)
        cleared = answer_sources(table, verdict).answer.startswith("No other source")
    return {
        "untestable": bool(verdict.obstacle),
        "Yes": verdict.shown,
        "Yes without permutations": judge(predictions, X, y).shown,
        "No other source": cleared,
    }


def _rate(alarms: pd.Series) -> str:
    low, high = stats.binomtest(int(alarms.sum()), len(alarms)).proportion_ci()
    return f"{alarms.sum()}/{len(alarms)} = {alarms.mean():.1%} ({low:.1%} to {high:.1%})"


def error_rates(n_sets: int, *, muscle: bool) -> None:
    """Print how often each answer is given in each design, with 95% confidence intervals."""
    tables = []
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        for design in DESIGNS:
            sets = data_sets(design, n_sets, muscle=muscle)
            tables.append(pd.DataFrame(answers(X, y) for X, y in sets))
            print(f"{design}: {tables[-1].apply(_rate).to_dict()}", flush=True)
    print(f"All: {pd.concat(tables).apply(_rate).to_dict()}")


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


MEASURES = {
    "null-rates": partial(error_rates, 100, muscle=False),
    "muscle-rates": partial(error_rates, 12, muscle=True),
    "planted": planted,
    "real-controls": real_controls,
}
