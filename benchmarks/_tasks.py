"""The real tasks of the test data, and the pipeline that a specialist would choose for each."""

import os
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from _harness import SkipCase
from pyriemann.estimation import BlockCovariances, Covariances, ERPCovariances
from pyriemann.tangentspace import TangentSpace
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from skbimod import BandPass, FNIRSWindowMean, HybridClassifier, PairedTrials, pair_recordings

Specialist = Callable[[PairedTrials], tuple[np.ndarray, Any]]  # its input and its classifier
automatic = partial(HybridClassifier, views="auto", class_weight="balanced")


def show(table: pd.DataFrame) -> None:
    """Print a table of scores."""
    print(table.to_string(float_format="{:.3f}".format, na_rep="-"))


def data_folder() -> Path:
    """Return the folder of the real recordings."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("SKBIMOD_TEST_DATA", default))
    if not folder.is_dir():
        raise SkipCase("Set SKBIMOD_TEST_DATA to the folder of the real recordings.")
    return folder


def _riemannian(covariances: Any) -> Any:
    classifier = LogisticRegression(class_weight="balanced", max_iter=1000)
    return make_pipeline(covariances, TangentSpace(), classifier)


def _filtered(X: PairedTrials, band: tuple[float, float], start: float) -> np.ndarray:
    eeg = BandPass(eeg=band).fit_transform(X).eeg
    return 1e6 * eeg.crop((start, eeg.tstop)).data


def _imagery(X: PairedTrials) -> tuple[np.ndarray, Any]:
    return _filtered(X, (8, 30), 0.5), _riemannian(Covariances("oas"))


def _ssvep(X: PairedTrials) -> tuple[np.ndarray, Any]:
    bands = [_filtered(X, (flicker - 0.5, flicker + 0.5), 1) for flicker in (13, 17, 21)]
    return np.hstack(bands), _riemannian(BlockCovariances(X.eeg.shape[1], estimator="oas"))


def _evoked(X: PairedTrials) -> tuple[np.ndarray, Any]:
    return _filtered(X, (1, 30), 0).clip(-60, 60), _riemannian(ERPCovariances(estimator="oas"))


def _haemodynamic(X: PairedTrials) -> tuple[np.ndarray, Any]:
    means = FNIRSWindowMean([(3, 6), (6, min(9, X.fnirs.tstop))], baseline=(-1, 1))
    return means.fit_transform(X), LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")


@dataclass
class Task:
    """Where a task's recordings are, and how its trials are cut."""

    folder: str
    modality: str
    events: dict[str, str]
    window: tuple[float, float]
    specialist: Specialist
    shifts: dict[str, float] | None = None

    def people(self, preprocessing: Any = None) -> Iterator[tuple[PairedTrials, np.ndarray]]:
        """Yield each person's trials and labels."""
        for person in sorted((data_folder() / self.folder).iterdir()):
            runs = sorted([*person.glob("*.edf"), *person.glob("*.fif")])
            files = {"eeg": None, "fnirs": None, self.modality: runs}
            options = {f"{self.modality}_window": self.window, "shifts": self.shifts}
            options["preprocessing"] = preprocessing
            with warnings.catch_warnings(action="ignore"):  # such as of missing short channels
                cut = pair_recordings(**files, events=self.events, subject=person.name, **options)
            yield cut


def arithmetic() -> tuple[PairedTrials, np.ndarray]:
    """Cut 4 s trials, 5 s apart, from each person's minute of rest and minute of arithmetic."""
    labels, people = ["rest", "arithmetic"], []
    for person in sorted((data_folder() / "tasks" / "arithmetic").iterdir()):
        runs = [person / f"{label}_raw.fif" for label in labels]
        how: dict[str, Any] = {"every": 5, "eeg_window": (0, 4), "subject": person.name}
        with warnings.catch_warnings(action="ignore"):
            people.append(pair_recordings(runs, None, labels=labels, **how))
    parts, ys = zip(*people, strict=True)
    return PairedTrials.concatenate(parts), np.concatenate(ys)


def _named(*markers: str) -> dict[str, str]:
    return {marker: marker for marker in markers}


_ARM = ["hand", "shoulder2"]
TASKS = {
    "motor imagery": Task("eegmmidb", "eeg", {"left": "T1", "right": "T2"}, (-1, 4), _imagery),
    "SSVEP": Task("tasks/ssvep", "eeg", _named("rest", "13Hz", "17Hz", "21Hz"), (1, 5), _ssvep),
    "P300": Task("tasks/p300", "eeg", _named("standard", "target"), (-0.2, 0.8), _evoked),
    "N170": Task("tasks/n170", "eeg", _named("face", "house"), (-0.2, 0.8), _evoked),
    "fNIRS, hand or shoulder": Task(
        "tasks/arm-imagery", "fnirs", _named(*_ARM), (-2, 10), _haemodynamic
    ),
    "fNIRS, imagery or rest": Task(
        "tasks/arm-imagery", "fnirs", dict.fromkeys(["imagery", "rest"], (_ARM, _ARM)), (-1, 8),
        _haemodynamic, shifts={"rest": -9},
    ),
}  # fmt: skip
