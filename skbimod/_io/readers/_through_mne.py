"""Opening a file with one of MNE's readers, with the checks that MNE leaves out."""

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import mne

from .._extras import require
from ._recording import Recording, check_size, truncated

# MNE reports these only as warnings: lost data, and doubts that the user should hear of.
_TRUNCATED = re.compile(r"Invalid tag with only|FIF tag directory missing|file is truncated")
_PASSED_ON = re.compile(
    r"Omitted \d+ annotation|names are not unique|[Mm]arker ?[Ff]ile|[Ss]aturat"
)
_EXTRAS = {"defusedxml": "formats", "mffpy": "formats"}


@contextmanager
def naming_missing_packages(path: Path, *modules: str) -> Iterator[None]:
    """If reading fails and one of these modules is missing, say that instead."""
    try:
        yield
    except Exception:
        for module in modules:
            require(module, _EXTRAS.get(module), f"Reading {path}")
        raise


def read_with_mne(path: Path, read: Callable[..., Any], **options: Any) -> Recording:
    """Call ``read(path, **options)`` without printing, and refuse a file that ends early."""
    with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"):
        warnings.simplefilter("always")
        mne.utils.logger.addFilter(silence := lambda record: False)
        try:
            raw = read(path, **options)
        finally:
            mne.utils.logger.removeFilter(silence)
    messages = [str(warning.message) for warning in caught]
    if any(_TRUNCATED.search(message) for message in messages):
        raise truncated(path, "it ends in the middle of its data")
    check_size(path, len(raw.ch_names), raw.n_times)
    try:
        raw.get_data(start=raw.n_times - 1, verbose="error")
    except (RuntimeError, ValueError, OSError, AssertionError) as error:
        raise truncated(path, "its last samples cannot be read") from error
    recording = Recording(raw)
    for message in filter(_PASSED_ON.search, messages):
        recording.note("warning", "file", message, "reader_warning")
    return recording


def in_microvolts(recording: Recording) -> Recording:
    """Record that the format stores voltages in microvolts, for ``eeg_unit`` to replace."""
    recording.scales = dict.fromkeys(recording.raw.ch_names, 1e-6)
    return recording
