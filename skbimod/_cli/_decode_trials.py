"""The trials of ``decode`` and ``predict``: cut from recordings, or read from saved files."""

import warnings
from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .. import PairedTrials, load_model, pair_bids, pair_recordings, sliding_windows
from .._cleaning import as_preprocessing, retake_average
from .._io.pairing import EEG_WINDOW, FNIRS_WINDOW
from .._io.readers import read_trial_files
from .._transformers import resample_like
from .._trials import NAMES, listing, missing_channels, same_rate, window_options
from ._messages import flag
from ._options import (
    for_prediction,
    for_these_files,
    given,
    pairing,
    read_data_set,
    reading,
    require_events,
)

Options = dict[str, Any]


def _cut(arguments: Namespace) -> tuple[PairedTrials, np.ndarray, Options]:
    options = pairing(arguments, {"eeg_window": EEG_WINDOW, "fnirs_window": FNIRS_WINDOW})
    these = options | for_these_files(arguments)
    require_events(these, takes_labels=True)
    if arguments.bids:
        these |= {"subjects": arguments.subject, "task": arguments.task}
        X, y = read_data_set(pair_bids, arguments.bids, **these)
    elif arguments.task or arguments.exclude or len(arguments.subject or ()) > 1:
        raise ValueError(
            "--task, --exclude and several --subject choose from a data set; they need --bids."
        )
    else:
        subject = arguments.subject and arguments.subject[0]
        X, y = pair_recordings(arguments.eeg, arguments.fnirs, subject=subject, **these)
    return X, y, options | _every(X)


def _every(X: PairedTrials) -> Options:
    """Return the option ``every`` if the log says that it cut these trials."""
    steps = X.log.query("reason == 'every'")["item"]
    return {"every": float(steps.iloc[0])} if len(steps) else {}


def _cut_with(files: list[Path], X: PairedTrials) -> Options:
    """Return the options that cut saved trials, from the decoder that was saved beside them."""
    known = []
    for file in files:
        if (file.parent / "run.json").is_file() and file.name == "trials.npz":
            known += [load_model(path)[1] for path in sorted(file.parent.glob("model*.npz"))[:1]]
    for options in known:  # each decoder names its own channels, and the new one will too
        options.get("preprocessing", {}).update(eeg_channels=(), fnirs_channels=())
    if len(known) == len(files) and all(options == known[0] for options in known):
        return known[0]
    warnings.warn(
        "It is not known how these trials were cleaned, so 'skbimod predict' will clean new "
        "recordings in the default way. It will also need --event.",
        stacklevel=1,
    )
    whole = {f"{name}_window": (part.tmin, part.tstop) for name, part in X.signals.items()}
    return (window_options(X) if "window_start" in X.metadata else whole) | _every(X)


def _at_lowest_rate(parts: list[PairedTrials]) -> list[PairedTrials]:
    """Resample people who were recorded at a higher rate than another."""
    for name in parts[0].modalities:
        slowest = min((X.signals[name] for X in parts if name in X.signals), key=lambda s: s.sfreq)
        rate, span = slowest.sfreq, (slowest.tmin, slowest.tstop)
        for row, X in enumerate(parts):
            if name in X.signals and (own := X.signals[name]).sfreq != rate:
                parts[row] = X.replace(X.signals | {name: resample_like(own, rate, span)})
                if not same_rate(own.sfreq, rate):
                    warnings.warn(
                        f"Resampled the {NAMES[name]} of {X.metadata['subject'].iloc[0]} from "
                        f"{own.sfreq:.6g} Hz to the lowest rate, {rate:.6g} Hz.",
                        stacklevel=1,
                    )
    return parts


def _load(arguments: Namespace) -> tuple[PairedTrials, np.ndarray, Options]:
    cutting = given(arguments, "eeg_window", "fnirs_window", "preprocessing", "subject", "task")
    cutting |= reading(arguments) | for_these_files(arguments)
    if unused := [*cutting, *["set"] * len(arguments.set)]:
        raise ValueError(
            f"{flag(unused[0])} is for reading recordings, and these trials are already cut. "
            "Leave it out."
        )
    files = [path / "trials.npz" if path.is_dir() else path for path in arguments.trials]
    if len({file.resolve() for file in files}) < len(files):
        raise ValueError("A file of --trials is given twice. Pass each file once.")
    read = read_trial_files(files)
    parts, labels = zip(*read.values(), strict=True)
    if len(parts) == 1:
        return parts[0], labels[0], _cut_with(files, parts[0])
    for file, part in zip(read, parts, strict=True):
        if "subject" not in part.metadata:
            part.metadata["subject"] = str(arguments.trials[files.index(file)].with_suffix(""))
    names = [name for part in parts for name in part.metadata["subject"].unique()]
    if len(set(names)) < len(names):
        raise ValueError(
            f"Several files of --trials hold the same subject ({listing(names)}). Save each "
            "person's trials once, with their own --subject."
        )
    X = PairedTrials.concatenate(_at_lowest_rate(list(parts)), join="outer")
    return X, np.concatenate(labels), _cut_with(files, X)


def read_trials(arguments: Namespace) -> tuple[PairedTrials, np.ndarray, Options]:
    """Return the trials, their labels, and the options with which to cut new recordings alike."""
    sources = (arguments.eeg or arguments.fnirs, arguments.bids, arguments.trials)
    if sum(map(bool, sources)) != 1:
        raise ValueError(
            "Pass one of these: recordings with --eeg and --fnirs, saved trials with --trials, "
            "or a data set with --bids."
        )
    X, y, options = _load(arguments) if arguments.trials else _cut(arguments)
    if arguments.causal and not as_preprocessing(options.get("preprocessing")).causal:
        problem = (
            "These trials are not known to have been cleaned causally. For a score that a live "
            "system could reach, decode the recordings with --causal, and without ICA or TDDR."
        )
        if not arguments.align:
            raise ValueError(problem)
        warnings.warn(f"Only the alignment is causal. {problem}", stacklevel=1)
    return X, y, options


def new_trials(arguments: Namespace, saved: Mapping[str, Any]) -> tuple[PairedTrials, np.ndarray]:
    """Cut the recordings of ``predict`` as those were cut that the decoder was trained on."""
    if not (arguments.eeg or arguments.fnirs):
        raise ValueError("Pass the new recordings with --eeg, --fnirs or both.")
    options = for_prediction(arguments, saved)
    require_events(options, takes_labels=True)
    windows = options.pop("windows", None)
    X, y = pair_recordings(arguments.eeg, arguments.fnirs, **options)
    return sliding_windows(X, y, **windows) if windows else (X, y)


def shared_channels(X: PairedTrials) -> PairedTrials:
    """Keep the channels that every subject has, as one decoder for all of them needs."""
    kept = {}
    for name, signals in X.signals.items():
        names, missing = np.array(signals.ch_names), missing_channels(signals).any(axis=0)
        if missing.all():
            raise ValueError(f"The subjects share no {NAMES[name]} channel. Decode each alone.")
        if missing.any():
            warnings.warn(
                f"Left out {missing.sum()} {NAMES[name]} channel(s) that some subjects lack: "
                f"{listing(names[missing])}.",
                stacklevel=1,
            )
        kept[name] = signals.pick(names[~missing].tolist())
    shared = X.replace(kept)
    return retake_average(shared) if X.eeg and X.eeg.shape != kept["eeg"].shape else shared
