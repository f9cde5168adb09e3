"""The geometry of an fNIRS probe: its channels, and whether its distances are plausible."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np

from ._options import KINDS, METRES, ascii_unit
from ._recording import Recording, RecordingError, picks_of

_LONG_CHANNEL = (0.01, 0.12)  # the plausible distances, in metres


def fnirs_info(
    pairs: Sequence[tuple[int, int]],
    contents: Sequence[float | str],
    kinds: Sequence[str],
    sources: np.ndarray,
    detectors: np.ndarray,
) -> Any:
    """Describe fNIRS channels as MNE does, at a rate that is still to be set.

    Each channel has a source and a detector number, a wavelength or ``"hbo"``/``"hbr"``, a type,
    and the positions of its two optodes in metres.
    """
    names = [
        f"S{source}_D{detector} {content if isinstance(content, str) else round(content)}"
        for (source, detector), content in zip(pairs, contents, strict=True)
    ]
    if len(set(names)) < len(names):
        raise RecordingError("The channel list names one source, detector and wavelength twice.")
    info = mne.create_info(names, 1.0, list(kinds))
    for channel, content, *ends in zip(info["chs"], contents, sources, detectors, strict=True):
        place_channel(channel, *ends)
        if not isinstance(content, str):
            channel["loc"][9] = round(content)
    return info


def place_channel(channel: dict[str, Any], source: np.ndarray, detector: np.ndarray) -> None:
    """Store the 2-D or 3-D positions of a channel's optodes in its entry of an ``mne.Info``."""
    ends = [np.pad(np.asarray(end, float), (0, 3 - len(end))) for end in (source, detector)]
    channel["loc"][:9] = np.concatenate([np.mean(ends, axis=0), *ends])


def _optodes(raw: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the source and the detector of each fNIRS channel, each of shape (n_channels, 3)."""
    locs = np.array([raw.info["chs"][pick]["loc"] for pick in picks_of(raw, KINDS["fnirs"])])
    locs = locs.reshape(-1, 12)
    return locs[:, 3:6], locs[:, 6:9]


def distances(raw: Any) -> np.ndarray:
    """Return the source-detector distances in metres, for the channels where they are known."""
    lengths = np.linalg.norm(np.subtract(*_optodes(raw)), axis=1)
    return lengths[lengths > 0]


def long_distance(sources: np.ndarray, detectors: np.ndarray) -> float:
    """Return the distance of a typical long channel, or NaN if no distance is known.

    A cap that records every source at every detector has mostly useless far pairs. So the result
    is at most twice the distance from an optode to its nearest partner.
    """
    lengths = np.linalg.norm(sources - detectors, axis=1)
    if not (known := lengths > 0).any():
        return np.nan
    to_nearest = []
    for ends in (sources[known], detectors[known]):
        optodes = np.unique(ends, axis=0, return_inverse=True)[1].ravel()
        to_nearest += [lengths[known][optodes == optode].min() for optode in np.unique(optodes)]
    # The quantiles pass over the short channels, which may be half of all.
    return float(min(np.quantile(lengths[known], 0.75), 2 * np.quantile(to_nearest, 0.9)))


def _fitting_unit(recording: Recording) -> str | None:
    """Return the unit in which the file's positions give plausible distances, if there is one."""
    stored = long_distance(*_optodes(recording.raw)) / METRES[recording.length_unit]
    low, high = _LONG_CHANNEL
    units = [recording.length_unit, *METRES]
    return next((unit for unit in units if low <= stored * METRES[unit] <= high), None)


def _change_unit(recording: Recording, unit: str) -> None:
    channels = recording.editable().info["chs"]
    for pick in picks_of(recording.raw, KINDS["fnirs"]):
        channels[pick]["loc"][:9] *= METRES[unit] / METRES[recording.length_unit]
    recording.length_unit = unit


def set_length_unit(recording: Recording, unit: str) -> None:
    """Read the optode positions in this unit instead of the file's."""
    if len(picks_of(recording.raw, KINDS["fnirs"])):
        detail = f"the positions were read in {ascii_unit(unit)}, not {recording.length_unit}"
        recording.note("step", "length unit", detail, "unit_override")
        _change_unit(recording, ascii_unit(unit))


def infer_length_unit(recording: Recording) -> None:
    """Read the positions of a file that states no unit in the unit that fits a head."""
    if unit := _fitting_unit(recording):
        detail = f"the file states no length unit; its distances are plausible only in {unit}"
        recording.note("step", "length unit", detail, "length_unit_inferred")
        _change_unit(recording, unit)


def distance_problem(recording: Recording) -> str | None:
    """Describe source-detector distances that no head has, with the unit that would fit."""
    typical, unit = long_distance(*_optodes(recording.raw)), _fitting_unit(recording)
    if np.isnan(typical) or unit == recording.length_unit:
        return None
    fix = "Correct the optode positions, or pass their true unit as length_unit."
    if unit:
        fitted = typical * METRES[unit] / METRES[recording.length_unit]
        fix = (
            f"If the positions are in {unit}, which gives {fitted * 1e3:.3g} mm, pass "
            f"length_unit='{unit}'."
        )
    return (
        f"the source-detector distances are implausible: a long channel measures "
        f"{typical * 1e3:.5g} mm with positions in {recording.length_unit}, where 20 to 50 mm is "
        f"usual. Haemoglobin would be wrong by the same factor. {fix}"
    )
