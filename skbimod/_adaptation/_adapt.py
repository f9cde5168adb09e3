"""Bring new trials to a decoder's recipe, and find those that remain unlike its training trials.

Each trial is judged by itself, so a decision does not depend on the other trials of the call.
"""

from collections.abc import Mapping
from functools import cache
from pathlib import Path

import mne
import numpy as np
from mne.transforms import apply_trans

from .._transformers import resample_like
from .._trials import (
    NAMES,
    PairedTrials,
    Signals,
    change_whole_trials,
    listing,
    match_names,
    missing_channels,
    pick_as,
    same_rate,
)
from ._bridge import bridge
from ._findings import CHANNEL_FAULTS, Adapted, Finding
from ._measures import Measures, dead_channels, departures, measure, mixed_channels
from ._recipe import USABLE_PART_OF_RATE, Recipe, places_of, sums_to_zero

# The share of a modality's channels that may be bridged: one of a four-electrode headband.
MOST_BRIDGED = 0.25
# A cap sits within a centimetre or two from day to day, and the next optode is 3 cm away.
_MOST_METRES_MOVED = 0.025
_SAME_METRES = 0.005  # files round their coordinates, and templates differ slightly
# People differ more than the runs of one person, so across people each factor is squared.
_ACROSS_PEOPLE = 2


class _Misfit(Exception):
    """A modality cannot be brought to its recipe."""

    def __init__(self, reason: str, text: str) -> None:
        self.reason, self.text = reason, text


@cache
def _head_to_mni() -> np.ndarray:
    path = Path(mne.__file__).parent / "data" / "fsaverage" / "fsaverage-trans.fif"
    return mne.read_trans(path, verbose="error")["trans"]


def _in_other_frame(new: np.ndarray, old: np.ndarray) -> bool:
    """Tell whether places differ only as head and MNI coordinates do. MNE's readers give either."""
    errors = (apply_trans(_head_to_mni(), head) - mni for head, mni in ((new, old), (old, new)))
    return any(np.nanmax(np.linalg.norm(own, axis=1)) < _SAME_METRES for own in errors)


class _Adapter:
    """Takes one modality through the steps, and notes what each finds."""

    def __init__(self, recipe: Recipe, signals: Signals) -> None:
        self.recipe, self.signals = recipe, signals
        self.name = NAMES[signals.modality]
        self.findings: list[Finding] = []
        self.absent = np.zeros(len(recipe.names), dtype=bool)

    def note(
        self, outcome: str, reason: str, text: str, rows: np.ndarray | None = None, item: str = ""
    ) -> None:
        """Add a finding, if it concerns any trial. By default it concerns all."""
        rows = np.ones(len(self.signals), dtype=bool) if rows is None else rows
        if rows.any():
            self.findings.append(Finding(outcome, self.signals.modality, reason, item, rows, text))

    def match_channels(self, can_bridge: bool) -> None:
        """Take the recipe's channels in its order. Those that are absent become zeros."""
        signals, names = self.signals, self.recipe.names
        if tuple(signals.ch_names) == names:
            return
        found = match_names(names, signals.ch_names)
        absent = [name for name in names if name not in found]
        if len(absent) > can_bridge * MOST_BRIDGED * len(names):
            limit = f"at most {MOST_BRIDGED:.0%}"
            limit = limit if can_bridge else "without statistics of its training none"
            raise _Misfit(
                "channels",
                f"The {self.name} is missing channel {listing(absent)}, or has marked it bad. That "
                f"is {len(absent)} of the decoder's {len(names)}, and {limit} can be bridged. It "
                f"has {listing(signals.ch_names)}. Train the decoder again on the channels that "
                "both recordings have.",
            )
        for name, spelled in found.items():
            if spelled != name:
                self.note("adapted", "renamed", f"read from {spelled}", item=name)
        if extra := [name for name in signals.ch_names if name not in found.values()]:
            self.note("adapted", "extra_channels", f"the decoder does not read {listing(extra)}")
        self.signals, self.absent = pick_as(signals, list(found)), np.isin(names, absent)

        def pad(trials: Signals) -> Signals:
            present = trials.data
            data = np.zeros((len(trials), len(names), trials.shape[2]), dtype=present.dtype)
            data[:, ~self.absent] = present
            return trials.replace(data, ch_names=names)

        if absent:
            self.signals = change_whole_trials(self.signals, pad)

    def match_rate(self) -> None:
        """Resample to the recipe's rate, if the trials hold all that the decoder reads."""
        recipe, rate = self.recipe, self.signals.sfreq
        if same_rate(rate, recipe.sfreq):
            return
        needed = recipe.highest / USABLE_PART_OF_RATE
        if rate < needed and not same_rate(rate, needed):
            raise _Misfit(
                "rate",
                f"The {self.name} sampling rate is {rate:g} Hz, but the decoder reads up to "
                f"{recipe.highest:.3g} Hz, which needs a rate of {needed:.3g} Hz. Use a recording "
                "with that rate or more, or train the decoder again at the lower rate.",
            )
        self.signals = change_whole_trials(
            self.signals,
            lambda part: resample_like(part, recipe.sfreq, recipe.span or (part.tmin, part.tstop)),
        )
        self.note("adapted", "resampled", f"from {rate:g} to {recipe.sfreq:g} Hz")

    def repair_and_judge(self, slack: float) -> None:
        """Bridge the faulty channels of each trial, and then compare it with the training."""
        recipe, watched = self.recipe, self.recipe.watched
        assert watched is not None
        names = np.array(recipe.names)[watched]
        most = MOST_BRIDGED * len(names)
        dead = dead_channels(self.signals)[:, watched]
        missing = np.broadcast_to(self.absent[watched], dead.shape)
        faults = {"missing": missing, "flat": dead & ~missing}
        unusable = dead.sum(axis=1) > most
        text = f"More than {MOST_BRIDGED:.0%} of the {self.name} channels are flat or not finite."
        self.note("unusable", "no_signal", text, unusable)
        if (moved := self._moved(names, most)).any():
            faults["moved"] = np.broadcast_to(moved, dead.shape)

        lost = dead | moved
        signals = bridge(self._referenced(dead), lost, recipe)
        if recipe.limits:
            limits = {name: slack * limit for name, limit in recipe.limits.items()}
            found = self._departures(signals)
            odd = self._odd_channels(signals, found, limits)
            odd = {reason: marks & ~lost & ~unusable[:, None] for reason, marks in odd.items()}
            all_odd = np.any(list(odd.values()), axis=0)
            too_many = ((lost | all_odd).sum(axis=1) > most) & all_odd.any(axis=1)
            faults |= {reason: marks & ~too_many[:, None] for reason, marks in odd.items()}
            if (more := all_odd & ~too_many[:, None]).any():
                signals = bridge(signals, (lost | more) & more.any(axis=1, keepdims=True), recipe)
                found = self._departures(signals)
            self._judge(found, limits, ~unusable, all_odd & too_many[:, None])
        self.signals = signals
        for reason, marks in faults.items():
            # A mixture holds nothing to lose, and each person of a data set has their own.
            outcome = "adapted" if reason == "interpolated" and slack > 1 else "bridged"
            for column in np.flatnonzero(marks.any(axis=0)):
                text = f"it {CHANNEL_FAULTS[reason]}"
                self.note(outcome, reason, text, marks[:, column] & ~unusable, str(names[column]))

    def _watched(self, signals: Signals) -> Signals:
        return signals.pick(np.array(self.recipe.names)[self.recipe.watched].tolist())

    def _moved(self, names: np.ndarray, most: float) -> np.ndarray:
        """Mark the channels to bridge for being elsewhere. If there are too many, doubt all."""
        assert self.recipe.places is not None
        new, old = (
            own[self.recipe.watched] for own in (places_of(self.signals), self.recipe.places)
        )
        metres = np.linalg.norm(new - old, axis=1)
        moved = metres > _MOST_METRES_MOVED
        if moved.any() and _in_other_frame(new, old):
            return np.zeros_like(moved)
        if moved.sum() <= most:
            return moved
        self.note(
            "doubted",
            "positions",
            f"The {self.name} positions differ from those of the training: "
            f"{listing(names[moved], 4)} lie about {100 * np.median(metres[moved]):.0f} cm from "
            "where they were. Check that the probe is placed and numbered as before, and that "
            "both files use the same unit and coordinates.",
        )
        return np.zeros_like(moved)

    def _referenced(self, dead: np.ndarray) -> Signals:
        """Give the trials the average reference, if the training had it. Bridging does so too."""
        if not self.recipe.averaged:
            return self.signals
        with np.errstate(invalid="ignore"):
            other = ~(dead.any(axis=1) | sums_to_zero(self._watched(self.signals)))
        if not other.any():
            return self.signals
        self.note("adapted", "referenced", "to the average of the decoder's channels", other)
        cells = np.ix_(other, np.flatnonzero(self.recipe.watched))  # type: ignore[arg-type]

        def subtract(trials: Signals) -> Signals:
            data = np.array(trials.data)
            data[cells] -= data[cells].mean(axis=1, keepdims=True)
            return trials.replace(data)

        return change_whole_trials(self.signals, subtract)

    def _departures(self, signals: Signals) -> dict[str, np.ndarray]:
        measures = measure(self._watched(signals), self.recipe.band)
        return departures(measures, Measures(**self.recipe.usual))

    def _odd_channels(
        self, signals: Signals, found: dict[str, np.ndarray], limits: dict[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        """Mark each trial's channels that stand out from the others, under the reason."""
        watched = self._watched(signals)
        loud = found["steady"] > limits.get("steady", np.inf)
        loud |= np.abs(found["burst"]) > limits.get("burst", np.inf)
        if signals.modality == "fnirs":  # both haemoglobins come from the same light
            pairs = np.array([name.rpartition(" ")[0] or name for name in watched.ch_names])
            loud = loud @ (pairs[:, None] == pairs)
        mixed, drop = np.zeros_like(loud), limits.get("weakest", np.inf)
        for row in np.flatnonzero(found["weakest"] < -drop):
            limit = (self.recipe.usual["weakest"] - drop).item()
            trial = watched[row].data[0]
            mixed[row, mixed_channels(trial, signals.sfreq, self.recipe.band, limit)] = True
        return {"amplitude": loud, "interpolated": mixed & ~loud}

    def _judge(
        self,
        found: dict[str, np.ndarray],
        limits: dict[str, np.ndarray],
        usable: np.ndarray,
        unbridged: np.ndarray,
    ) -> None:
        """Doubt the trials that are still unlike the training, each for one cause."""
        beyond = {
            name: usable & (np.abs(found[name]) > limits.get(name, np.inf))
            for name in ("size", "common", "pattern")
        }
        channels = unbridged.sum(axis=1) > 0
        size = beyond["size"] & ~channels
        reference = (beyond["common"] | beyond["pattern"]) & ~channels & ~size
        if size.any():
            self.note(
                "doubted",
                "size",
                f"The overall size of the {self.name} is "
                f"{np.exp(np.median(found['size'][size])):.2g} times that of the training. Check "
                "the device's gain and the file's unit.",
                size,
            )
        self.note(
            "doubted",
            "reference",
            "The EEG seems to have another reference than in training, or a noisy one: what the "
            "electrodes share has changed. Use the reference of the training, or train again with "
            "the average reference, which any recording can be given.",
            reference,
        )
        if channels.any():
            often = unbridged[channels].mean(axis=0)
            names = np.array(self.recipe.names)[self.recipe.watched][often >= often.max() / 2]
            self.note(
                "doubted",
                "channels",
                f"{self.name} channel {listing(names)} is unlike the training, and at most "
                f"{MOST_BRIDGED:.0%} of the channels can be bridged. Check the sensors' contact.",
                channels,
            )


def _slack(recipe: Recipe, trials: PairedTrials) -> float:
    """Return how much wider the limits are because the decoder is used across people."""
    people = trials.metadata["subject"].dropna().unique() if "subject" in trials.metadata else []
    stranger = recipe.subject is not None and any(str(name) != recipe.subject for name in people)
    return _ACROSS_PEOPLE if recipe.several_people or stranger else 1


def adapt(
    recipes: Mapping[str, Recipe] | None, trials: PairedTrials, *, bridged_later: bool = False
) -> Adapted:
    """Bring trials to a recipe. A modality that cannot be brought is left out, unless none is left.

    With ``bridged_later``, a few missing channels are passed on as zeros for a later step.
    """
    if not recipes:
        return Adapted(trials)
    kept, findings, misfits = {}, [], []
    for modality, signals in trials.signals.items():
        if (recipe := recipes.get(modality)) is None:
            kept[modality] = signals
            continue
        adapter = _Adapter(recipe, signals)
        try:
            adapter.match_channels(bridged_later or recipe.watched is not None)
            adapter.match_rate()
        except _Misfit as misfit:
            if recipe.own_models:  # they refuse for themselves, if they need what is not there
                kept[modality] = signals
                continue
            adapter.findings.clear()
            adapter.note("unusable", misfit.reason, misfit.text)
            misfits.append(f"The {adapter.name} does not fit the decoder. {misfit.text}")
        else:
            imputes = recipe.own_models and missing_channels(adapter.signals).any()
            if recipe.watched is not None and not imputes:
                adapter.repair_and_judge(_slack(recipe, trials))
            kept[modality] = adapter.signals
        findings += adapter.findings
    if misfits and not kept.keys() & recipes.keys():
        raise ValueError(" ".join(misfits))
    unchanged = all(kept.get(name) is signals for name, signals in trials.signals.items())
    return Adapted(trials if unchanged else trials.replace(kept), findings)
