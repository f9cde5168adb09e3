"""Files of trials that are already cut: skbimod's own, and the epochs of MNE and EEGLAB."""

import warnings
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ..._trials import MODALITIES, PairedTrials
from ._channel_names import kind_by_name, standard_names
from ._options import KINDS
from ._recording import picks_of

_FIF = (".fif", ".fif.gz")


def _read_epochs(path: Path) -> Any:
    """Return the Epochs in a file, or None if it holds something else."""
    name = path.name.lower()
    if not (path.is_file() and name.endswith((*_FIF, ".set"))):
        return None
    read = mne.read_epochs if name.endswith(_FIF) else mne.read_epochs_eeglab
    try:
        with warnings.catch_warnings(action="ignore"):  # of the file's name
            return read(path, verbose="error")
    except (ImportError, MemoryError, PermissionError):
        raise
    except Exception:  # MNE's readers fail in every way on a file that they do not expect
        return None


def _is_own_file(path: Path) -> bool:
    """Tell skbimod's archives, even broken ones, from other files and from NumPy's archives."""
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            return "header.npy" in archive.namelist()
    return path.suffix == ".npz"


def holds_trials(path: Path) -> bool:
    """Tell whether a file holds trials, and not a continuous recording."""
    return path.is_file() and (_is_own_file(path) or _read_epochs(path) is not None)


def _by_modality(path: Path) -> dict[str, Any]:
    """Return a file's Epochs under each modality that they have, with channels as in a Raw."""
    if (epochs := _read_epochs(path)) is None:
        raise ValueError(
            f"{path} is not a skbimod trials file, and no epochs of MNE or EEGLAB can be read from "
            "it. Pass a continuous recording as `eeg` or `fnirs`. To convert arrays, call "
            "PairedTrials.from_arrays(eeg, eeg_sfreq=250).save('trials.npz', y)."
        )
    names = [epochs.ch_names[pick] for pick in picks_of(epochs, ("eeg",))]
    kinds = {name: kind for name in names if (kind := kind_by_name(name))}
    epochs.set_channel_types(kinds, on_unit_change="ignore", verbose="error")
    epochs.rename_channels(standard_names([name for name in names if name not in kinds]))
    held = [modality for modality in MODALITIES if len(picks_of(epochs, KINDS[modality]))]
    if not held:
        raise ValueError(f"{path} has no EEG or fNIRS channel. Correct its channel types in MNE.")
    return dict.fromkeys(held, epochs)


def read_trial_file(path: Path) -> PairedTrials:
    """Read the trials of one file, with or without labels."""
    if _is_own_file(path):
        return PairedTrials.load(path)
    return PairedTrials.from_epochs(**_by_modality(path))


def read_trial_files(paths: Iterable[Path]) -> dict[Path, tuple[PairedTrials, np.ndarray]]:
    """Read the trials and the labels of each file, in order.

    If some files of epochs hold only EEG and as many hold only fNIRS, the n-th of each are paired,
    and are returned under the path of the EEG.
    """
    paths = list(paths)
    epochs = {p: _by_modality(p) for p in paths if p.is_file() and not _is_own_file(p)}
    eeg, fnirs = ([p for p, held in epochs.items() if [*held] == [side]] for side in MODALITIES)
    if eeg and fnirs:
        if len(eeg) != len(fnirs):
            raise ValueError(
                f"Got {len(eeg)} file(s) of EEG epochs and {len(fnirs)} of fNIRS epochs. Pass one "
                "of each per person, in the same order."
            )
        for ours, theirs in zip(eeg, fnirs, strict=True):
            epochs[ours] |= epochs.pop(theirs)
            paths.remove(theirs)
    found = {}
    for path in paths:
        if path in epochs:
            X = PairedTrials.from_epochs(**epochs[path])
            found[path] = X, np.array(X.metadata["label"].tolist())
        else:
            found[path] = PairedTrials.load(path, return_y=True)
    return found
