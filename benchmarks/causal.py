"""Causal cleaning: what it costs in accuracy on the real tasks, and how fast it is."""

from functools import partial

import mne
import numpy as np
import pandas as pd
from _harness import fastest
from _tasks import TASKS, Task
from sklearn.base import clone
from sklearn.metrics import balanced_accuracy_score
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict

from skbimod import HybridClassifier, PairedTrials, Preprocessing
from skbimod._cleaning import CleaningStream

# By default the EEG is not filtered, and its causal trials would equal the offline ones.
EEG_BAND = (1, 40)


def _scores(task: Task, X: PairedTrials, y: np.ndarray) -> dict[str, float]:
    """Hold out each run, for the automatic decoder and for the task's specialist."""
    decoder = HybridClassifier(views="auto", class_weight="balanced")
    predict = partial(cross_val_predict, y=y, groups=X.metadata["run"], cv=LeaveOneGroupOut())
    return {
        name: balanced_accuracy_score(y, predict(clone(model), data))
        for name, (data, model) in {
            "skbimod": (X, decoder),
            "specialist": task.specialist(X),
        }.items()
    }


def accuracy() -> None:
    """Score the same trials after zero-phase and after causal cleaning, on every real task."""
    rows = []
    for name, task in TASKS.items():
        both = (
            task.people(Preprocessing(causal=flag, eeg_band=EEG_BAND)) for flag in (False, True)
        )
        for (offline, labels), (causal, y) in zip(*both, strict=True):
            shared = offline.metadata["trial"].isin(causal.metadata["trial"]).to_numpy()
            before, after = _scores(task, offline[shared], labels[shared]), _scores(task, causal, y)
            counts = {"task": name, "trials": len(y), "lost": len(labels) - len(y)}
            rows += [
                counts | {"decoder": key, "offline": before[key], "causal": after[key]}
                for key in before
            ]
    table = pd.DataFrame(rows).eval("points = 100 * (causal - offline)")
    summary = table.groupby(["decoder", "task"], sort=False).agg(
        people=("trials", "size"),
        trials=("trials", "sum"),
        lost=("lost", "sum"),
        offline=("offline", "mean"),
        causal=("causal", "mean"),
        points=("points", "mean"),
        standard_error=("points", "sem"),
    )
    print(summary.sort_index(level=0, sort_remaining=False).round(3).to_string(na_rep="-"))


def _streams() -> dict[str, mne.Info]:
    """Describe 64 electrodes with an EOG, and 36 pairs of which every ninth is short."""
    names = [f"S{pair}_D1 {wavelength}" for pair in range(1, 37) for wavelength in (760, 850)]
    fnirs = mne.create_info(names, 10, "fnirs_cw_amplitude")
    for row, channel in enumerate(fnirs["chs"]):
        place, distance = row // 2 * 0.005, 0.03 if row // 2 % 9 else 0.008
        channel["loc"][3:9] = place, 0, 0, place, distance, 0
    return {"eeg": mne.create_info(66, 500, ["eeg"] * 64 + ["eog"] * 2), "fnirs": fnirs}


def _push_all(info: mne.Info, modality: str, chunks: list[np.ndarray]) -> None:
    settings = Preprocessing(
        causal=True,
        eeg_band=EEG_BAND,
        eeg_notch=50,
        eeg_reference="average",
        eeg_eog_regression=True,
    )
    stream = CleaningStream(info, modality, settings)
    for chunk in chunks:
        stream.push(chunk)


def speed() -> None:
    """Time every causal step on five minutes of simulated noise, in small chunks and at once."""
    for modality, info in _streams().items():
        data = np.random.default_rng(0).uniform(1, 2, (info["nchan"], round(300 * info["sfreq"])))
        for n_chunks, size in ((3000, "in chunks of 0.1 s"), (1, "at once")):
            seconds = fastest(partial(_push_all, info, modality, np.split(data, n_chunks, axis=1)))
            print(
                f"{modality}, {size}: {1e3 * seconds / n_chunks:.3g} ms per chunk, "
                f"{300 / seconds:.0f} times as fast as real time"
            )


MEASURES = {"causal": accuracy, "causal-speed": speed}
