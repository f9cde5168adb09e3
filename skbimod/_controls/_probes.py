"""The features of each control that reads signals.

A control has one or more probes, and its score is that of its best probe.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from .._splitting import Design
from .._trials import (
    NAMES,
    PairedTrials,
    Signals,
    is_windowed,
    listing,
    missing_channels,
    whole_trials,
)
from . import _sites as sites
from ._measures import (
    after_cue,
    band_powers,
    baseline,
    bin_means,
    muscle_power,
    response,
    safe_log,
    span,
)
from ._order import NotCheckedError, without_history
from ._spread import is_copy_of_response, is_stronger_elsewhere

_GAZE_SECONDS, _GAZE_BINS = 1.5, 6  # the eyes turn to a cue within this time
_RHYTHM_BANDS = ((4, 8), (8, 13), (13, 30), (30, 45))
_GUARD_SECONDS = 0.2  # left out before the cue if the EEG may have been filtered
_EARLY_SECONDS = 1.0  # the haemodynamic response is still below 2% of its peak
_ELSEWHERE = "The difference is larger at other electrodes, so it has probably spread from there."
_COPY = "The difference is a small copy of the later response, as a zero-phase filter leaves."


@dataclass(frozen=True)
class Probe:
    """One way to read a control."""

    source: str  # in words
    modality: str
    features: np.ndarray  # one entry per trial
    other_origin: str = ""  # why a class difference in these features is not the control's own


def _whole(trials: PairedTrials, name: str) -> Signals | None:
    """Return a modality or auxiliary signals; for sliding windows, the trials behind them."""
    signals = (trials.signals | trials.auxiliary).get(name)
    return signals and sites.keep(whole_trials(signals), ~missing_channels(signals).all(axis=0))


def _recorded(trials: PairedTrials, kind: str) -> Signals | None:
    """Return the EOG or EMG channels: those set aside, or those named so among the EEG."""
    eeg = _whole(trials, "eeg")
    return _whole(trials, kind) or (eeg and sites.keep(eeg, sites.named(eeg, kind)))


def _early(signals: Signals) -> Signals:
    """Return the trials up to the time by which the eyes have turned."""
    return span(signals, -np.inf, after_cue(signals).tmin + _GAZE_SECONDS) or signals


def _gaze(signals: Signals) -> np.ndarray:
    """Return the time course, in finer steps just after the cue."""
    first = _early(signals)
    if rest := span(signals, first.tstop, np.inf):
        return np.concatenate(
            [response(first, _GAZE_BINS), bin_means(rest, 2) - baseline(signals)], axis=2
        )
    return response(first, _GAZE_BINS)


def _slow_course(signals: Signals) -> np.ndarray:
    """Return the time course in steps of 0.2 s, which keep blinks and average out alpha."""
    part = after_cue(signals)
    return bin_means(part, max(2, round(5 * (part.tstop - part.tmin))))


def eyes(trials: PairedTrials, design: Design) -> Iterator[Probe]:
    """Read the direction of gaze and the amount of blinking."""
    if eog := _recorded(trials, "eog"):
        names, activity = listing(eog.ch_names), safe_log(_slow_course(eog).var(axis=2))
        yield Probe(f"time course of {names}", "eeg", design.trial_means(_gaze(eog)))
        yield Probe(f"amount of activity in {names}", "eeg", design.trial_means(activity))
    eeg = _whole(trials, "eeg")
    if eeg is None or not (derivations := sites.eye_derivations(eeg)):
        if eog is None:
            raise NotCheckedError(
                "There is no EOG channel and no electrode near the eyes (Fp1, Fp2, F7 and F8)."
            )
        return
    weights, names = np.array(list(derivations.values())), listing(derivations)
    near = sites.is_frontal(eeg) & sites.is_at_rim(eeg)
    places = near & weights.any(axis=0), ~(near | sites.named(eeg, "eog"))
    gaze, course = design.trial_means(_gaze(eeg)), _slow_course(eeg)
    other_origin = _ELSEWHERE * is_stronger_elsewhere(gaze, *places, design)
    yield Probe(f"time course at {names}", "eeg", weights @ np.nan_to_num(gaze), other_origin)
    if beside := next((name for name in derivations if name != sites.FOREHEAD), None):
        # A glance to the side is easily lost among the other features, and in a noisy baseline.
        levels = design.trial_means(bin_means(_early(after_cue(eeg)), _GAZE_BINS))
        glance = derivations[beside] @ np.nan_to_num(levels)
        yield Probe(f"direction of gaze at {beside}", "eeg", glance, other_origin)
    activity = design.trial_means(safe_log((weights @ np.nan_to_num(course)).var(axis=2)))
    everywhere = design.trial_means(course.std(axis=2, keepdims=True))
    other_origin = _ELSEWHERE * is_stronger_elsewhere(everywhere, *places, design)
    yield Probe(f"amount of activity at {names}", "eeg", activity, other_origin)


def muscle(trials: PairedTrials, design: Design) -> Iterator[Probe]:
    """Read broadband power above 30 Hz."""
    emg, eeg = _recorded(trials, "emg"), _whole(trials, "eeg")
    if emg:
        activity = safe_log(after_cue(emg).map(lambda data: np.diff(data).var(axis=2, dtype=float)))
        yield Probe(f"power in {listing(emg.ch_names)}", "eeg", design.trial_means(activity))
    if eeg is None or not (rim := sites.is_at_rim(eeg)).any():
        lacking = "no electrode at the rim of the cap (such as T7 and T8)"
    elif (power := muscle_power(eeg)) is None:
        lacking = "the EEG holds no frequencies above 30 Hz"
    else:
        power, inner = design.trial_means(power), ~(rim | sites.named(eeg, "emg"))
        # Amplitudes locate a source. In log power, a quiet electrode far from it can change most.
        other_origin = _ELSEWHERE * is_stronger_elsewhere(np.exp(power / 2), rim, inner, design)
        names = listing(np.array(eeg.ch_names)[rim], 4)
        yield Probe(f"power above 30 Hz at {names}", "eeg", power[:, rim], other_origin)
        return
    if emg is None:
        raise NotCheckedError(f"There is no EMG channel, and {lacking}.")


def scalp(trials: PairedTrials, design: Design) -> Iterator[Probe]:
    """Read the time course of the short fNIRS channels."""
    fnirs = _whole(trials, "fnirs")
    short = _whole(trials, "short") or (fnirs and sites.keep(fnirs, sites.is_short(fnirs)))
    if short is None:
        raise NotCheckedError("There is no short fNIRS channel.")
    source = f"time course of {short.shape[1]} short channels"
    yield Probe(source, "fnirs", design.trial_means(response(short, 3)))


def _without_look_ahead(trials: PairedTrials, modality: str) -> tuple[Signals, bool]:
    """Return a modality as it was before any zero-phase filter, if that was kept, and say so."""
    filtered = whole_trials(trials.signals[modality])
    copy = _whole(trials, f"{modality}_unfiltered")
    if copy is None or not set(filtered.ch_names) <= set(copy.ch_names):
        return filtered, False
    return copy.pick(filtered.ch_names), True


def _require_onsets(trials: PairedTrials) -> None:
    if "window" in trials.metadata and not all(map(is_windowed, trials.signals.values())):
        raise NotCheckedError("The rows are windows that no longer hold the start of their trial.")


def _amplitude_probe(source: str, values: np.ndarray, signals: Signals, design: Design) -> Probe:
    """Build a probe from early amplitudes, which a filter may have copied from the response."""
    early = without_history(design.trial_means(values), design)
    later = design.trial_means(response(whole_trials(signals), 8))
    other_origin = _COPY * is_copy_of_response(early, later, design)
    return Probe(source, signals.modality, early, other_origin)


def before_cue(trials: PairedTrials, design: Design) -> Iterator[Probe]:
    """Read the level, trend and rhythms of the signals before the onset."""
    _require_onsets(trials)
    found = False
    for modality, signals in trials.signals.items():
        clean, is_unfiltered = _without_look_ahead(trials, modality)
        guard = min(_GUARD_SECONDS, -clean.tmin / 4) * (modality == "eeg" and not is_unfiltered)
        if (before := span(clean, -np.inf, -max(guard, 0))) is None:
            continue
        found, name = True, f"of the {NAMES[modality]} from {before.tmin:.2g} to {-guard + 0:.2g} s"
        yield _amplitude_probe(f"level {name}", bin_means(before, 1), signals, design)
        if before.shape[2] > 1:
            yield _amplitude_probe(f"trend {name}", np.diff(bin_means(before, 2)), signals, design)
        if modality == "eeg" and (power := band_powers(before, _RHYTHM_BANDS)) is not None:
            yield Probe(
                f"rhythms {name}", "eeg", without_history(design.trial_means(power), design)
            )
    if not found:
        raise NotCheckedError("The trials hold no time before the cue. Start the window earlier.")


def early_fnirs(trials: PairedTrials, design: Design) -> Iterator[Probe]:
    """Read how the fNIRS changes in the first second."""
    if trials.fnirs is None:
        raise NotCheckedError("There is no fNIRS.")
    _require_onsets(trials)
    clean, _ = _without_look_ahead(trials, "fnirs")
    early, before = span(clean, 0, _EARLY_SECONDS), span(clean, -_EARLY_SECONDS, 0)
    if early is None or (before is None and early.shape[2] < 2):
        raise NotCheckedError("The fNIRS trials hold too little of the first second after the cue.")
    change = bin_means(early, 1) - bin_means(before, 1) if before else np.diff(bin_means(early, 2))
    yield _amplitude_probe("change of the fNIRS in the first second", change, trials.fnirs, design)


SIGNAL_CONTROLS: dict[str, Callable[[PairedTrials, Design], Iterator[Probe]]] = {
    "eyes": eyes,
    "muscle": muscle,
    "scalp": scalp,
    "before_cue": before_cue,
    "early_fnirs": early_fnirs,
}
