"""Causal cleaning, chunk by chunk. Files and live data both go through it."""

import math
from typing import Any

import numpy as np

from .._trials import NAMES, LogEntry
from ._cleaner import Chunk, Cleaner, Fault
from ._damage import run_lengths
from ._eeg import EEGCleaner
from ._fnirs import FNIRSCleaner
from ._optics import pulse_window
from ._settings import Preprocessing

CLEANERS = {"eeg": EEGCleaner, "fnirs": FNIRSCleaner}

# Long enough for a notch or a usual low-pass filter to ring out, and to tell a dead channel.
_WARM_UP_SECONDS, _WARM_UP_SAMPLES = 2.0, 10
# Long pushes are cleaned in chunks of this many values, which stay in the processor's cache.
_CHUNK_VALUES = 2**17
_SPARE = Fault("step_skipped", "it only serves a step that had to be skipped")


class CleaningStream:
    """Cleans one modality as its samples arrive. Any chunking gives the same samples.

    The first warm-up is collected, and the steps are set up from it as they are from a whole run
    offline. This is the only time that channels are left out. From then on the state has a fixed
    size. If the settings name a decoder's channels, one that fails later comes out as zeros, for
    the decoder to bridge.

    Attributes
    ----------
    info : mne.Info
        The channels of the output. Those that the first warm-up shows to be bad are then listed
        in ``info["bads"]``, and their rows are NaN.
    warm_up : float
        The seconds after each start in which no sample is usable.
    failing : list of str
        The input channels or sensors that are invalid at the latest sample.
    cleaner : Cleaner or None
        The steps, once the first warm-up has ended.
    """

    def __init__(self, info: Any, modality: str, preprocessing: Preprocessing) -> None:
        if not preprocessing.causal:
            raise ValueError("Only Preprocessing(causal=True) can clean chunk by chunk.")
        self._source, self._settings = info.copy(), preprocessing
        self._n_warm_up = max(math.ceil(_WARM_UP_SECONDS * info["sfreq"]), _WARM_UP_SAMPLES)
        if modality == "fnirs" and preprocessing.fnirs_min_coupling:
            self._n_warm_up = max(self._n_warm_up, pulse_window(info["sfreq"]))
        self.warm_up = self._n_warm_up / info["sfreq"]

        # A trial run on faultless samples gives the channels, and any error, before data arrive.
        self._rehearsal: Cleaner = CLEANERS[modality](self._source, preprocessing)
        self.inputs = self._rehearsal.inputs
        faultless = np.random.default_rng(0).uniform(1, 2, self._n_warm_up)
        self._set_up(self._rehearsal, np.tile(faultless, (len(self.inputs), 1)))
        self.info = self._rehearsal.picked_info()
        self.cleaner: Cleaner | None = None
        self.failing: list[str] = []
        self._ever_lost: set[str] = set()
        self.restart()

    @property
    def log(self) -> list[LogEntry]:
        """The steps, and the channels that were left out."""
        return (self.cleaner or self._rehearsal).log

    def restart(self) -> None:
        """Begin a new segment, as after a gap. The filters start again, with a new warm-up."""
        self._age = 0  # the samples since the start
        self._collected = np.empty((len(self.inputs), 0))
        self._previous = np.full((len(self.inputs), 1), np.nan)

    def push(self, data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Clean the next samples of all channels, shape (n_channels, n_samples).

        Return as many samples of the channels in ``info``, and a mask of those that a trial may
        use.
        """
        data = np.asarray(data)
        if data.ndim != 2 or len(data) != self._source["nchan"]:
            raise ValueError(
                f"A chunk of this {NAMES[self._rehearsal.modality]} must have the shape "
                f"({self._source['nchan']}, n_samples); got {data.shape}."
            )
        cleaned, warming = self.advance(Chunk(data[self.inputs], []))
        return cleaned.data, ~(warming | cleaned.invalid())

    def advance(self, recorded: Chunk) -> tuple[Chunk, np.ndarray]:
        """Return the cleaned samples of a chunk of the ``inputs``, and mark those in a warm-up."""
        n_samples = recorded.data.shape[1]
        cleaned = Chunk(np.zeros((self.info["nchan"], n_samples)), recorded.starts)
        warming, most = np.ones(n_samples, dtype=bool), max(1, _CHUNK_VALUES // len(self.inputs))
        for segment, is_new in recorded.pieces():
            if is_new:
                self.restart()
            done = segment.start
            while done < segment.stop:
                columns = slice(done, min(segment.stop, done + most))
                samples = np.array(recorded.data[:, columns], dtype=float, order="C")
                if self.cleaner is None:
                    done += self._collect(samples)
                    continue
                chunk = Chunk(samples, [] if self._age else [0])
                for step in self.cleaner.steps:
                    step(chunk)
                self._blank_lost(self.cleaner, chunk)
                cleaned.data[self._good_rows, columns] = chunk.data
                cleaned.data[self._bad_rows, columns] = np.nan
                for name, invalid in chunk.damage.items():
                    cleaned.damage.setdefault(name, np.zeros(n_samples, bool))[columns] = invalid
                faults = (*chunk.damage.items(), *chunk.lost.items())
                self.failing = [name for name, invalid in faults if invalid[-1]]
                warming[columns], done = self._is_warming(chunk), columns.stop
        return cleaned, warming

    def _blank_lost(self, cleaner: Cleaner, chunk: Chunk) -> None:
        """Write zeros where a sensor is lost, and warn when that first happens to it."""
        for sensor, columns in chunk.lost.items():
            rows = self._sensors == sensor
            chunk.data[np.ix_(rows, columns)] = 0
            if sensor not in self._ever_lost:
                self._ever_lost.add(sensor)
                instead = "it is zero in the trials" if rows.any() else "it is not regressed out"
                message = (
                    f"{NAMES[cleaner.modality]} channel {sensor} fails during the recording. Until "
                    f"it recovers, {instead}. Check its contact."
                )
                cleaner.warn(sensor, "lost_channel", message)

    def _is_warming(self, chunk: Chunk) -> np.ndarray:
        """Mark the samples soon after a start, which a step may have added to the chunk."""
        continues = np.ones(chunk.data.shape[1], dtype=bool)
        continues[chunk.starts] = False
        ages = run_lengths(continues, self._age - 1) + 1
        self._age = int(ages[-1])
        return ages <= self._n_warm_up

    def _collect(self, samples: np.ndarray) -> int:
        """Add samples to the first warm-up, and return how many of them it took."""
        # A device may begin with zeros or NaN, which say nothing about single channels.
        with np.errstate(invalid="ignore"):  # infinity less infinity
            steps = np.diff(samples, prepend=self._previous)
        moving = np.flatnonzero((np.isfinite(steps) & (steps != 0)).any(axis=0))
        moving = moving[: self._n_warm_up - self._collected.shape[1]]
        self._collected = np.hstack([self._collected, samples[:, moving]])
        self._previous = samples[:, -1:].copy()
        if self._collected.shape[1] < self._n_warm_up:
            return samples.shape[1]

        warm_up = np.ascontiguousarray(self._collected)
        self.restart()  # if this warm-up is refused, a later one may do
        cleaner = CLEANERS[self._rehearsal.modality](self._source, self._settings)
        self._set_up(cleaner, warm_up)
        # A step that could not run may have left a channel behind, such as one of two mastoids.
        spare = [row for row, name in enumerate(cleaner.names) if name not in self.info.ch_names]
        cleaner.drop(dict.fromkeys(spare, _SPARE), "dropped channel")
        self.cleaner, self._age = cleaner, self._n_warm_up
        self.info["bads"] = [name for name in self.info.ch_names if name not in cleaner.names]
        is_bad = np.isin(self.info.ch_names, self.info["bads"])
        self._good_rows, self._bad_rows = np.flatnonzero(~is_bad), np.flatnonzero(is_bad)
        self._sensors = np.array(cleaner.sensors)
        return int(moving[-1]) + 1

    def _set_up(self, cleaner: Cleaner, warm_up: np.ndarray) -> None:
        detail = f"no step uses a later sample, and the first {self.warm_up:.3g} s are a warm-up"
        cleaner.note("causal cleaning", "causal", detail)
        cleaner.clean(Chunk(warm_up, [0]))
