"""``read_recording``: any supported file as an ``mne.io.Raw``."""

import warnings
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import mne

from ..._trials import MODALITIES, NAMES, listing
from ._amplitudes import amplitude_problem, set_amplitude_unit
from ._channel_names import check_channel_names
from ._channels import keep_channels, set_given_types, set_types_by_content, set_types_by_name
from ._formats import read_file
from ._options import KINDS, LIGHT, ReadOptions
from ._probe import distance_problem, set_length_unit
from ._recording import Recording, picks_of


def modalities_of(raw: Any) -> list[str]:
    """List the modalities of which a Raw has channels."""
    return [modality for modality in MODALITIES if len(picks_of(raw, KINDS[modality]))]


def _keep_modality(recording: Recording, modality: str) -> None:
    raw = recording.raw
    held = modalities_of(raw)
    if modality not in held:
        raise ValueError(
            f"{recording.name} was given as {NAMES[modality]} but has no {NAMES[modality]} "
            f"channel, only {listing(sorted(set(raw.get_channel_types())))}. Check the order of "
            "the recordings, or correct the types with channel_types."
        )
    for other in set(held) - {modality}:
        names = [raw.ch_names[pick] for pick in picks_of(raw, KINDS[other])]
        recording.editable().drop_channels(names)


def _take(source: Any, modality: str | None, options: ReadOptions) -> Recording:
    if isinstance(source, mne.io.BaseRaw):
        return Recording(source, "The Raw", borrowed=True)
    if not isinstance(source, str | PathLike):
        raise TypeError(
            f"A recording must be a path or an mne.io.Raw; got {type(source).__name__}. Use "
            "PairedTrials.from_epochs for Epochs and PairedTrials.from_arrays for arrays."
        )
    recording = read_file(Path(source).expanduser(), modality, options)
    recording.name = str(source)
    return recording


def open_recording(source: Any, modality: str | None, options: ReadOptions) -> Recording:
    """Open a path, or take a Raw, and correct its types and units. A Raw is never changed."""
    recording = _take(source, modality, options)
    recording.stored_names = list(recording.raw.ch_names)
    settled = set_given_types(recording, options.channel_types or {})
    set_types_by_name(recording, settled)
    if modality is not None:
        _keep_modality(recording, modality)
    if modality == "fnirs" and not recording.borrowed:  # it is small, and is needed whole
        recording.raw.load_data(verbose="error")
    set_types_by_content(recording, settled, options.causal)
    if options.channels:
        keep_channels(recording, options.channels)
    if options.length_unit:
        set_length_unit(recording, options.length_unit)
    for side, unit in (("eeg", options.eeg_unit), ("fnirs", options.fnirs_unit)):
        if unit:
            set_amplitude_unit(recording, side, unit)
    return recording


def check_units(recording: Recording, options: ReadOptions) -> None:
    """Refuse distances that would scale haemoglobin wrongly, and log other implausible units."""
    if problem := distance_problem(recording):
        if options.length_unit is None and len(picks_of(recording.raw, LIGHT)):
            raise ValueError(f"{recording.name}: {problem}")
        recording.note("warning", "length unit", problem, "length_unit")
    for modality in MODALITIES:
        if problem := amplitude_problem(recording, modality):
            recording.note("warning", "amplitude unit", problem, "amplitude_unit")


def read_recording(
    path: str | PathLike,
    modality: str | None = None,
    *,
    length_unit: str | None = None,
    eeg_unit: str | None = None,
    fnirs_unit: str | None = None,
    eeg_stream: str | None = None,
    fnirs_stream: str | None = None,
    marker_stream: str | None = None,
    channel_types: Mapping[str, str] | None = None,
    channels: Sequence[str] | None = None,
) -> Any:
    """Open an EEG or fNIRS recording, and check its channels, time axis and units.

    Channels that are not brain signals get another type, by their name or by their samples.
    Breaks in time become ``BAD`` annotations. One warning lists whatever is in doubt.

    Parameters
    ----------
    path : path-like
        A file that MNE reads (EDF, BDF, BrainVision, EEGLAB, FIF, EGI, Neuroscan, Hitachi and
        others), a SNIRF, Homer ``.nirs`` or XDF file, a NIRx folder, or a text table of samples
        (OpenBCI, Muse, Emotiv or haemoglobin).
    modality : {"eeg", "fnirs"}, optional
        The modality to keep. It is needed for an XDF file that has both.
    length_unit : {"m", "cm", "mm", "um"}, optional
        The true unit of the optode positions. It replaces the unit that the file states.
    eeg_unit : {"V", "mV", "uV", "nV"}, optional
        The true unit of the stored EEG values. It replaces the unit that the file states.
    fnirs_unit : {"M", "mM", "uM", "nM"}, optional
        The same for stored haemoglobin values.
    eeg_stream, fnirs_stream : str, optional
        The name of the XDF stream to read, if there are several.
    marker_stream : str, optional
        The one XDF stream to take markers from. By default all marker streams are read.
    channel_types : dict, optional
        Maps channel names to ``"eeg"``, ``"eog"``, ``"emg"``, ``"ecg"``, ``"stim"``, ``"misc"``
        or an fNIRS type of MNE. These types are final, whatever the name or the samples suggest.
    channels : list of str, optional
        The EEG channels and fNIRS pairs (``"S1_D2"``) to keep. A modality of which no channel is
        named keeps all. Channels of other types, such as triggers and EOG, always stay.

    Returns
    -------
    mne.io.Raw
        The recording, with its markers as annotations or in a stim channel.

    Examples
    --------
    >>> import tempfile, mne, numpy as np
    >>> from skbimod import read_recording
    >>> info = mne.create_info(["C3", "C4", "VEOG", "EXG1"], 100, "eeg")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = f"{folder}/run_eeg.fif"
    ...     _ = mne.io.RawArray(np.zeros((4, 500)), info, verbose=False).save(path, verbose=False)
    ...     raw = read_recording(path, channel_types={"EXG1": "emg"}, channels=["C3"])
    >>> raw.ch_names, raw.get_channel_types()
    (['C3', 'VEOG', 'EXG1'], ['eeg', 'eog', 'emg'])
    """
    if modality is not None and modality not in MODALITIES:
        raise ValueError(f"modality must be 'eeg', 'fnirs' or None; got {modality!r}.")
    streams = eeg_stream, fnirs_stream, marker_stream
    options = ReadOptions(length_unit, eeg_unit, fnirs_unit, *streams, channel_types, channels)
    recording = open_recording(path, modality, options)
    check_channel_names(options, recording.stored_names)
    check_units(recording, options)
    if doubts := [entry.detail.rstrip(".") for entry in recording.log if entry.kind == "warning"]:
        warnings.warn(f"{recording.name}: {'. Also, '.join(doubts)}.", stacklevel=2)
    return recording.raw
