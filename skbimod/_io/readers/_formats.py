"""Choosing the reader for a file, and explaining why a file cannot be read."""

from collections.abc import Callable
from pathlib import Path

from ._brainvision import read_brainvision
from ._edf import read_edf
from ._hitachi import is_hitachi, read_hitachi
from ._homer import read_homer
from ._options import ReadOptions
from ._recording import Recording, RecordingError
from ._snirf import read_snirf
from ._through_mne import is_boxy, read_cnt, read_eeglab, read_fif, read_nirx, read_other_format
from ._xdf import is_xdf, read_xdf

_READERS: dict[str, Callable[[Path], Recording]] = {
    ".ahdr": read_brainvision,
    ".bdf": read_edf,
    ".cnt": read_cnt,
    ".csv": read_hitachi,
    ".edf": read_edf,
    ".fif": read_fif,
    ".fif.gz": read_fif,
    ".hdr": read_nirx,
    ".nirs": read_homer,
    ".set": read_eeglab,
    ".snirf": read_snirf,
    ".vhdr": read_brainvision,
    ".wl1": read_nirx,
    ".wl2": read_nirx,
}
# Some recordings are several files. This maps the suffix of a part to that of the main file.
_MAIN_FILES = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".amrk": ".ahdr", ".fdt": ".set", ".dat": ".lay"}
_TABLES = (".csv", ".tsv", ".txt", ".log", ".eve", "eve.lst", "eve.fif", "eve.fif.gz")


def is_table(path: Path) -> bool:
    """Tell a table of events from a recording, which may have the same suffix."""
    return path.name.lower().endswith(_TABLES) and not (is_hitachi(path) or is_boxy(path))


def _check_path(path: Path) -> None:
    if not path.exists():
        raise FileNotFoundError(f"No such file or folder: {path}")
    if path.is_file() and not path.stat().st_size:
        raise ValueError(f"{path} is empty (0 bytes). Copy or export it again.")
    suffix = _MAIN_FILES.get(path.suffix.lower())
    if suffix and (main := path.with_suffix(suffix)).exists():
        raise ValueError(f"{path} is one part of a recording. Give {main.name} instead.")


def _reader_for(path: Path) -> Callable[[Path], Recording]:
    if path.is_dir():
        return read_nirx if any(path.glob("*.wl1")) else read_other_format
    readers = (read for suffix, read in _READERS.items() if path.name.lower().endswith(suffix))
    return next(readers, read_other_format)


def read_file(path: Path, modality: str | None, options: ReadOptions) -> Recording:
    """Read a file or folder of any supported format."""
    _check_path(path)
    try:
        return read_xdf(path, modality, options) if is_xdf(path) else _reader_for(path)(path)
    except (RecordingError, ImportError, MemoryError, PermissionError):
        raise
    except FileNotFoundError as error:
        raise FileNotFoundError(f"{path} needs a file that is missing: {error}") from error
    except Exception as error:  # parsers fail in every way on a file that they do not expect
        cause = " ".join(str(error).split())[:300] or type(error).__name__
        raise ValueError(
            f"{path} cannot be read ({cause}). Check that it is a continuous recording, that its "
            "suffix names its format and that it is not truncated. If one of MNE's readers opens "
            "it with special options, pass that Raw instead of the path."
        ) from error
