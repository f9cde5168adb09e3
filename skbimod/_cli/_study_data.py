"""The trials that ``skbimod reproduce`` runs a study on."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from types import ModuleType

import numpy as np

from .. import Evaluation, PairedTrials, pair_bids, studies
from .._trials import listing
from ..datasets import is_shin2017, load_shin2017
from ._messages import flag
from ._options import for_these_files, given, pairing, read_data_set, reading, require_events

Data = tuple[PairedTrials, np.ndarray]


def read_trials(arguments: Namespace, study: ModuleType) -> Data:
    """Simulate the trials, load them, or cut them from a data set as the study does."""
    path = arguments.data
    if path is not None and (path / "trials.npz").is_file():
        path = path / "trials.npz"
    if path is None or path.is_file():
        _refuse_reading_flags(arguments)
        X, y = PairedTrials.load(path, return_y=True) if path else _simulate(arguments, study)
        return _of_subjects(X, y, arguments.subject) if arguments.subject else (X, y)
    if not path.exists():
        raise FileNotFoundError(f"No such file or folder: {path}. Check the path.")
    return _read_folder(path, arguments, study)


def _refuse_reading_flags(arguments: Namespace) -> None:
    cutting = given(arguments, "eeg_window", "fnirs_window", "preprocessing", "task")
    cutting |= reading(arguments) | for_these_files(arguments)
    if unused := [*cutting, *["set"] * len(arguments.set)]:
        raise ValueError(
            f"{flag(unused[0])} is for reading recordings, and these trials are already cut. "
            "Leave it out, or pass a BIDS root or the Shin 2017 folder as --data."
        )


def _read_folder(path: Path, arguments: Namespace, study: ModuleType) -> Data:
    own = for_these_files(arguments) | given(arguments, "task")
    if (path / "dataset_description.json").is_file():
        options = pairing(arguments, study.pairing()) | own
        require_events(options)
        return read_data_set(pair_bids, path, subjects=arguments.subject, **options)
    if is_shin2017(path):
        # On this data set, Ghonchi's paper compares the two wavelengths.
        cut = study.pairing(wavelengths=True) if study is studies.ghonchi2020 else study.pairing()
        subjects = arguments.subject and _numbers(arguments.subject)
        return read_data_set(
            load_shin2017, path, subjects=subjects, **pairing(arguments, cut) | own
        )
    raise ValueError(
        f"{path} is neither a BIDS root (it has no dataset_description.json) nor the Shin 2017 "
        "folder. For other recordings, pass the trials.npz of 'skbimod decode --save-trials'."
    )


def _numbers(subjects: list[str]) -> list[int]:
    if not all(name.isdecimal() and int(name) > 0 for name in subjects):
        raise ValueError(f"These subjects are numbered from 1; got --subject {' '.join(subjects)}.")
    return [int(name) for name in subjects]


def _of_subjects(X: PairedTrials, y: np.ndarray, wanted: list[str]) -> Data:
    names = np.broadcast_to(X.metadata.get("subject", 1), len(X)).astype(str)
    if unknown := [name for name in wanted if name not in names]:
        raise ValueError(
            f"The trials have no subject {listing(unknown)}, only {listing(np.unique(names), 12)}."
        )
    kept = np.isin(names, wanted)
    return X[kept], y[kept]


def decoded_part(
    result: Evaluation, X: PairedTrials, y: np.ndarray
) -> tuple[Evaluation, PairedTrials, np.ndarray]:
    """Drop the trials that a study left out, and count the result's rows among the rest."""
    if (left_out := result.tables.get("trials left out")) is None:
        return result, X, y
    kept = np.setdiff1d(np.arange(len(X)), left_out["row"])
    predictions = result.predictions.assign(row=np.searchsorted(kept, result.predictions["row"]))
    return replace(result, predictions=predictions), X[kept], y[kept]


def uses_stand_ins(arguments: Namespace) -> bool:
    """Return whether one simulated person stands in for all, which saves a dry run minutes."""
    return arguments.dry_run and not (arguments.data or arguments.quick or arguments.subject)


def _simulate(arguments: Namespace, study: ModuleType) -> Data:
    options = {"quick": arguments.quick, "random_state": arguments.seed}
    if arguments.subject:
        return study.simulate(n_subjects=max(_numbers(arguments.subject)), **options)
    if not uses_stand_ins(arguments):
        return study.simulate(**options)
    X, y = study.simulate(n_subjects=1, **options)
    subjects, rows = np.divmod(np.arange(study.N_SUBJECTS * len(X)), len(X))
    X = X[rows]  # views, which take no memory
    X.metadata = X.metadata.assign(subject=subjects + 1, trial=np.arange(len(X)))
    return X, y[rows]
