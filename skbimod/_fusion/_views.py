"""The built-in views, and how the parameter ``views`` chooses among them and a user's own."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from .._features import EEGCovariances, EEGPeakPower, EEGWaveform, FNIRSWindowMean, TangentVectors
from .._transformers import Align, BandPass, Crop, check_band
from .._trials import (
    NAMES,
    PairedTrials,
    Signals,
    Window,
    check_signals,
    listing,
    onset_of,
    trial_start,
)
from ._log_odds import check_classifier
from ._ridge import RidgeLDA

WIDE_BAND = (8, 30)
# Seconds from the onset until a response can begin: a cue's evoked potential has passed, and
# blood flow has started to rise.
_LATENCY = {"eeg": 0.5, "fnirs": 2.0}
_USABLE_RATE = 0.45  # of the sampling rate; recorders damp all that is closer to Nyquist


def response_window(signals: Signals) -> Window:
    """Return the span from the response's latency to the end, or from the onset if it is short."""
    onset, latency = onset_of(signals), _LATENCY[signals.modality]
    return max(onset, latency) if signals.tstop >= 2 * latency else onset, signals.tstop


def thirds(signals: Signals, window: Window) -> list[Window]:
    """Cut a window into three equal parts, or fewer if it has fewer samples."""
    n_parts = min(3, signals.crop(window).shape[2])
    return list(pairwise(np.linspace(*window, n_parts + 1).tolist()))


def _supported_part(span: Any, limits: Window) -> Window | None:
    """Return the part of a band or a window within some limits, if that is a third or more."""
    start, stop = max(span[0], limits[0]), min(span[1], limits[1])
    return (start, stop) if stop - start >= (span[1] - span[0]) / 3 else None


def _measured_span(signals: Signals, sliding: bool) -> tuple[Window, float]:
    """Return the window in which a lasting response is measured, and its length in seconds."""
    window = (signals.tmin, signals.tstop) if sliding else response_window(signals)
    return window, signals.crop(window).shape[2] / signals.sfreq


def _rhythm(view: "View", signals: Signals, sliding: bool) -> dict[str, Any] | None:
    window, duration = _measured_span(signals, sliding)
    # A rhythm needs two cycles in the window, and the band must hold one Fourier coefficient.
    band = _supported_part(view.band, (2 / duration, _USABLE_RATE * signals.sfreq))
    if not band or (band[1] - band[0]) * duration < 1:
        return None
    return {"covariances": EEGCovariances(band, window), "tangent": TangentVectors()}


def _evoked(view: "View", signals: Signals, sliding: bool) -> dict[str, Any] | None:
    band = _supported_part(view.band, (0, _USABLE_RATE * signals.sfreq))
    window = _supported_part(view.window, (signals.tmin, signals.tstop))
    if not band or not window or sliding:  # a sliding window is not locked to the cue
        return None
    return {"waveform": EEGWaveform(band, window, standardize=True)}


def _peaks(view: "View", signals: Signals, sliding: bool) -> dict[str, Any] | None:
    window, duration = _measured_span(signals, sliding)
    band = _supported_part(view.band, (0, _USABLE_RATE * signals.sfreq))
    return {"peaks": EEGPeakPower(band, window)} if band and duration >= 1 else None


def _means(view: "View", signals: Signals, sliding: bool) -> dict[str, Any] | None:
    window = _measured_span(signals, sliding)[0]
    baseline: Any = "auto"
    # Blood flow hardly responds within a second, so the baseline can reach that far.
    if onset_of(signals) < 0.5 and window[0] > 1 and signals.sfreq >= 2:
        baseline = (max(trial_start(signals), -1), 1)
    return {"means": FNIRSWindowMean(thirds(signals, window), baseline)}


# The steps before the classifier and their words, for each kind of view.
_KINDS: dict[str, tuple[Callable[["View", Signals, bool], dict[str, Any] | None], str]] = {
    "rhythm": (_rhythm, "the covariance of the channels at {band} Hz, in tangent space"),
    "evoked": (_evoked, "the {band} Hz waveform from {window} s"),
    "narrowband": (_peaks, "the power at narrow peaks of {band} Hz, found without the labels"),
    "haemodynamic": (_means, "the baseline-corrected haemoglobin means of three time windows"),
}


@dataclass(frozen=True)
class View:
    """All that is known about one built-in view."""

    modality: str
    kind: str  # "rhythm", "evoked", "narrowband" or "haemodynamic"
    band: Window | None = None  # in hertz
    window: Window | None = None  # in seconds; by default from the latency to the end
    scale: bool = False  # whether each feature is given the same variance

    @property
    def description(self) -> str:
        """What the view looks at, to be used within a sentence."""
        text = _KINDS[self.kind][1].format(
            band=self.band and "{:g}-{:g}".format(*self.band),
            window=self.window and "{:g} to {:g}".format(*self.window),
        )
        return f"{text}, scaled to unit variance" if self.scale else text

    def build(self, trials: PairedTrials) -> Pipeline | None:
        """Return the unfitted view, or None if the trials cannot support it."""
        if self.modality not in trials.modalities:
            return None
        sliding = "window_start" in trials.metadata
        steps = _KINDS[self.kind][0](self, trials.signals[self.modality], sliding)
        classifier = ("classifier", RidgeLDA(scale=self.scale))
        return None if steps is None else Pipeline([*steps.items(), classifier])


BUILT_IN_VIEWS = {
    "theta": View("eeg", "rhythm", (4, 8)),
    "alpha": View("eeg", "rhythm", (8, 13)),
    "beta": View("eeg", "rhythm", (13, 30)),
    "gamma": View("eeg", "rhythm", (30, 45)),
    "wideband": View("eeg", "rhythm", WIDE_BAND),
    # Sensory responses come before 0.3 s, and cognitive ones such as the P300 after it.
    "early_evoked": View("eeg", "evoked", (1, 20), (0, 0.3), scale=True),
    "late_evoked": View("eeg", "evoked", (1, 20), (0.3, 1), scale=True),
    "narrowband": View("eeg", "narrowband", (5, 45)),
    # Large changes may be the response or noise, so one view keeps the sizes and one does not.
    "haemodynamic": View("fnirs", "haemodynamic"),
    "haemodynamic_scaled": View("fnirs", "haemodynamic", scale=True),
}


def built_in_views(eeg_band: Window | None = None) -> dict[str, View]:
    """Return the record of each built-in view, with ``eeg_band`` as the band of "wideband"."""
    low, high = WIDE_BAND if eeg_band is None else eeg_band
    return BUILT_IN_VIEWS | {"wideband": replace(BUILT_IN_VIEWS["wideband"], band=(low, high))}


def available_views(trials: PairedTrials, eeg_band: Window = WIDE_BAND) -> dict[str, Pipeline]:
    """Return the built-in views that the modalities, windows and rates of the trials support."""
    band: Window = WIDE_BAND
    if trials.eeg is not None and tuple(eeg_band) != WIDE_BAND:
        band = check_band(eeg_band, trials.eeg)
    built = {name: view.build(trials) for name, view in built_in_views(band).items()}
    if band != WIDE_BAND and built["wideband"] is None:
        raise ValueError(
            f"The trials are too short for a view 'wideband' of {band[0]:g}-{band[1]:g} Hz. "
            "Choose a wider or higher band, or cut longer trials."
        )
    return {name: view for name, view in built.items() if view is not None}


def _with_alignment(view: Pipeline, align: Align | None) -> Pipeline:
    """Put ``align`` into a built-in view, after it has selected its band.

    Slow drifts and blinks dominate the unfiltered EEG, so aligning that does little for a rhythm.
    """
    (name, first), *rest = view.steps
    if align is None or not getattr(align, first.modality):
        return view
    if first.modality == "fnirs":
        return Pipeline([("align", clone(align).set_params(eeg=False)), *view.steps])
    front: list[tuple[str, Any]] = [("filter", BandPass(eeg=first.band))]
    if isinstance(first, EEGCovariances):
        front.append(("crop", Crop(eeg=first.window)))
        first = EEGCovariances()
    return Pipeline([*front, ("align", clone(align).set_params(fnirs=False)), (name, first), *rest])


def view_entries(views: Any) -> list[tuple[str, Any]]:
    """List ``views`` as pairs of a name and either an estimator or a built-in name."""
    if isinstance(views, Mapping):
        return list(views.items())
    listed = views if isinstance(views, list | tuple) else [views]
    entries = [(entry, entry) if isinstance(entry, str) else entry for entry in listed]
    if not all(isinstance(e, list | tuple) and len(e) == 2 for e in entries):
        raise ValueError(
            "`views` must be 'auto', a dict of estimators, or a list of built-in names and pairs "
            f"of (name, estimator); got {views!r}."
        )
    return [(name, view) for name, view in entries]


def own_views(views: Any) -> dict[str, Any]:
    """Return the user's own estimators in ``views``."""
    return {name: view for name, view in view_entries(views) if not isinstance(view, str)}


def _reads_only_absent(view: Any, trials: PairedTrials) -> bool:
    """Tell whether all steps that name a modality name one that the trials lack."""
    named = [getattr(step, "modality", None) for step in (view, *view.get_params().values())]
    read = {name for name in named if isinstance(name, str) and name in NAMES}
    return bool(read) and read.isdisjoint(trials.modalities)


def _check_built_in(wanted: list[str], eeg_band: Window, align: Align | None) -> None:
    if unknown := [name for name in wanted if name not in (*BUILT_IN_VIEWS, "auto")]:
        raise ValueError(
            f"There is no view {unknown[0]!r}. Set `views` to 'auto', or choose from "
            f"{', '.join(BUILT_IN_VIEWS)}."
        )
    if tuple(eeg_band) != WIDE_BAND and not {"wideband", "auto"} & set(wanted):
        raise ValueError("eeg_band sets the view 'wideband', which is not in `views`. Add it.")
    if align is not None and not wanted:
        raise ValueError(ALIGN_NEEDS_VIEWS)


ALIGN_NEEDS_VIEWS = (
    "`align` needs built-in views. For other models, put Align before them in a pipeline."
)


def choose_views(
    views: Any, trials: PairedTrials, eeg_band: Window, align: Align | None
) -> dict[str, Any]:
    """Turn the parameter ``views`` into unfitted estimators, without those of absent modalities."""
    entries = view_entries(views)
    wanted = [view for _, view in entries if isinstance(view, str)]
    _check_built_in(wanted, eeg_band, align)
    available = available_views(trials, eeg_band) if wanted else {}
    available = {name: _with_alignment(view, align) for name, view in available.items()}
    chosen: dict[str, Any] = {}
    for name, view in entries:
        found = {}
        if not isinstance(view, str):
            absent = _reads_only_absent(check_classifier(view, f"View {name!r}"), trials)
            found = {} if absent else {name: view}
        elif view == "auto":
            found = available
        elif view in available:
            found = {name: available[view]}
        elif BUILT_IN_VIEWS[view].modality in trials.modalities:
            raise ValueError(
                f"The window or the sampling rate of these trials cannot support the view {view}. "
                f"They support: {', '.join(available) or 'none'}."
            )
        if twice := [key for key in found if chosen.get(key, found[key]) is not found[key]]:
            raise ValueError(f"Two views are named {listing(twice)}. Give yours another name.")
        chosen |= found
    if not chosen:
        held = " and ".join(NAMES[name] for name in trials.modalities)
        raise ValueError(
            f"No view of views={views!r} fits these {held} trials. Choose views of that "
            "modality, or cut longer trials."
        )
    return chosen


def built_in_reads(views: Any, chosen: Iterable[str]) -> dict[str, list[str]]:
    """Return the modality that each built-in view among the chosen ones reads."""
    entries = dict(view_entries(views))
    sources = {name: entries.get(name, name) for name in chosen}
    return {n: [BUILT_IN_VIEWS[s].modality] for n, s in sources.items() if isinstance(s, str)}


def check_readable(views: Any, chosen: Iterable[str], trials: PairedTrials) -> None:
    """Refuse incomplete channels that a built-in view reads; warn if "auto" skips a modality."""
    read = {modality for (modality,) in built_in_reads(views, chosen).values()}
    for modality in trials.modalities:
        if modality in read:
            check_signals(trials, modality)
        elif view_entries(views) == [("auto", "auto")]:
            warnings.warn(
                f"The {NAMES[modality]} is not used, because its window or its sampling rate "
                "supports no view. Cut longer trials, or keep a higher rate.",
                stacklevel=3,
            )
