"""``skbimod reproduce``."""

from argparse import Namespace
from types import ModuleType
from typing import Any

import numpy as np
from joblib import cpu_count

from .. import PairedTrials, pair_bids, studies
from .._report import Chapter, describe, results_folder, write_results
from ..datasets import is_shin2017, load_shin2017
from ._flags import STUDIES
from ._options import (
    flag,
    for_these_files,
    given,
    pairing,
    read_data_set,
    reading,
    require_events,
    running,
)
from ._output import print_chapter

# The flag of each study's own option, and its name in that study's run().
_OWN_OPTIONS = {
    "chiarelli2018": ("repeats", "n_repeats"),
    "cooney2022": ("search", "search"),
    "ghonchi2020": ("strict_by", "strict_by"),
}


def _read(arguments: Namespace, study: ModuleType) -> tuple[PairedTrials, np.ndarray]:
    path = arguments.data
    if path is not None and (path / "trials.npz").is_file():
        path = path / "trials.npz"
    if path is None or path.is_file():
        cutting = given(arguments, "eeg_window", "fnirs_window", "preprocessing", "subject", "task")
        cutting |= reading(arguments) | for_these_files(arguments)
        if unused := [*cutting, *["set"] * len(arguments.set)]:
            raise ValueError(
                f"{flag(unused[0])} is for reading recordings, and these trials are already "
                "cut. Leave it out, or give --data a BIDS root or the Shin 2017 folder."
            )
        if path is None:
            return study.simulate(quick=arguments.quick, random_state=arguments.seed)
        return PairedTrials.load(path, return_y=True)
    if not path.exists():
        raise FileNotFoundError(f"No such file or folder: {path}. Check the path.")
    options = pairing(arguments, study.pairing()) | for_these_files(arguments)
    options |= given(arguments, "task")
    if (path / "dataset_description.json").is_file():
        require_events(options)
        return read_data_set(pair_bids, path, subjects=arguments.subject, **options)
    if is_shin2017(path):
        subjects = arguments.subject and [int(subject) for subject in arguments.subject]
        return read_data_set(load_shin2017, path, subjects=subjects, **options)
    raise ValueError(
        f"{path} is neither a BIDS root (it has no dataset_description.json) nor the Shin 2017 "
        "folder. For other recordings, pass the trials.npz of 'skbimod decode --save-trials'."
    )


def _reproduce(name: str, arguments: Namespace, how: dict[str, Any]) -> Chapter:
    study = getattr(studies, name)
    X, y = _read(arguments, study)
    options: dict[str, Any] = {"quick": arguments.quick, "random_state": arguments.seed}
    if arguments.protocol:
        options["protocols"] = [arguments.protocol]
    option, parameter = _OWN_OPTIONS.get(name, ("", ""))
    if given(arguments, option):
        options[parameter] = getattr(arguments, option)
    result = study.run(X, y, **options, **how)
    parameters = {"data": arguments.data or "simulated", **options}
    parameters["pipeline, before the changes in the notes"] = study.pipeline()
    figures = {"The study's figures": lambda: study.figures(result, X)}
    chapter = describe(name, result, X, y, parameters, figures)
    chapter.result, chapter.log = result.assign(study=name), chapter.log.assign(study=name)
    print_chapter(chapter)
    return chapter


def run(arguments: Namespace) -> None:
    """Run one study or all four, and write one report."""
    names = STUDIES if arguments.study == "all" else [arguments.study]
    for name, (option, _) in _OWN_OPTIONS.items():
        if name not in names and given(arguments, option):
            raise ValueError(f"{flag(option)} is an option of {name} only.")
    chapters, failures = [], []
    with running(arguments, n_jobs=min(4, cpu_count())) as how:
        for name in names:
            try:
                chapters.append(_reproduce(name, arguments, how))
            except ValueError as error:  # the data may suit the other studies
                if arguments.traceback:
                    raise
                failures.append((name, str(error)))
    if chapters:
        with results_folder(arguments.out) as folder:
            write_results(folder, f"skbimod reproduce {arguments.study}", chapters)
        print(f"\nWrote {arguments.out / 'report.html'}, with the scores beside it.")
    if failures:
        causes: dict[str, list[str]] = {}
        for name, cause in failures:
            causes.setdefault(cause, []).append(name)
        raise ValueError(
            "\n".join(f"{', '.join(who)} did not run. {why}" for why, who in causes.items())
        )
