"""Which channels lie near the eyes, over the muscles of the head, or in the scalp."""

import numpy as np

from .._trials import Signals, are_short, channels_of, standard_positions

FOREHEAD = "the forehead"  # the name of the vertical derivation
_HEAD_CENTRE = np.array([0.0, 0.015, 0.04])
_NEAR_METRES = 0.02
_RIM_DEGREES = 80  # from the vertex; the ring through Fp1, T7 and O1 lies below this
# From the ears towards the nose: the row of Fz lies beyond the first, and FT7 beyond the second.
_FRONT_METRES, _TEMPLE_METRES = 0.065, 0.035
_BESIDE_EYES = (("F9", "F10"), ("F7", "F8"), ("AF7", "AF8"), ("Fp1", "Fp2"))
_ABOVE_EYES = ("Fp1", "Fpz", "Fp2")
_BEHIND_FOREHEAD = ("AFz", "F3", "Fz", "F4")


def _positions(eeg: Signals) -> np.ndarray:
    """Return 10-5 positions where the name gives one, and else the recording's own."""
    standard = standard_positions(eeg.ch_names)
    return np.where(np.isnan(standard), eeg.positions, standard)


def _nearest(eeg: Signals, sites: tuple[str, ...]) -> list[int]:
    """Return the index of the electrode at each site, for the sites that have one."""
    distances = np.linalg.norm(_positions(eeg) - standard_positions(sites)[:, None], axis=2)
    distances = np.nan_to_num(distances, nan=np.inf)
    return list(dict.fromkeys(int(row.argmin()) for row in distances if row.min() < _NEAR_METRES))


def named(eeg: Signals, word: str) -> np.ndarray:
    """Mark the channels whose name holds a word such as ``"eog"``."""
    return np.array([word in name.lower() for name in eeg.ch_names])


def eye_derivations(eeg: Signals) -> dict[str, np.ndarray]:
    """Return channel weights for horizontal and vertical eye movements, under their names."""
    names, identity = eeg.ch_names, np.eye(eeg.shape[1])
    derivations = {}
    for pair in _BESIDE_EYES:
        if len(found := _nearest(eeg, pair)) == 2:
            derivations[f"{names[found[0]]}-{names[found[1]]}"] = np.subtract(*identity[found])
    if above := _nearest(eeg, _ABOVE_EYES):
        derivations[FOREHEAD] = identity[above].mean(axis=0)
        if behind := _nearest(eeg, _BEHIND_FOREHEAD):
            derivations[FOREHEAD] -= identity[behind].mean(axis=0)
    return derivations


def is_frontal(eeg: Signals) -> np.ndarray:
    """Mark the electrodes from the row of Fz forwards, and those on the temples."""
    return _positions(eeg)[:, 1] > np.where(is_at_rim(eeg), _TEMPLE_METRES, _FRONT_METRES)


def is_at_rim(eeg: Signals) -> np.ndarray:
    """Mark the electrodes at the edge of the cap, over the forehead, jaw and neck muscles."""
    radial = _positions(eeg) - _HEAD_CENTRE
    return radial[:, 2] < np.cos(np.radians(_RIM_DEGREES)) * np.linalg.norm(radial, axis=1)


def is_short(fnirs: Signals) -> np.ndarray:
    """Mark the fNIRS channels whose light does not reach the cortex."""
    locs = channels_of(fnirs).locs
    distances = np.linalg.norm(locs[:, 3:6] - locs[:, 6:9], axis=1)
    return are_short(distances)


def keep(signals: Signals, mask: np.ndarray | np.bool) -> Signals | None:
    """Return the marked channels, or None if there are none."""
    return signals.pick(np.array(signals.ch_names)[mask].tolist()) if mask.any() else None


def is_unplaced(eeg: Signals) -> np.ndarray:
    """Mark the electrodes whose position is unknown."""
    return np.isnan(_positions(eeg)).any(axis=1)
