"""Turn parsed arguments into the arguments of the library."""

import inspect
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from joblib import parallel_config

from .._cleaning import as_preprocessing
from .._io import require
from ._flags import READER_OPTIONS
from ._messages import flag

_TABLE_OPTIONS = ("onset_column", "onset_unit", "marker_column")
_MARKER_OPTIONS = ("events", "shifts", "stop_markers")
_PATIENCE = 10  # seconds to wait for a Dask scheduler
# The label of the trials of a whole recording whose class is not given.
UNLABELLED = ""


def given(arguments: Namespace, *names: str) -> dict[str, Any]:
    """Collect those of the named options that the user gave."""
    return {name: value for name in names if (value := getattr(arguments, name, None)) is not None}


def reading(arguments: Namespace) -> dict[str, Any]:
    """Collect the options that hold for every recording of a lab: markers, units and streams."""
    options = given(
        arguments,
        "every",
        "tolerance",
        "stop_markers",
        "channels",
        *READER_OPTIONS,
        *_TABLE_OPTIONS,
    )
    for label, *markers in arguments.event or ():
        sides = options.setdefault("events", {}).setdefault(label, ([], []))
        for side, marker in zip(sides, markers, strict=True):
            if marker and marker not in side:
                side.append(marker)
    if arguments.shift:
        options["shifts"] = dict(arguments.shift)
    if arguments.channel_type:
        options["channel_types"] = dict(arguments.channel_type)
    return options


def for_these_files(arguments: Namespace) -> dict[str, Any]:
    """Collect the options that hold for these recordings alone."""
    options = given(arguments, "eeg_events", "fnirs_events", "offset", "onset_zero")
    options |= given(arguments, "labels", "exclude")
    for name in ("offset", "onset_zero"):
        if len(options.get(name, ())) == 1:
            options[name] = options[name][0]
    return options


def for_prediction(arguments: Namespace, saved: Mapping[str, Any]) -> dict[str, Any]:
    """Combine the options in a saved model with the flags, leaving out those that do not apply."""
    flags, kept = reading(arguments) | for_these_files(arguments), dict(saved)
    if not (arguments.eeg_events or arguments.fnirs_events):
        kept = {name: value for name, value in kept.items() if name not in _TABLE_OPTIONS}
    if "labels" in flags:
        kept = {name: value for name, value in kept.items() if name not in _MARKER_OPTIONS}
    elif "events" in flags:
        kept.pop("labels", None)
    elif kept.get("every") and not kept.get("events"):
        flags["labels"] = UNLABELLED
    if kept.get("shifts") and "events" in flags:
        kept["shifts"] = {k: v for k, v in kept["shifts"].items() if k in flags["events"]}
    return kept | flags


def pairing(arguments: Namespace, defaults: Mapping[str, Any]) -> dict[str, Any]:
    """List how trials are cut, so that a saved model does not depend on later defaults."""
    options = {**defaults, **given(arguments, "eeg_window", "fnirs_window", "preprocessing")}
    fields, changes = asdict(as_preprocessing(options.get("preprocessing"))), dict(arguments.set)
    if unknown := [name for name in changes if name not in fields]:
        raise ValueError(
            f"--set knows no {unknown[0]}. Choose from {', '.join(map(repr, fields))}."
        )
    fields["optional"] = [name for name in fields["optional"] if name not in changes]
    cleaning = as_preprocessing(fields | changes)
    if getattr(arguments, "causal", False):
        try:
            if not changes.get("causal", True):
                raise ValueError("--causal contradicts --set causal=False. Leave out one of them.")
            cleaning = replace(cleaning, causal=True)
        except ValueError:
            if not arguments.align:  # which can be causal alone; read_trials warns of that
                raise
    return options | {"preprocessing": asdict(cleaning)} | reading(arguments)


def read_data_set(reader: Callable[..., Any], path: Any, **options: Any) -> Any:
    """Call the reader of a data set, naming any flag that it has no use for."""
    if unused := [name for name in options if name not in inspect.signature(reader).parameters]:
        raise ValueError(f"{flag(unused[0])} does not apply to this data set. Leave it out.")
    return reader(path, **options)


def require_events(options: Mapping[str, Any], *, takes_labels: bool = False) -> None:
    """Stop if the classes have not been named."""
    if not {"events", "labels"} & set(options):
        by_run = ", or that of each run with --label" if takes_labels else ""
        raise ValueError(
            f"Name each class with --event LABEL=EEG_MARKER[,FNIRS_MARKER]{by_run}. "
            "'skbimod inspect FILE...' lists the markers."
        )


def check_no_results(out: Path) -> None:
    """Refuse to write decisions into a folder of ``decode`` or ``reproduce``."""
    if (out / "run.json").exists():
        raise ValueError(f"{out} holds the results of another command. Pass a new folder to --out.")


@contextmanager
def running(arguments: Namespace, n_jobs: int) -> Iterator[dict[str, Any]]:
    """Return the options of ``evaluate``, while connected to the cluster if there is one."""
    if not getattr(arguments, "dry_run", False):
        arguments.out.mkdir(parents=True, exist_ok=True)  # fail before the work, not after
    options = {"checkpoint": arguments.out / "folds", "progress": not arguments.quiet}
    if arguments.scheduler is None:
        yield options | {"n_jobs": n_jobs} | given(arguments, "n_jobs")
        return
    if arguments.n_jobs not in (None, -1):
        warnings.warn("With --scheduler all workers are used, not --n-jobs.", stacklevel=1)
    try:
        client = require("distributed", "dask").Client(arguments.scheduler, timeout=_PATIENCE)
    except OSError as error:
        raise OSError(
            f"No Dask scheduler answers at {arguments.scheduler}. Check the address, and that the "
            "cluster is running."
        ) from error
    with client, parallel_config(backend="dask", wait_for_workers_timeout=3600):
        yield options | {"n_jobs": -1}
