"""Choosing the reader for a file, and explaining why a file cannot be read."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import mne

from ._brainvision import read_brainvision
from ._edf import read_edf
from ._hitachi import is_hitachi, read_hitachi
from ._homer import read_homer
from ._options import ReadOptions
from ._recording import RECIPE, Recording, RecordingError
from ._snirf import read_snirf
from ._text_columns import holds_samples
from ._text_samples import read_text_samples
from ._through_mne import (
    is_boxy,
    is_curry,
    read_cnt,
    read_eeglab,
    read_fif,
    read_matlab,
    read_nirx,
    read_other_format,
)
from ._trial_files import holds_trials
from ._xdf import is_xdf, read_xdf

_READERS: dict[str, Callable[[Path], Recording]] = {
    ".ahdr": read_brainvision,
    ".bdf": read_edf,
    ".cnt": read_cnt,
    ".edf": read_edf,
    ".fif": read_fif,
    ".fif.gz": read_fif,
    ".hdr": read_nirx,
    ".mat": read_matlab,
    ".nirs": read_homer,
    ".set": read_eeglab,
    ".snirf": read_snirf,
    ".vhdr": read_brainvision,
    ".wl1": read_nirx,
    ".wl2": read_nirx,
}
# Some recordings are several files. This maps the suffix of a part to that of the main file.
_MAIN_FILES = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".amrk": ".ahdr", ".fdt": ".set", ".dat": ".lay"}
_TEXT = (".csv", ".tsv", ".txt")
_TABLES = (*_TEXT, ".log", ".eve", "eve.lst", "eve.fif", "eve.fif.gz")
# Only these suffixes name one format, so that a file which cannot be read is probably broken.
_ONE_FORMAT = (*_READERS.keys() - {".cnt", ".mat"}, ".cdt", ".gdf", ".mff", ".nedf")
_MAY_BE_RAW = ("raw", "unknown", "proj")  # MNE takes the start of any FIF file for projections
_ADVICE = {
    (".xls", ".xlsx", ".ods"): "Save the sheet as CSV.",
    (".7z", ".bz2", ".gz", ".rar", ".tar", ".zip"): "Unpack it first.",
    (".oxy3", ".oxy4", ".oxy5", ".oxyproj", ".omm"): "Export it as SNIRF or as text.",
    (".acq", ".e", ".easy", ".hdf5", ".poly5", ".trc"): "Export it as EDF.",
    (".npy", ".npz"): "Load it with numpy.load. For trials, use PairedTrials.from_arrays.",
}


class HoldsTrialsError(RecordingError):
    """A file holds trials, where a continuous recording is needed."""


def is_table(path: Path) -> bool:
    """Tell a table of events from a recording, which may have the same suffix."""
    if not (path.is_file() and path.name.lower().endswith(_TABLES)):
        return False
    is_text = path.suffix.lower() in _TEXT
    return not (is_text and (is_hitachi(path) or is_boxy(path) or holds_samples(path)))


def _check_path(path: Path) -> None:
    if not path.exists():
        raise FileNotFoundError(f"No such file or folder: {path}")
    if path.is_file() and not path.stat().st_size:
        raise ValueError(f"{path} is empty (0 bytes). Copy or export it again.")
    suffix = _MAIN_FILES.get(path.suffix.lower())
    if suffix and (main := path.with_suffix(suffix)).exists():
        raise ValueError(f"{path} is one part of a recording. Give {main.name} instead.")


def _advice(name: str) -> list[str]:
    return [text for suffixes, text in _ADVICE.items() if name.endswith(suffixes)]


def _reader_for(
    path: Path, modality: str | None, options: ReadOptions
) -> Callable[[Path], Recording]:
    name = path.name.lower()
    if path.is_dir():
        return read_nirx if any(path.glob("*.wl1")) else read_other_format
    if is_xdf(path):
        return partial(read_xdf, modality=modality, options=options)
    if found := [read for suffix, read in _READERS.items() if name.endswith(suffix)]:
        return found[0]
    if is_hitachi(path):
        return read_hitachi
    # An archive that is not compressed can look like the table inside it.
    is_other = _advice(name) or is_boxy(path) or is_curry(path)
    if not is_other and (name.endswith(_TEXT) or holds_samples(path)):
        return partial(read_text_samples, modality=modality, options=options)
    return read_other_format


def _explain(path: Path, error: Exception) -> RecordingError:
    """Say what a file is, after its reader has failed on it."""
    name = path.name.lower()
    if holds_trials(path):
        return HoldsTrialsError(
            f"{path} holds trials that are already cut, not a continuous recording. Pass it to "
            "'skbimod decode --trials', or use PairedTrials.from_epochs or PairedTrials.load."
        )
    if name.endswith((".fif", ".fif.gz")) and (held := mne.what(path)) not in _MAY_BE_RAW:
        return RecordingError(
            f"{path} holds MNE's {held} data, not a recording. Pass the Raw that it was made from."
        )
    if name.endswith(("annot.fif", "annot.fif.gz")):  # which mne.what does not know
        return RecordingError(
            f"{path} holds MNE's annotations. Add them to their Raw, and pass it."
        )
    cause = " ".join(str(error).split())[:300] or type(error).__name__
    if name.endswith(_ONE_FORMAT) or is_xdf(path):
        return RecordingError(
            f"{path} cannot be read ({cause}). Check that it is a continuous recording, that its "
            "suffix names its format and that it is not truncated. If one of MNE's readers opens "
            "it with special options, pass that Raw instead of the path."
        )
    if name.endswith(_TEXT):
        return RecordingError(f"{path} cannot be read as a table of samples ({cause}). {RECIPE}")
    return RecordingError(
        " ".join([f"{path} is not in a format that skbimod reads.", *_advice(name), RECIPE])
    )


def read_file(path: Path, modality: str | None, options: ReadOptions) -> Recording:
    """Read a file or folder of any supported format."""
    _check_path(path)
    try:
        return _reader_for(path, modality, options)(path)
    except (RecordingError, ImportError, MemoryError, PermissionError):
        raise
    except Exception as error:  # parsers fail in every way on a file that they do not expect
        if isinstance(error, FileNotFoundError) and path.suffix.lower() not in (".bin", ".dat"):
            raise FileNotFoundError(f"{path} needs a file that is missing: {error}") from error
        raise _explain(path, error) from error
