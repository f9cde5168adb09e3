"""The built-in views: the ways in which the automatic decoder looks at the trials."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from sklearn.base import clone
from sklearn.pipeline import Pipeline

from .._features import EEGCovariances, EEGPeakPower, EEGWaveform, FNIRSWindowMean, TangentVectors
from .._transformers import Align, BandPass, Crop, check_band
from .._trials import (
    MODALITIES,
    NAMES,
    PairedTrials,
    Signals,
    Window,
    check_signals,
    listing,
    onset_of,
    trial_start,
)
from ._defaults import response_window, thirds
from ._log_odds import check_classifier
from ._ridge import RidgeLDA

WIDE_BAND = (8, 30)
RHYTHMS = {
    "theta": (4, 8),
    "alpha": (8, 13),
    "beta": (13, 30),
    "gamma": (30, 45),
    "wideband": WIDE_BAND,
}
# Sensory responses come before 0.3 s, and cognitive ones such as the P300 after it.
_EVOKED = {"early_evoked": (0, 0.3), "late_evoked": (0.3, 1)}
_EVOKED_BAND, _PEAK_BAND = (1, 20), (5, 45)

VIEWS = {
    "eeg": {
        **{
            name: f"the covariance of the channels at {low}-{high} Hz, in tangent space"
            for name, (low, high) in RHYTHMS.items()
        },
        "early_evoked": "the 1-20 Hz waveform from 0 to 0.3 s",
        "late_evoked": "the 1-20 Hz waveform from 0.3 to 1 s",
        "narrowband": "the power at narrow spectral peaks of 5-45 Hz, found without the labels",
    },
    "fnirs": {
        "haemodynamic": "the baseline-corrected haemoglobin means of three time windows",
        "haemodynamic_scaled": "the same haemoglobin means, each scaled to unit variance",
    },
}
"""What each view of each modality looks at."""


def _supported_part(span: Window, limits: Window) -> Window | None:
    """Return the part of a band or a window within some limits, if that is a third or more."""
    start, stop = max(span[0], limits[0]), min(span[1], limits[1])
    return (start, stop) if stop - start >= (span[1] - span[0]) / 3 else None


def _view(*, scale: bool, **steps: Any) -> Pipeline:
    return Pipeline([*steps.items(), ("classifier", RidgeLDA(scale=scale))])


def _eeg_views(
    signals: Signals, wide_band: Window, sliding: bool
) -> Iterator[tuple[str, Pipeline]]:
    window = (signals.tmin, signals.tstop) if sliding else response_window(signals)
    duration = signals.crop(window).shape[2] / signals.sfreq
    # A rhythm needs two cycles in the window, and recorders damp all that is close to Nyquist.
    measurable = (2 / duration, 0.45 * signals.sfreq)
    for name, wanted in (RHYTHMS | {"wideband": wide_band}).items():
        band = _supported_part(wanted, measurable)
        if band and (band[1] - band[0]) * duration >= 1:
            covariances = EEGCovariances(band, window)
            yield name, _view(covariances=covariances, tangent=TangentVectors(), scale=False)

    band = _supported_part(_EVOKED_BAND, (0, measurable[1]))
    for name, wanted in _EVOKED.items():
        span = _supported_part(wanted, (signals.tmin, signals.tstop))
        if band and span and not sliding:  # a sliding window is not locked to the cue
            yield name, _view(waveform=EEGWaveform(band, span, standardize=True), scale=True)

    band = _supported_part(_PEAK_BAND, (0, measurable[1]))
    if band and duration >= 1:
        yield "narrowband", _view(peaks=EEGPeakPower(band, window), scale=False)


def _fnirs_views(signals: Signals, sliding: bool) -> Iterator[tuple[str, Pipeline]]:
    window = (signals.tmin, signals.tstop) if sliding else response_window(signals)
    baseline: Any = "auto"
    # Blood flow hardly responds within a second, so the baseline can reach that far.
    if onset_of(signals) < 0.5 and window[0] > 1 and signals.sfreq >= 2:
        baseline = (max(trial_start(signals), -1), 1)
    # Large changes may be the response or noise, so one view keeps the sizes and one does not.
    for name, scale in (("haemodynamic", False), ("haemodynamic_scaled", True)):
        yield name, _view(means=FNIRSWindowMean(thirds(signals, window), baseline), scale=scale)


def available_views(trials: PairedTrials, eeg_band: Window = WIDE_BAND) -> dict[str, Pipeline]:
    """Return the built-in views that the modalities, windows and rates of the trials support."""
    views: dict[str, Pipeline] = {}
    sliding = "window_start" in trials.metadata
    if trials.eeg is not None:
        band = WIDE_BAND if tuple(eeg_band) == WIDE_BAND else check_band(eeg_band, trials.eeg)
        views.update(_eeg_views(trials.eeg, band, sliding))
        if band != WIDE_BAND and "wideband" not in views:
            raise ValueError(
                f"The trials are too short for a view 'wideband' of {band[0]:g}-{band[1]:g} Hz. "
                "Choose a wider or higher band, or cut longer trials."
            )
    if trials.fnirs is not None:
        views.update(_fnirs_views(trials.fnirs, sliding))
    return views


def with_alignment(view: Pipeline, align: Align) -> Pipeline:
    """Put ``align`` into a built-in view, after it has selected its band.

    Slow drifts and blinks dominate the unfiltered EEG, so aligning that does little for a rhythm.
    """
    (name, first), *rest = view.steps
    if not getattr(align, first.modality):
        return view
    if first.modality == "fnirs":
        return Pipeline([("align", clone(align).set_params(eeg=False)), *view.steps])
    front: list[tuple[str, Any]] = [("filter", BandPass(eeg=first.band))]
    if isinstance(first, EEGCovariances):
        front.append(("crop", Crop(eeg=first.window)))
        first = EEGCovariances()
    return Pipeline([*front, ("align", clone(align).set_params(fnirs=False)), (name, first), *rest])


def _modalities_of(names: Iterable[str]) -> list[str]:
    """List the modalities that some built-in views read."""
    return [modality for modality, views in VIEWS.items() if views.keys() & set(names)]


def check_complete(names: Iterable[str], trials: PairedTrials) -> None:
    """Refuse channels that some trials lack, if one of these built-in views would read them."""
    for modality in _modalities_of(names):
        check_signals(trials, modality)


def warn_of_unread(names: Iterable[str], trials: PairedTrials) -> None:
    """Warn if the trials have a modality that none of these built-in views reads."""
    for modality in set(trials.modalities) - set(_modalities_of(names)):
        warnings.warn(
            f"The {NAMES[modality]} is not used, because its window or its sampling rate supports "
            "no view. Cut longer trials, or keep a higher rate.",
            stacklevel=3,
        )


def _reads_only_absent(view: Any, trials: PairedTrials) -> bool:
    """Tell whether all steps that name a modality name one that the trials lack."""
    named = [getattr(step, "modality", None) for step in (view, *view.get_params().values())]
    read = {name for name in named if isinstance(name, str) and name in NAMES}
    return bool(read) and read <= set(MODALITIES) - set(trials.modalities)


def _named_views(names: list[str], trials: PairedTrials, eeg_band: Window) -> dict[str, Pipeline]:
    known = [name for views in VIEWS.values() for name in views]
    if unknown := [name for name in names if name not in known]:
        raise ValueError(
            f"There is no view {unknown[0]!r}. Set `views` to 'auto', or choose from "
            f"{', '.join(known)}."
        )
    if tuple(eeg_band) != WIDE_BAND and "wideband" not in names:
        raise ValueError("eeg_band sets the view 'wideband', which is not in `views`. Add it.")
    available = available_views(trials, eeg_band)
    wanted = [name for name in names if any(name in VIEWS[m] for m in trials.modalities)]
    if unsupported := [name for name in wanted if name not in available]:
        raise ValueError(
            f"The window or the sampling rate of these trials cannot support the view "
            f"{listing(unsupported)}. They support: {', '.join(available) or 'none'}."
        )
    return {name: available[name] for name in wanted}


def choose_views(views: Any, trials: PairedTrials, eeg_band: Window) -> dict[str, Any]:
    """Turn the parameter ``views`` into unfitted estimators, without those of absent modalities."""
    if isinstance(views, Mapping):
        if tuple(eeg_band) != WIDE_BAND:
            raise ValueError("eeg_band has no effect on a dict of views. Set it in the views.")
        own = {name: check_classifier(view, f"View {name!r}") for name, view in views.items()}
        chosen = {name: view for name, view in own.items() if not _reads_only_absent(view, trials)}
    elif isinstance(views, str) and views == "auto":
        chosen = available_views(trials, eeg_band)
    elif isinstance(views, str | list | tuple):
        chosen = _named_views([views] if isinstance(views, str) else list(views), trials, eeg_band)
    else:
        raise ValueError(
            f"`views` must be 'auto', a list of names or a dict of estimators; got {views!r}."
        )
    if not chosen:
        held = " and ".join(NAMES[name] for name in trials.modalities)
        raise ValueError(
            f"No view of views={views!r} fits these {held} trials. Choose views of that "
            "modality, or cut longer trials."
        )
    return chosen
