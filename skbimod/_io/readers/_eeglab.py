"""EEGLAB's ``.set`` files."""

from pathlib import Path

import mne

from ._annotations import respell_boundaries
from ._matlab import is_version_73
from ._recording import Recording
from ._through_mne import in_microvolts, naming_missing_packages, read_with_mne

_BOUNDARIES = ("boundary", "-99", "-99.0")  # -99 where all event types are numbers


def read_eeglab(path: Path) -> Recording:
    """Open a continuous data set, and mark where EEGLAB joined or removed data."""
    with naming_missing_packages(path, *(["pymatreader"] if is_version_73(path) else [])):
        recording = read_with_mne(path, mne.io.read_raw_eeglab)
    # The duration of a boundary is the time that was removed, not a span of bad samples.
    names = recording.raw.annotations.description
    rows = [row for row, name in enumerate(names) if name in _BOUNDARIES]
    respell_boundaries(recording, rows, "an EEGLAB boundary")
    return in_microvolts(recording)
