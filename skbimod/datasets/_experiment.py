"""The checked options of a simulation, and the order and timing of its trials."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from .._trials import listing, own_random_state
from ._presets import PRESETS, STIMULI, WORDS, Preset

# Seconds recorded before a run's first trial and after its last onset, and between blocks.
LEAD, TAIL, _BREAK = 10.0, 25.0, 15.0
_MIN_BLOCKS = 4
CONFOUNDS = ("eyes", "muscle", "scalp", "before_cue", "early_fnirs", "sequence")
ConfoundsLike = str | Sequence[str] | Mapping[str, float] | None
# The share of the trials that leave a fixed cycle when the confound "sequence" has size 1.
_OUT_OF_CYCLE = 0.2
_TASKS = [(word_type, stimulus) for word_type in WORDS for stimulus in STIMULI]


def check_count(name: str, value: Any, low: int, high: float = math.inf) -> int:
    """Return a whole number if it is within the limits, or raise an error that states them."""
    if not isinstance(value, Integral) or not low <= int(value) <= high:
        limits = f"of {low} or more" if high == math.inf else f"from {low} to {high}"
        raise ValueError(f"{name} must be a whole number {limits} here; got {value!r}.")
    return int(value)


def check_number(name: str, value: Any, low: float, high: float) -> float:
    """Return a number if it is within the limits, or raise an error that states them."""
    if not isinstance(value, Real) or not low <= float(value) <= high:
        raise ValueError(f"{name} must be a number from {low:g} to {high:g}; got {value!r}.")
    return float(value)


def _check_confounds(confounds: ConfoundsLike) -> dict[str, float]:
    """Return the size of every confound, which is 0 for those that are not named."""
    names = [confounds] if isinstance(confounds, str) else list(confounds or ())
    if unknown := [repr(name) for name in names if name not in CONFOUNDS]:
        raise ValueError(f"confounds must be among {', '.join(CONFOUNDS)}; got {listing(unknown)}.")
    sizes = confounds if isinstance(confounds, Mapping) else dict.fromkeys(names, 1.0)
    return {
        name: check_number(f"confounds[{name!r}]", sizes.get(name, 0), 0, 100) for name in CONFOUNDS
    }


def subject_seeds(random_state: Any, n_subjects: int) -> list[np.random.SeedSequence]:
    """Give each subject a seed that does not depend on how many there are."""
    if isinstance(random_state, np.random.Generator):
        random_state = int(random_state.integers(2**31))
    entropy = own_random_state(random_state).randint(2**31 - 1, size=4)
    return np.random.SeedSequence(entropy.tolist()).spawn(n_subjects)


@dataclass(frozen=True)
class SimulatedRun:
    """The trials of one continuous recording, on the EEG's clock."""

    table: pd.DataFrame
    onsets: np.ndarray
    classes: np.ndarray
    seconds: float


class Experiment:
    """A preset with the user's changes."""

    def __init__(
        self,
        name: str,
        *,
        n_trials: int | None,
        n_classes: int | None,
        n_tasks: int,
        n_runs: int | None,
        n_eeg_channels: int | None,
        eeg_sfreq: float | None,
        eeg_effect: float,
        fnirs_effect: float,
        drift: float,
        subject_variability: float,
        confounds: ConfoundsLike,
    ) -> None:
        if name not in PRESETS:
            raise ValueError(f"preset must be one of {', '.join(PRESETS)}; got {name!r}.")
        self.preset: Preset = PRESETS[name]
        preset = self.preset

        def chosen(value: Any, default: Any) -> Any:
            return default if value is None else value

        self._has_tasks = preset.labels == WORDS["action"]
        self.n_tasks = check_count("n_tasks", n_tasks, 1, len(_TASKS) if self._has_tasks else 1)
        self.n_classes = check_count("n_classes", chosen(n_classes, preset.n_classes), 2, 4)
        n_conditions = self.n_classes * self.n_tasks
        full = preset.n_trials // preset.n_classes * n_conditions
        fewest = n_conditions * (_MIN_BLOCKS if preset.block_size else 1)
        self.n_trials = check_count("n_trials", chosen(n_trials, full), fewest)
        # A round holds each condition once: one trial of each, or one block.
        self._n_rounds = self.n_trials // n_conditions
        if preset.block_size:
            self._n_rounds = max(_MIN_BLOCKS, self._n_rounds // preset.block_size)
        usual = min(preset.n_runs * self.n_tasks, self._n_rounds)
        most = self._n_rounds * n_conditions if preset.block_size else self.n_trials
        self.n_runs = check_count("n_runs", chosen(n_runs, usual), 1, most)
        sites = preset.electrodes()
        n_eeg_channels = chosen(n_eeg_channels, preset.n_eeg_channels)
        self.electrodes = list(
            sites[: check_count("n_eeg_channels", n_eeg_channels, 1, len(sites))]
        )
        self.eeg_sfreq = check_number("eeg_sfreq", chosen(eeg_sfreq, preset.eeg_sfreq), 25, 10_000)
        self.eeg_effect = check_number("eeg_effect", eeg_effect, 0, 100)
        self.fnirs_effect = check_number("fnirs_effect", fnirs_effect, 0, 100)
        self.drift = check_number("drift", drift, 0, 20)
        self.variability = check_number("subject_variability", subject_variability, 0, 5)
        self.confounds = _check_confounds(confounds)
        self.pairs = preset.probe()

    @property
    def labels(self) -> list[str]:
        """The label of each condition, task by task."""
        words = [WORDS[word_type] for word_type, _ in _TASKS[: self.n_tasks]]
        tasks = words if self._has_tasks else [self.preset.labels]
        return [label for labels in tasks for label in labels[: self.n_classes]]

    def runs(self, rng: np.random.Generator, lead: float, tail: float) -> Iterator[SimulatedRun]:
        """Draw one subject's runs, with at least this many seconds around their trials."""
        preset = self.preset
        for number, (conditions, blocks) in enumerate(self._order(rng)):
            gaps = preset.task_seconds + rng.uniform(*preset.rest_seconds, len(conditions) - 1)
            gaps += _BREAK * np.diff(blocks)
            onsets = max(lead, LEAD) + np.r_[0, np.cumsum(gaps)]
            onsets = np.ceil(onsets * self.eeg_sfreq) / self.eeg_sfreq
            columns = {
                "label": np.array(self.labels)[conditions],
                "session": 1 + number * preset.n_sessions // self.n_runs,
                "run": number + 1,
                **({"block": blocks} if preset.block_size else {}),
                "onset": onsets,
            }
            if self._has_tasks:
                tasks = [_TASKS[task] for task in conditions // self.n_classes]
                columns["task"] = ["-".join(task) for task in tasks]
                columns["word_type"], columns["stimulus"] = zip(*tasks, strict=True)
            seconds = onsets[-1] + max(tail, TAIL)
            yield SimulatedRun(pd.DataFrame(columns), onsets, conditions % self.n_classes, seconds)

    def _shuffle(self, cycle: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Put conditions in random order; with the confound "sequence", only a few of them."""
        if not (size := self.confounds["sequence"]):
            return rng.permutation(cycle)
        moved = rng.permutation(len(cycle))[: round(len(cycle) * _OUT_OF_CYCLE**size)]
        shuffled = cycle.copy()
        shuffled[np.sort(moved)] = cycle[moved]
        return shuffled

    def _order(self, rng: np.random.Generator) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield each run's conditions and block numbers, as balanced as the counts allow."""
        n_conditions = self.n_classes * self.n_tasks
        balanced = np.arange(self.n_trials) % n_conditions
        if not self.preset.block_size:
            for conditions in np.array_split(balanced, self.n_runs):
                yield self._shuffle(conditions, rng), np.zeros_like(conditions)
            return
        counts = np.bincount(balanced)
        rounds = np.repeat(np.arange(self._n_rounds), n_conditions)
        cycle = np.arange(n_conditions)
        order = np.concatenate([self._shuffle(cycle, rng) for _ in range(self._n_rounds)])
        sizes = counts[order] // self._n_rounds + (rounds < counts[order] % self._n_rounds)
        for blocks in np.array_split(np.arange(len(order)), self.n_runs):
            yield np.repeat(order[blocks], sizes[blocks]), np.repeat(blocks + 1, sizes[blocks])
