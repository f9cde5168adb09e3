"""The codes on a stim channel."""

from typing import NamedTuple

import mne
import numpy as np

_LOWER_LINES, _ALL_LINES = 0xFF, 0xFFFF


class Pulses(NamedTuple):
    """The first sample and the code of each event, and how often the line fell to a new code."""

    starts: np.ndarray
    codes: np.ndarray
    n_falls: int


def _codes(samples: np.ndarray, name: str) -> np.ndarray:
    """Return the code at each sample, without the bits that no experiment sent."""
    samples = np.nan_to_num(samples, posinf=0, neginf=0)
    if np.abs(samples).max() < 0.1:  # The format took the codes for microvolts.
        samples = samples * 1e6
    values = np.rint(samples).astype(np.int64)
    # Above its 16 trigger lines, BioSemi reports the epoch, the speed, the CMS and the battery.
    large = np.abs(values) > _ALL_LINES
    if name.lower() == "status" or large[0] or large.mean() > 0.5:
        values &= _ALL_LINES
    values = np.abs(values)  # as in MNE
    # Upper lines that are not connected, or that serve buttons, are high when idle.
    idle = int(np.median(values)) & int(values[0] & values[-1]) & ~_LOWER_LINES
    return values ^ idle


def find_pulses(samples: np.ndarray, name: str) -> Pulses:
    """Find the events of a stim channel as ``mne.find_events`` does: where the code rises."""
    values = _codes(samples, name)
    line = mne.io.RawArray(values[None], mne.create_info(["line"], 1, "stim"), verbose="error")
    rises = mne.find_events(line, "line", shortest_event=1, verbose="error")[:, 0]

    starts = np.flatnonzero(np.diff(values, prepend=-1))
    codes, lasting = values[starts], np.diff(starts, append=len(values)) > 1
    before, after = np.append(0, codes[:-1]), np.append(codes[1:], 0)
    # The lines of a port do not switch at once, so a code can start with a part of its bits.
    passing = ~lasting & np.append(lasting[1:], False) & (codes & after == codes)
    real = np.isin(starts, rises) & ~passing
    # When one of two overlapping codes ends, bits are only cleared. Any other fall was sent.
    falls = lasting & (codes < before) & (codes & before != codes)
    return Pulses(starts[real], codes[real], int(falls.sum()))
