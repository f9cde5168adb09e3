"""The record of its training trials that a decoder carries. It holds no samples."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from .._trials import PairedTrials, Signals, Window, channels_of, site_of
from ._measures import (
    Measures,
    as_float32,
    cosines,
    dead_channels,
    departures,
    has_reference,
    measure,
)

# Medians and covariances settle with this many trials, and every fold of a test pays for them.
_MOST_TRIALS = 40
_FEWEST_TRIALS = 5
# Recorders damp all that lies above this part of their rate.
USABLE_PART_OF_RATE = 0.45
# Blinks dominate the EEG below 4 Hz. The haemodynamic response has nothing above 0.5 Hz, and below
# 0.1 Hz a trial holds too few cycles to measure an amplitude.
_JUDGED_BAND = {"eeg": (4.0, 45.0), "fnirs": (0.1, 0.5)}
# Each rhythm spreads over the head in its own way, so each gets its own covariance.
BAND_EDGES = {"eeg": (0, 4, 8, 13, 20, 30, 45, np.inf), "fnirs": (0, 0.1, np.inf)}

# A trial is unlike the training trials if it departs from the usual one by more than these
# factors, and also by more than the training trials themselves do.
_LEAST_FACTORS = {
    "eeg": {
        "size": 1.5,  # a person's runs differ by up to 1.3, and a larger gain costs accuracy
        "common": 2.0,  # as for the size, but one signal is measured less exactly than many
        "pattern": 1.4,  # a run with the same reference reaches 1.25
        "steady": 3.5,  # tense muscles under an electrode reach 3
        "burst": 6.0,  # blinks reach 4
        "weakest": 4.0,  # the sensors' own noise keeps it within 2, and interpolation removes that
    },
    # Movement gives bursts of any size in ordinary runs, and a pair's noise varies sevenfold.
    "fnirs": {"size": 1.75, "steady": 10.0},
}
# How much further than 19 in 20 training trials a new one may depart, on the log scale. For a
# normal distribution, this gives 4 standard deviations.
_BEYOND_TRAINING = 2.0


@dataclass(eq=False)
class Recipe:
    """One modality of the training trials.

    Without ``usual``, it has no statistics. New trials are then renamed and resampled only.
    """

    names: tuple[str, ...]
    sfreq: float
    span: Window | None  # the start and stop of the trials
    highest: float  # the highest frequency that the decoder reads
    own_models: bool = False  # a user's models may read few of the channels, or impute them
    places: np.ndarray | None = None  # in metres, (n_channels, 3); NaN if unknown
    watched: np.ndarray | None = None  # the channels that carried a signal, which the rest describe
    averaged: bool = False  # whether those sum to zero, as with an average reference
    band: Window = (0, 0)  # in which trials are measured
    usual: dict[str, np.ndarray] = field(default_factory=dict)  # the median of each measure
    limits: dict[str, np.ndarray] = field(default_factory=dict)  # of each departure that matters
    covariances: np.ndarray | None = None  # one per band of BAND_EDGES
    subject: str | None = None  # the person's name, if there was one person and they had one
    several_people: bool = False


def steps_of(model: Any) -> Iterator[Any]:
    """Yield an estimator and all those within it, in the order in which trials reach them."""
    if isinstance(model, dict):
        parts = list(model.values())
    elif isinstance(model, list | tuple):
        parts = list(model)
    elif hasattr(model, "get_params") and not isinstance(model, type):
        yield model
        state = vars(model)
        parts = [state.get("best_estimator_") or state.get("estimators_") or list(state.values())]
    else:
        return
    for part in parts:
        yield from steps_of(part)


def _band_of(step: Any) -> Window | None:
    """Return the EEG frequencies that a step keeps, if it says so."""
    if getattr(step, "modality", "eeg") != "eeg":
        return None
    if hasattr(step, "eeg_order"):  # a filter names its band after the modality
        band = step.eeg
    elif isinstance(bands := getattr(step, "bands_", getattr(step, "bands", None)), dict):
        band = np.min([*bands.values()]), np.max([*bands.values()])
    else:
        band = getattr(step, "band", None)
    return (band[0] or 0, band[1] or np.inf) if np.shape(band) == (2,) else None


def band_in_use(models: Iterable[Any], modality: str, sfreq: float) -> Window:
    """Return the frequencies that some models read. EEG models that name none may read all."""
    bands = [_JUDGED_BAND["fnirs"]]
    if modality == "eeg":
        bands = [band for step in steps_of(list(models)) if (band := _band_of(step))]
    low, high = (np.min(bands), np.max(bands)) if bands else (0, np.inf)
    return float(low), float(min(high, USABLE_PART_OF_RATE * sfreq))


def places_of(signals: Signals) -> np.ndarray:
    """Return where each channel is, unless its name already says so. Flat probes count too."""
    locs = channels_of(signals).locs
    if signals.modality == "eeg":
        named = [bool(site_of(name)) for name in signals.ch_names]
        return np.where(np.array(named)[:, None], np.nan, locs[:, :3])
    middles = (locs[:, 3:6] + locs[:, 6:9]) / 2
    known = np.isfinite(middles).all(axis=1) & locs[:, 3:9].any(axis=1)
    return np.where(known[:, None], middles, locs[:, :3])


def _covariances(signals: Signals) -> np.ndarray:
    """Return the covariance of the channels' cosine coefficients in each band."""
    coefficients, hertz = cosines(as_float32(signals.data), signals.sfreq)
    n_channels, matrices = signals.shape[1], []
    for low, high in pairwise(BAND_EDGES[signals.modality]):
        part = coefficients[..., slice(*hertz.searchsorted((low, high), "right"))].astype(float)
        each = part @ part.swapaxes(1, 2)
        powers = np.trace(each, axis1=1, axis2=2)
        calm = powers <= np.quantile(powers, 0.8)  # one artefact could outweigh all other trials
        n_values = calm.sum() * part.shape[2]
        matrix = each[calm].sum(axis=0) / max(n_values, 1)
        # Shrinkage that matters only when there are hardly more values than channels.
        shrinkage = (n_channels / (n_channels + n_values)) ** 2
        matrices.append((1 - shrinkage) * matrix + shrinkage * np.diag(matrix.diagonal()))
    return np.array(matrices)


def sums_to_zero(signals: Signals) -> np.ndarray:
    """Mark the trials whose channels sum to zero, up to the rounding of a file."""
    return signals.map(
        lambda data: data.mean(axis=1).std(axis=1) < 0.01 * np.median(data.std(axis=2), axis=1)
    )


def _limits(found: dict[str, np.ndarray], modality: str, aligned: bool) -> dict[str, np.ndarray]:
    """Set the limit of each departure, given those of the training trials."""
    limits = {}
    for name, factor in _LEAST_FACTORS[modality].items():
        # Alignment removes the size and the covariance of a run, but cannot restore a lost signal.
        if name == "weakest" or not aligned:
            sizes = np.abs(found[name])
            # A channel has few trials, so it is allowed at least what all channels together reach.
            reached = np.maximum(np.quantile(sizes, 0.95, axis=0), np.quantile(sizes, 0.95))
            limits[name] = np.atleast_1d(_BEYOND_TRAINING * reached).clip(np.log(factor))
    return limits


def _add_statistics(recipe: Recipe, signals: Signals, aligned: bool) -> None:
    # Evenly spaced trials could all be of one class, if the classes take turns.
    rows = np.sort(np.random.default_rng(0).permutation(len(signals))[:_MOST_TRIALS])
    dead = dead_channels(signals[rows])
    watched = dead.mean(axis=0) < 0.5  # not the reference electrode, which is stored as zeros
    rows = rows[~dead[:, watched].any(axis=1)]
    if len(rows) < _FEWEST_TRIALS or not watched.any():
        return
    sample = signals[rows]
    sample = sample.replace(sample.data).pick(np.array(signals.ch_names)[watched].tolist())
    recipe.watched, recipe.covariances = watched, _covariances(sample)
    if has_reference(signals.modality, watched.sum()):
        recipe.averaged = bool(sums_to_zero(sample[:: len(sample) // _FEWEST_TRIALS]).all())
    # A band has two values per cycle, and each third of a trial needs two to have an amplitude.
    if 2 * np.ptp(recipe.band) * (signals.tstop - signals.tmin) >= 6:
        measures = measure(sample, recipe.band)
        usual = Measures(*(np.median(values, axis=0, keepdims=True) for values in measures))
        recipe.usual = usual._asdict()
        recipe.limits = _limits(departures(measures, usual), signals.modality, aligned)


def learn_recipe(
    trials: PairedTrials, models: Iterable[Any], *, align: Any = None, own: bool = False
) -> dict[str, Recipe]:
    """Describe each modality of the training trials, without their labels.

    ``models`` will be fitted on them, after ``align`` if there is one. ``own`` says that a user
    made the models.
    """
    models, recipes = list(models), {}
    people = trials.metadata["subject"].dropna().unique() if "subject" in trials.metadata else []
    for modality, signals in trials.signals.items():
        low, high = band_in_use(models, modality, signals.sfreq)
        lowest, highest = _JUDGED_BAND[modality]
        recipe = recipes[modality] = Recipe(
            tuple(signals.ch_names),
            signals.sfreq,
            (signals.tmin, signals.tstop),
            high,
            own_models=own,
            places=places_of(signals),
            band=(max(low, min(lowest, high / 4)), min(high, max(highest, 2 * low))),
            subject=str(people[0]) if len(people) == 1 else None,
            several_people=len(people) > 1,
        )
        _add_statistics(recipe, signals, aligned=bool(getattr(align, modality, False)))
    return recipes
