"""``skbimod reproduce``, and the trials that it runs a study on."""

import pkgutil
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from joblib import cpu_count

from .. import Evaluation, PairedTrials, pair_bids, studies
from .._report import Chapter, describe, results_folder, write_results
from .._trials import listing
from ..datasets import is_shin2017, load_shin2017
from ._flags import STUDIES
from ._messages import flag, in_flags
from ._options import (
    for_these_files,
    given,
    pairing,
    read_data_set,
    reading,
    require_events,
    running,
)
from ._output import print_chapter

Data = tuple[PairedTrials, np.ndarray]
# The flags that belong to one study: that study, and the argument of its run().
_OWN_OPTIONS = {
    "repeats": ("chiarelli2018", "n_repeats"),
    "search": ("cooney2022", "search"),
    "strict_by": ("ghonchi2020", "strict_by"),
    "max_frames": ("ghonchi2020", "max_frames"),
}


def _as_parameter(value: Any) -> Any:
    """Turn lists into tuples, and a name such as torch.optim.SGD into that class."""
    if isinstance(value, list):
        return tuple(map(_as_parameter, value))
    if not (isinstance(value, str) and value.startswith("torch.")):
        return value
    try:
        return pkgutil.resolve_name(value)
    except (AttributeError, ImportError, ValueError) as error:
        raise ValueError(f"--param names {value!r}, which torch does not have.") from error


def _params(arguments: Namespace, name: str) -> dict[str, Any]:
    """Return the --param values for one study. With ``all``, each takes those of its pipeline."""
    params = {key: _as_parameter(value) for key, value in arguments.param}
    if arguments.study != "all" or not params:
        return params
    known = getattr(studies, name).pipeline().get_params()
    # A network also takes the arguments of its parts, such as net__optimizer__momentum.
    parts = ("net__optimizer__", "net__criterion__")
    return {key: value for key, value in params.items() if key in known or key.startswith(parts)}


def _options(arguments: Namespace, name: str) -> dict[str, Any]:
    """Collect the arguments of one study's run()."""
    options: dict[str, Any] = {"quick": arguments.quick, "random_state": arguments.seed}
    if arguments.protocol:
        options["protocols"] = [arguments.protocol]
    if params := _params(arguments, name):
        options["params"] = params
    for option, value in given(arguments, *_OWN_OPTIONS).items():
        owner, parameter = _OWN_OPTIONS[option]
        if owner == name:
            options[parameter] = value
    return options | given(arguments, "device")


def _check_flags(arguments: Namespace, names: list[str]) -> None:
    for option in given(arguments, *_OWN_OPTIONS):
        if (owner := _OWN_OPTIONS[option][0]) not in names:
            raise ValueError(f"{flag(option)} is an option of {owner} only.")
    taken = {key for name in names for key in _params(arguments, name)}
    if unused := [key for key, _ in arguments.param if key not in taken]:
        raise ValueError(
            f"No study's main pipeline has the parameter {unused[0]!r}. Name one study instead of "
            "'all' to see similar names, or to change one of its other pipelines."
        )


def _print_estimate(name: str, result: Evaluation, X: PairedTrials, stand_ins: bool) -> None:
    shown = result.tables["estimate"][["protocol", "stage", "fits", "time_on_one_worker"]]
    shown = shown.rename(columns=lambda column: column.replace("_", " ").capitalize())
    print(f"\n{name}, dry run\n\n{shown.to_string(index=False)}\n")
    print("\n".join(map(in_flags, result.notes)))
    if stand_ins:
        size = len(X) * sum(signals[:1].data.nbytes for signals in X.signals.values())
        print(f"The simulated trials of all subjects take another {size / 1e9:.1f} GB.")


def _reproduce(name: str, arguments: Namespace, how: dict[str, Any]) -> Chapter | None:
    """Run one study and return its chapter of the report; a dry run has none."""
    study, options = getattr(studies, name), _options(arguments, name)
    X, y = read_trials(arguments, study)
    result = study.run(X, y, dry_run=arguments.dry_run, **options, **how)
    if arguments.dry_run:
        _print_estimate(name, result, X, uses_stand_ins(arguments))
        return None
    parameters = {"data": arguments.data or "simulated", **options}
    parameters["pipeline, before the changes in the notes"] = study.pipeline()
    part, X, y = decoded_part(result, X, y)
    figures = {"The study's figures": lambda: study.figures(part, X)}
    chapter = describe(
        name, part, X, y, parameters, figures, changed=options.get("params"), reword=in_flags
    )
    chapter.result, chapter.log = result.assign(study=name), chapter.log.assign(study=name)
    return chapter


def run(arguments: Namespace) -> None:
    """Run one study or all four, and write one report."""
    names = list(STUDIES) if arguments.study == "all" else [arguments.study]
    _check_flags(arguments, names)
    chapters: list[Chapter] = []
    failures: dict[str, list[str]] = {}  # the studies that each cause stopped
    with running(arguments, n_jobs=min(4, cpu_count())) as how:
        for name in names:
            try:
                if chapter := _reproduce(name, arguments, how):
                    chapters.append(chapter)
            except ValueError as error:  # the data may suit the other studies
                if arguments.traceback:
                    raise
                failures.setdefault(str(error), []).append(name)
    if chapters:
        with results_folder(arguments.out) as folder:
            write_results(folder, f"skbimod reproduce {arguments.study}", chapters)
        for chapter in chapters:
            print_chapter(chapter, "reproduce")
        print(f"\nWrote {arguments.out / 'report.html'}, with the scores beside it.")
    if failures:
        raise ValueError(
            "\n".join(f"{', '.join(who)} did not run. {why}" for why, who in failures.items())
        )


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
