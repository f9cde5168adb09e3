"""The trials that ``skbimod decode`` works on: cut from recordings, or read from saved files."""

import inspect
import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from .. import PairedTrials, load_model, pair_bids, pair_recordings
from .._trials import NAMES, listing, missing_channels
from ._messages import flag
from ._options import for_these_files, given, pairing, read_data_set, reading, require_events

Options = dict[str, Any]


def _cut(arguments: Namespace) -> tuple[PairedTrials, np.ndarray, Options]:
    defaults = inspect.signature(pair_recordings).parameters
    options = pairing(arguments, {n: defaults[n].default for n in ("eeg_window", "fnirs_window")})
    require_events(options)
    these = options | for_these_files(arguments)
    if arguments.bids:
        these |= {"subjects": arguments.subject, "task": arguments.task}
        X, y = read_data_set(pair_bids, arguments.bids, **these)
        return X, y, options
    if arguments.task or len(arguments.subject or ()) > 1:
        raise ValueError("--task and several --subject choose from a data set; they need --bids.")
    subject = arguments.subject and arguments.subject[0]
    return *pair_recordings(arguments.eeg, arguments.fnirs, subject=subject, **these), options


def _cut_with(files: list[Path], X: PairedTrials) -> Options:
    """Return the options that cut saved trials, from the decoder that was saved beside them."""
    known = []
    for file in files:
        if (file.parent / "run.json").is_file() and file.name == "trials.npz":
            known += [load_model(path)[1] for path in sorted(file.parent.glob("model*.npz"))[:1]]
    if len(known) == len(files) and all(options == known[0] for options in known):
        return known[0]
    warnings.warn(
        "It is not known how these trials were cleaned, so 'skbimod predict' will clean new "
        "recordings in the default way. It will also need --event.",
        stacklevel=1,
    )
    return {f"{name}_window": (part.tmin, part.tstop) for name, part in X.signals.items()}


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
    parts, labels = zip(*(PairedTrials.load(file, return_y=True) for file in files), strict=True)
    if len(parts) == 1:
        return parts[0], labels[0], _cut_with(files, parts[0])
    for path, part in zip(arguments.trials, parts, strict=True):
        if "subject" not in part.metadata:
            part.metadata["subject"] = str(path.with_suffix(""))
    names = [name for part in parts for name in part.metadata["subject"].unique()]
    if len(set(names)) < len(names):
        raise ValueError(
            f"Several files of --trials hold the same subject ({listing(names)}). Save each "
            "person's trials once, with their own --subject."
        )
    X = PairedTrials.concatenate(parts, join="outer")
    return X, np.concatenate(labels), _cut_with(files, X)


def read_trials(arguments: Namespace) -> tuple[PairedTrials, np.ndarray, Options]:
    """Return the trials, their labels, and the options with which to cut new recordings alike."""
    sources = (arguments.eeg or arguments.fnirs, arguments.bids, arguments.trials)
    if sum(map(bool, sources)) != 1:
        raise ValueError(
            "Pass one of these: recordings with --eeg and --fnirs, saved trials with --trials, "
            "or a data set with --bids."
        )
    return _load(arguments) if arguments.trials else _cut(arguments)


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
    return X.replace(kept)
