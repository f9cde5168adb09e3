"""Zero-phase and causal filters that fit the rate and the length of a recording."""

import math

import mne
import numpy as np
from scipy import signal

from ._cleaner import Chunk, Cleaner

_ORDER = 4
# Run forwards only, a high-pass filter bends whatever lies near its edge, the more so the higher
# its order. The haemodynamic response lies near the usual edge.
_CAUSAL_HIGH_PASS_ORDER = {"eeg": 2, "fnirs": 1}
# A causal notch reaches this many hertz to either side. A narrower one rings beyond the warm-up.
_CAUSAL_NOTCH_REACH = 1.0
# A Butterworth filter has rung out after this many periods of its lowest edge.
_PAD_PERIODS = 5
# MNE's Hamming filter lasts this many periods of its narrowest transition band.
_FIR_PERIODS = 3.3
_NOTCH_SECONDS = _FIR_PERIODS / 0.5
_BLOCK_VALUES = 2**19
# A haemodynamic response lasts about this long.
_RESPONSE_SECONDS = 30


class _ForwardFilter:
    """A causal filter. It starts each segment as if the first sample had always been there."""

    def __init__(self, sections: list[np.ndarray], keeps_level: bool) -> None:
        self.sos, self.keeps_level = np.vstack(sections), keeps_level

    def __call__(self, chunk: Chunk) -> None:
        for columns, is_new in chunk.pieces():
            data = chunk.data[:, columns]
            if is_new:
                self.level, self.state = data[:, :1].copy(), np.zeros((len(self.sos), len(data), 2))
            data[:], self.state = signal.sosfilt(self.sos, data - self.level, zi=self.state)
            if self.keeps_level:
                data += self.level


def _butterworth(data: np.ndarray, sfreq: float, low: float | None, high: float | None) -> None:
    """Filter in place. The ends are mirrored as often as needed, so any length will do."""
    # MNE's IIR filter mirrors only once, so a 0.01 Hz edge rings through a short recording.
    edges = [edge for edge in (low, high) if edge]
    kind = "bandpass" if low and high else "highpass" if low else "lowpass"
    sos = signal.butter(_ORDER, np.squeeze(edges), kind, fs=sfreq, output="sos")
    n_times = data.shape[1]
    n_pad = min(math.ceil(_PAD_PERIODS * sfreq / edges[0]), 100 * n_times)
    n_rows = max(1, _BLOCK_VALUES // (n_times + 2 * n_pad))
    for first in range(0, len(data), n_rows):
        block = data[first : first + n_rows]
        # Mirroring turns a trend into a corner, which would ring.
        padded = np.pad(
            signal.detrend(block) if low else block, [(0, 0), (n_pad, n_pad)], "symmetric"
        )
        block[:] = signal.sosfiltfilt(sos, padded, padlen=0)[:, n_pad : n_pad + n_times]


def band_pass(cleaner: Cleaner) -> None:
    """Apply the modality's band, without an edge that the rate does not allow."""
    field = f"{cleaner.modality}_band"
    low, high = getattr(cleaner.settings, field) or (None, None)
    nyquist = cleaner.sfreq / 2
    if max(low or 0, high or 0) >= nyquist:
        low, high = (low if low and low < nyquist else None), None
        cause = (
            f"at {cleaner.sfreq:g} Hz the edges must be below the Nyquist frequency, {nyquist:g} Hz"
        )
        cleaner.cannot(field, cause, "Edges above that were left out")
    if not (low or high):
        return
    band = f"{low:g}-{high:g}" if low and high else f"above {low:g}" if low else f"below {high:g}"
    design = (_causal_band if cleaner.settings.causal else _zero_phase_band)(cleaner, low, high)
    cleaner.note("filter", "band_pass", f"{band} Hz, {design}")
    if low and cleaner.modality == "fnirs":
        _warn_of_short_segments(cleaner)


def _causal_band(cleaner: Cleaner, low: float | None, high: float | None) -> str:
    """Filter forwards only, and return the design in words."""
    edges = {
        "high-pass": (_CAUSAL_HIGH_PASS_ORDER[cleaner.modality], low),
        "low-pass": (_ORDER, high),
    }
    edges = {kind: (order, edge) for kind, (order, edge) in edges.items() if edge}
    sections = [
        signal.butter(order, edge, kind.replace("-", ""), fs=cleaner.sfreq, output="sos")
        for kind, (order, edge) in edges.items()
    ]
    cleaner.apply(_ForwardFilter(sections, keeps_level=not low))
    orders = (f"{kind} of order {order}" for kind, (order, _) in edges.items())
    return f"causal Butterworth {' and '.join(orders)}"


def _zero_phase_band(cleaner: Cleaner, low: float | None, high: float | None) -> str:
    """Give EEG that is long enough MNE's FIR filter, and the rest a Butterworth filter."""
    designs, segments = set(), cleaner.chunk.segments
    for segment in (cleaner.data[:, columns] for columns in segments):
        fir_seconds = _FIR_PERIODS / min(low or 2, 2)
        if cleaner.modality == "eeg" and segment.shape[1] > fir_seconds * cleaner.sfreq:
            segment[:] = mne.filter.filter_data(
                segment, cleaner.sfreq, low, high, copy=False, verbose="error"
            )
            designs.add("FIR")
        else:
            _butterworth(segment, cleaner.sfreq, low, high)
            designs.add(f"Butterworth of order {_ORDER}")
    design = f"zero-phase {' or '.join(sorted(designs))}"
    seconds = min(part.stop - part.start for part in segments) / cleaner.sfreq
    if low and seconds < 1 / low:
        design += (
            f"; in a segment of {seconds:.3g} s the lower edge removes only the mean and the trend"
        )
    return design


def _warn_of_short_segments(cleaner: Cleaner) -> None:
    seconds = np.array([part.stop - part.start for part in cleaner.chunk.segments]) / cleaner.sfreq
    if len(seconds) > 1 and seconds[seconds < _RESPONSE_SECONDS].sum() > seconds.sum() / 2:
        cleaner.warn(
            "fnirs_band",
            "short_segments",
            f"Breaks cut most of the fNIRS into segments under {_RESPONSE_SECONDS} s, in which the "
            "high-pass filter removes part of the response. Consider fnirs_band=(None, 0.7).",
        )


def notch(cleaner: Cleaner) -> None:
    """Remove the mains frequency and its harmonics."""
    if (mains := cleaner.settings.eeg_notch) is None:
        return
    # MNE's notch reaches a quarter of a percent and half a hertz to either side.
    frequencies = np.arange(mains, (cleaner.sfreq / 2 - 0.5) / 1.0025, mains)
    if not frequencies.size:
        cleaner.cannot("eeg_notch", f"the Nyquist frequency is {cleaner.sfreq / 2:g} Hz")
        return
    (_causal_notch if cleaner.settings.causal else _zero_phase_notch)(cleaner, frequencies)
    cleaner.note("notch", "notch", f"{mains:g} Hz and its harmonics")


def _causal_notch(cleaner: Cleaner, frequencies: np.ndarray) -> None:
    room = np.minimum(frequencies, cleaner.sfreq / 2 - frequencies)
    reaches = np.minimum(_CAUSAL_NOTCH_REACH, room / 2)
    sections = [
        signal.butter(2, edges, "bandstop", fs=cleaner.sfreq, output="sos")
        for edges in zip(frequencies - reaches, frequencies + reaches, strict=True)
    ]
    cleaner.apply(_ForwardFilter(sections, keeps_level=True))


def _zero_phase_notch(cleaner: Cleaner, frequencies: np.ndarray) -> None:
    for segment in (cleaner.data[:, columns] for columns in cleaner.chunk.segments):
        # MNE pads a segment that is shorter than the filter with zeros, so its offset would ring.
        is_short = segment.shape[1] < _NOTCH_SECONDS * cleaner.sfreq
        offset = segment.mean(axis=1, keepdims=True) if is_short else 0
        segment -= offset
        segment[:] = mne.filter.notch_filter(
            segment, cleaner.sfreq, frequencies, copy=False, verbose="error"
        )
        segment += offset
