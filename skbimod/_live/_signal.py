"""The recent samples of one modality, cleaned, and the windows that trials read from them."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._cleaning import CleaningStream, Preprocessing
from .._io.pairing import Grid, find_damage
from .._io.readers import smooth_stamps, standard_names
from .._trials import NAMES, Channels, LogEntry, Signals, Window, listing

# Stamps that step by more seconds than this begin a new segment. A shorter step may be jitter,
# which only the stamps after it can show, so the filters run on and each trial checks its stamps.
_JUMP = 1.0
_LEAD = 5.0  # seconds of stamps before a window that are smoothed with it, as in a file
_RATE_SLACK = 0.01  # a measured rate this close to the stated one is not told from it
_STAMP, _LATEST, _USABLE = -3, -2, -1  # the rows of a segment that follow its channels


class Cut(NamedTuple):
    """One trial of one modality."""

    signals: Signals
    end: float  # the time of its last sample
    stepped_back: bool  # whether the stamps stepped back earlier, and may disagree with markers


class Loss(NamedTuple):
    """Why a trial cannot be cut. If the samples are absent, the other modality may go on alone."""

    reason: str
    detail: str
    absent: bool = False


class _Segment:
    """The kept samples of a stretch without a jump. Indices count from its first sample ever."""

    def __init__(self, cleaning: CleaningStream, begin: float, stepped_back: bool) -> None:
        self.cleaning, self.begin, self.stepped_back = cleaning, begin, stepped_back
        self.n_forgotten = 0
        self._store = self.kept = np.empty((cleaning.info["nchan"] + 3, 0))
        self._stop = 0  # where ``kept`` ends in the store

    def __len__(self) -> int:
        return self.n_forgotten + self.kept.shape[1]

    def append(self, data: np.ndarray, stamps: np.ndarray, usable: np.ndarray) -> None:
        n_kept, n_new = self.kept.shape[1], len(stamps)
        latest = np.maximum.accumulate(np.r_[self.kept[_LATEST, -1:], stamps])[-n_new:]
        if self._stop + n_new > self._store.shape[1]:  # with room to spare, copies are rare
            self._store = np.empty((len(self._store), n_kept * 3 // 2 + n_new))
            self._store[:, :n_kept], self._stop = self.kept, n_kept
        new = self._store[:, self._stop : self._stop + n_new]
        new[:_STAMP], new[_STAMP:] = data, (stamps, latest, usable)
        self._stop += n_new
        self.kept = self._store[:, self._stop - n_kept - n_new : self._stop]

    def forget(self, n_samples: int) -> None:
        self.kept = self.kept[:, n_samples:]
        self.n_forgotten += n_samples

    def index(self, time: float) -> int:
        """Return the first kept sample that is not earlier than a time."""
        return self.n_forgotten + int(self.kept[_LATEST].searchsorted(time))

    def span(self, first: int, last: int) -> np.ndarray:
        return self.kept[:, first - self.n_forgotten : last + 1 - self.n_forgotten]


class Signal:
    """One modality of a live decoder. ``note`` is told of all that belongs in the log."""

    def __init__(
        self,
        modality: str,
        window: Window,
        preprocessing: Preprocessing,
        note: Callable[[LogEntry], None],
        can_bridge: bool,
    ) -> None:
        self.modality, self.window, self.name = modality, window, NAMES[modality]
        self._preprocessing, self._note, self._can_bridge = preprocessing, note, can_bridge
        self._segments: list[_Segment] = []
        self._channels: dict[tuple[int, ...], Channels] = {}
        self.first, self.last = np.inf, -np.inf  # the stamps of the first and the latest sample
        self._is_usable = False

    def connect(self, info: Any) -> None:
        """Describe the samples that come from now on. Their channels are judged afresh."""
        self._cleaning = CleaningStream(info, self.modality, self._preprocessing)
        self.sfreq = float(info["sfreq"])
        self._n_logged = 0  # the rows of the cleaning's log that have been passed on

    def _warn(self, item: str, detail: str, reason: str) -> None:
        self._note(LogEntry("warning", self.modality, item, detail, reason=reason))

    def push(self, data: np.ndarray, stamps: np.ndarray) -> list[Window]:
        """Clean and keep some samples. Return each span that the stamps stepped back over."""
        previous = np.r_[self.last, stamps[:-1]]
        is_start = np.abs(stamps - previous) > _JUMP + 2 / self.sfreq
        continues = bool(self._segments) and self._segments[-1].cleaning is self._cleaning
        is_start[0] |= not continues
        edges = [0, *np.flatnonzero(is_start[1:]) + 1, len(stamps)]
        for start, stop in pairwise(edges):
            if is_start[start]:
                self._begin(stamps[start], previous[start], continues or start > 0)
            self._clean(data[:, start:stop], stamps[start:stop])
        self.first, self.last = stamps[0] if self.first == np.inf else self.first, stamps[-1]
        steps_back = is_start & (stamps < previous)
        return list(zip(stamps[steps_back], previous[steps_back], strict=True))

    def _begin(self, stamp: float, previous: float, same_sender: bool) -> None:
        stepped_back = same_sender and (stamp < previous or self._segments[-1].stepped_back)
        self._cleaning.restart()
        self._segments.append(_Segment(self._cleaning, stamp, stepped_back))
        if same_sender:
            detail = (
                f"The {self.name} time stamps jump by {stamp - previous:+.3g} s, so its filters "
                "start again."
            )
            if stamp < previous:
                detail += " Unless the markers' clock did too, later trials are misplaced."
            self._warn("time stamps", detail, "stamps_jump" if stamp < previous else "gap")

    def _clean(self, data: np.ndarray, stamps: np.ndarray) -> None:
        try:
            cleaned, usable = self._cleaning.push(data)
        except ValueError as error:  # the warm-up found no usable channel, and is tried again
            self._warn("channels", str(error), "no_usable_channel")
            cleaned, usable = np.zeros((1, len(stamps))), np.zeros(len(stamps), dtype=bool)
        self._segments[-1].append(cleaned, stamps, usable)
        self._is_usable = bool(usable[-1])
        if self._cleaning.cleaner and (entries := self._cleaning.log[self._n_logged :]):
            is_first, self._n_logged = not self._n_logged, len(self._cleaning.log)
            for entry in entries:
                self._note(entry)
            if is_first and (bads := self._cleaning.info["bads"]):
                detail = f"Left out bad {self.name} channels: {listing(bads)}."
                self._warn("channels", detail, "bad_channels")

    def forget(self, seconds: float, needed: float = np.inf) -> None:
        """Keep the last seconds of samples, and all that a trial at the onset ``needed`` reads."""
        excess = sum(own.kept.shape[1] for own in self._segments) - int(seconds * self.sfreq)
        while excess > 0:
            oldest = self._segments[0]
            unneeded = oldest.index(needed + self.window[0] - 2 * _LEAD) - oldest.n_forgotten
            oldest.forget(n_samples := min(excess, unneeded))
            if oldest.kept.size:
                return
            del self._segments[0]
            excess -= n_samples

    @property
    def health(self) -> str:
        """A few words on the latest sample."""
        if self._cleaning.failing:
            return f"invalid in {listing(self._cleaning.failing, 4)}"
        return "ok" if self._is_usable else "warming up"

    def resumes(self, onset: float) -> float:
        """Return the first onset from this one on at which the kept samples could hold a window."""
        spans = (own.kept[_LATEST, [0, -1]] - self.window[0] for own in self._segments)
        return min((max(first, onset) for first, last in spans if last >= onset), default=np.inf)

    def noise(self) -> Signals:
        """Return a trial of noise, to try a decoder on before any sample has come."""
        grid, info = Grid.covering(self.window, self.sfreq), self._cleaning.info
        noise = np.random.default_rng(0).normal(0, 1e-6, (1, info["nchan"], grid.n_times))
        channels = self._describe(info, np.arange(info["nchan"]))
        return Signals(noise, grid.sfreq, grid.first / grid.sfreq, channels)

    def _describe(self, info: Any, rows: np.ndarray) -> Channels:
        if (key := (id(info), *rows)) not in self._channels:
            spelled = info.copy()
            if self.modality == "eeg":
                spelled.rename_channels(standard_names(spelled.ch_names), verbose="error")
            self._channels = {key: Channels.from_info(self.modality, spelled, rows)}
        return self._channels[key]

    def _absent(self, what: str, reason: str = "missing_samples") -> Loss:
        return Loss(reason, f"the {self.name} {what}", absent=True)

    def _earliest_end(self, onset: float, sfreq: float) -> float:
        # A window's last sample is a period before its end, and rounding takes half a period.
        return onset + self.window[1] - 1.501 / sfreq

    def has_reached(self, onset: float) -> bool:
        """Tell quickly whether the trial at an onset may have ended."""
        return self.last >= self._earliest_end(onset, self.sfreq)

    def cut(self, onset: float) -> Cut | Loss | None:
        """Return the trial at an onset, or why there is none, or None if it has not ended yet."""
        start, stop = onset + self.window[0], onset + self.window[1]
        begun = [own for own in self._segments if own.begin < stop]
        if not begun:
            if self.first < stop:
                return self._too_late()
            return self._absent("had not started") if self._segments else None
        segment = begun[-1]
        if segment.n_forgotten and start < segment.kept[_LATEST, 0]:
            return self._too_late()
        found = self._locate(segment, onset)
        if found is None and segment is not self._segments[-1]:
            return self._absent("has a gap")
        return found if found is None or isinstance(found, Loss) else self._read(segment, *found)

    def _too_late(self) -> Loss:
        return Loss("too_late", f"its {self.name} samples were no longer kept")

    def _locate(self, segment: _Segment, onset: float) -> tuple[int, int, float] | Loss | None:
        """Return the first and the last sample of a trial, and the rate of their stamps.

        Which stamps are read depends on the onset alone, and so not on the chunks.
        """
        sfreq = segment.cleaning.info["sfreq"]
        start, stop = onset + self.window[0], onset + self.window[1]
        lead = segment.index(start - _LEAD)
        # If the stamps show a gap, a little more time tells whether the samples were only late.
        for until in (self._earliest_end(onset, sfreq), stop + _JUMP):
            if (end := segment.index(until)) >= len(segment):
                return None
            if (smoothed := smooth_stamps(segment.span(lead, end)[_STAMP])) is None:
                continue
            times, rate = smoothed.times, smoothed.sfreq
            rate = sfreq if abs(rate / sfreq - 1) <= _RATE_SLACK else rate
            origins = times - np.arange(lead, end + 1) / rate  # when sample 0 would have been
            origin = np.interp(np.clip(onset, start, stop), np.maximum.accumulate(times), origins)
            grid = Grid.covering(self.window, sfreq)
            # An onset midway between two samples must round as in a file, whose clock starts at 0.
            elapsed = round(onset - origin, 6) if round(origin, 6) else onset
            _, (first,), (last,) = grid.spans(np.array([elapsed]), rate)
            if last >= len(segment):
                return None
            if last > end:
                smoothed = smooth_stamps(segment.span(lead, last)[_STAMP]) or smoothed
            edges = segment.span(lead, max(end, last))[_LATEST]
            breaks = smoothed.breaks
            if not ((edges[breaks] > start) & (edges[breaks - 1] < stop - 1 / rate)).any():
                return int(first), int(last), rate
        return self._absent("has a gap") if segment.begin <= start else self._before(segment)

    def _before(self, segment: _Segment) -> Loss:
        if segment.begin > self.first or segment.stepped_back:
            return self._absent("has a gap, or is warming up after one")
        return Loss("warm_up", f"it starts before the {self.name} has warmed up")

    def _read(self, segment: _Segment, first: int, last: int, rate: float) -> Cut | Loss:
        info = segment.cleaning.info
        if first < 0:
            return self._before(segment)
        if first < segment.n_forgotten:
            return self._too_late()
        span = segment.span(first, last)
        if not span[_USABLE, 0] and first <= round(segment.cleaning.warm_up * info["sfreq"]):
            return self._before(segment)
        if not span[_USABLE].any():
            return self._absent("is invalid throughout", "invalid_samples")
        if not span[_USABLE].all():
            return Loss("invalid_samples", f"it overlaps invalid samples in the {self.name}")
        rows = np.flatnonzero(~np.isin(info.ch_names, info["bads"]))
        grid = Grid.covering(self.window, info["sfreq"])
        trial, channels = grid.read(span[rows], rate), self._describe(info, rows)
        limit = getattr(self._preprocessing, f"{self.modality}_reject")
        if fault := find_damage(self.modality, trial, list(channels.names), limit):
            return Loss(*fault)
        if not (self._can_bridge or trial.any(axis=1).all()):
            return self._absent("has lost a channel that this decoder needs", "lost_channel")
        if rate != info["sfreq"]:
            detail = (
                f"The {self.name} stream states {info['sfreq']:.4g} Hz, but its time stamps give "
                f"{rate:.4g} Hz. Windows are cut by the stamps."
            )
            self._warn("rate", detail, "rate_from_stamps")
        signals = Signals(trial[None], grid.sfreq, grid.first / grid.sfreq, channels)
        return Cut(signals, span[_STAMP, -1], segment.stepped_back)
