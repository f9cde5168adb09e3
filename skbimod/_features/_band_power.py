"""``EEGBandPower``."""

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np
from scipy import fft, signal

from .._transformers import butterworth, check_band
from .._trials import Signals, Window, listing
from ._base import MICRO, ChannelFeatures, check_windows, second_before_onset, window_label

_BANDS = {"alpha": (8.0, 12.0), "beta": (12.0, 30.0), "gamma": (30.0, 45.0)}
_CACHE_SIZED = 2**16  # values per chunk; Welch's method is bound by memory, not arithmetic


def _welch_power(signals: Signals, bands: Sequence[Window], n_segment: int) -> np.ndarray:
    """Integrate Welch's spectrum over each band, shape (n_trials, n_channels, n_bands).

    Equal to ``scipy.signal.welch`` and several times faster: it works in single precision,
    squares only the bins it needs and never holds a whole spectrum.
    """
    taper = signal.get_window("hann", n_segment)
    width = signals.sfreq / n_segment
    centres = width * np.arange(n_segment // 2 + 1)[:, None]
    lows, highs = np.transpose(bands)
    # A bin counts by the hertz it shares with the band, which also halves DC and Nyquist.
    shared = (np.minimum(centres + width / 2, highs) - np.maximum(centres - width / 2, lows)).clip(
        0
    )
    first, last = np.flatnonzero(shared.any(axis=1))[[0, -1]]
    weights = shared[first : last + 1] * 2 / (signals.sfreq * (taper @ taper))
    scaled_taper = (MICRO * taper).astype(np.float32)

    def power(data: np.ndarray) -> np.ndarray:
        # Take off the amplifier's offset before rounding, or it would swallow the signal.
        single = np.subtract(data, data[..., :1], out=np.empty(data.shape, dtype=np.float32))
        segments = np.lib.stride_tricks.sliding_window_view(single, n_segment, axis=2)
        segments = segments[:, :, :: n_segment - n_segment // 2]
        if first < 2:  # under a Hann taper, a segment's mean reaches bins 0 and 1 only
            segments = segments - segments.mean(axis=3, keepdims=True)
        spectra = fft.rfft(segments * scaled_taper, overwrite_x=True)[..., first : last + 1]
        density = (spectra.real**2 + spectra.imag**2).mean(axis=2)
        return density @ weights

    return signals.map(power, chunk_size=_CACHE_SIZED)


def _filtered_power(signals: Signals, bands: Sequence[Window]) -> np.ndarray:
    """Return the mean square after a band-pass, shape (n_trials, n_channels, n_bands)."""
    filters = [butterworth(band, signals, order=2) for band in bands]
    return MICRO**2 * signals.map(
        lambda data: np.stack([(apply(data) ** 2).mean(axis=2) for apply in filters], axis=2)
    )


class EEGBandPower(ChannelFeatures):
    r"""Power of each EEG channel in frequency bands and time windows.

    Power is in µV²: a sine of amplitude :math:`A` inside a band gives :math:`A^2 / 2`. Divided
    by the band's width it is the mean power spectral density.

    Parameters
    ----------
    bands : dict of str to (float, float), optional
        Names and edges in hertz; by default alpha 8-12, beta 12-30 and gamma 30-45.
    windows : list of (float, float), optional
        Seconds from the onset; the start is included and the stop is not. By default all the
        time after the onset.
    baseline : (float, float), optional
        The span whose power :math:`P_0` is the reference. For ``output="erd"`` it defaults
        to the second before the onset.
    method : {"welch", "filter"}, default="welch"
        Welch's spectrum from half-overlapping Hann segments of 1 s (or the shortest window), or
        the mean square after a zero-phase second-order Butterworth filter inside each window.
    output : {"log", "power", "erd"}, default="log"
        :math:`\ln P`, :math:`P` or :math:`(P - P_0) / P_0`, where -0.5 is half the power.
        With a baseline the first two are :math:`\ln (P / P_0)` and :math:`P - P_0`.
    sfreq : float, optional
        The sampling rate, if ``X`` is an array.
    tmin : float, default=0.0
        The time of the first sample, if ``X`` is an array.

    Attributes
    ----------
    bands_ : dict of str to (float, float)
        The bands used.
    windows_ : list of (float, float)
        The windows used.
    baseline_ : (float, float) or None
        The baseline used.

    Examples
    --------
    >>> import numpy as np
    >>> from skbimod import EEGBandPower
    >>> sine = 4e-6 * np.sin(2 * np.pi * 10 * np.arange(400) / 200)  # 4 µV at 10 Hz
    >>> power = EEGBandPower({"alpha": (8, 12), "beta": (12, 30)}, output="power", sfreq=200)
    >>> power.fit_transform(sine.reshape(1, 1, -1)).round(3)
    array([[8., 0.]])
    >>> power.get_feature_names_out()
    array(['eeg:EEG001:alpha', 'eeg:EEG001:beta'], dtype=object)
    """

    modality = "eeg"
    learns_nothing = True

    def __init__(
        self,
        bands: Mapping[str, Window] | None = None,
        windows: Sequence[Window] | None = None,
        baseline: Window | None = None,
        method: Literal["welch", "filter"] = "welch",
        output: Literal["log", "power", "erd"] = "log",
        *,
        sfreq: float | None = None,
        tmin: float = 0.0,
    ) -> None:
        self.bands = bands
        self.windows = windows
        self.baseline = baseline
        self.method = method
        self.output = output
        self.sfreq = sfreq
        self.tmin = tmin

    def prepare(self, signals: Signals) -> list[str]:
        if self.method not in ("welch", "filter"):
            raise ValueError(f"method must be 'welch' or 'filter'; got {self.method!r}.")
        if self.output not in ("log", "power", "erd"):
            raise ValueError(f"output must be 'log', 'power' or 'erd'; got {self.output!r}.")
        bands = _BANDS if self.bands is None else self.bands
        if not isinstance(bands, Mapping) or not bands:
            raise ValueError(f"bands must be a dict like {{'alpha': (8, 12)}}; got {bands!r}.")
        self.bands_ = {
            name: check_band(band, signals, f"Band {name!r}") for name, band in bands.items()
        }
        self.windows_ = check_windows(self.windows, signals)
        self.baseline_ = self.baseline
        if self.baseline is None and self.output == "erd":
            self.baseline_ = second_before_onset(signals)
            if self.baseline_ is None:
                raise ValueError(
                    "output='erd' needs a baseline, and the trials hold no time before the onset. "
                    "Pass baseline=(start, stop), or cut trials that start earlier."
                )
        self._spans(signals)
        if len(self.windows_) == 1:
            return [str(name) for name in bands]
        return [f"{name} {window_label(window)}" for window in self.windows_ for name in bands]

    def _spans(self, signals: Signals) -> list[Signals]:
        """View each window, then the baseline."""
        spans = [signals.crop(window) for window in self.windows_]
        if self.baseline_ is not None:
            spans.append(signals.baseline(self.baseline_))
        shortest = min(span.shape[2] for span in spans) / signals.sfreq
        for name, (_, high) in self.bands_.items():
            if shortest * high < 1:
                raise ValueError(
                    f"A window of {shortest:.3g} s is shorter than one cycle of band {name!r}. "
                    f"Use windows, and a baseline, of {1 / high:.3g} s or more."
                )
        return spans

    def measure(self, signals: Signals) -> np.ndarray:
        spans, bands = self._spans(signals), list(self.bands_.values())
        if self.method == "welch":
            # One resolution for all spans, or their ratio would be biased.
            n_segment = min(round(signals.sfreq), *(span.shape[2] for span in spans))
            power = np.stack([_welch_power(span, bands, n_segment) for span in spans], axis=2)
        else:
            power = np.stack([_filtered_power(span, bands) for span in spans], axis=2)

        if self.output != "power" and (flat := (power == 0).any(axis=(0, 2, 3))).any():
            raise ValueError(
                f"EEG channel {listing(np.array(signals.ch_names)[flat])} is flat in some trials, "
                f"so output={self.output!r} is undefined. Leave it out with X.pick(channels=...)."
            )
        values = np.log(power) if self.output == "log" else power
        if self.baseline_ is not None:
            values, reference = values[:, :, :-1], values[:, :, -1:]
            values = (values - reference) / (reference if self.output == "erd" else 1)
        return values.reshape(*values.shape[:2], -1)
