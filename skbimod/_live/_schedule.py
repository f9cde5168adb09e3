"""The trials that are still to be decided: from markers, or every so many seconds."""

import math
from bisect import insort
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._io.events import is_bad
from .._io.pairing import Settings, block_steps
from .._io.sync import PULSE_SECONDS, labels_of
from .._trials import MODALITIES, LogEntry, Window

MOST_MARKERS = 10_000  # that wait for their samples
_BOUNCE = 0.05  # seconds within which a repeated marker is one event; no design is that fast
_RECENT = 100  # markers that are remembered, to find repeats
_TRIGGER_LINES = 0xFFFF  # above these, BioSemi reports its own state


class Trial(NamedTuple):
    """A trial to come. Its label is empty if no marker gives one."""

    onset: float
    label: Any
    block: int | None = None


@dataclass
class _Block:
    """A span with a trial every so many seconds. A marker alone is a block with one trial."""

    start: float
    stop: float
    label: Any
    step: int = 0  # the number of its next trial
    number: int = 0
    labelled_until: float = math.inf


class Triggers:
    """Finds the markers in the stim channels of a stream: where a code rises, as MNE does."""

    def __init__(self, info: Any) -> None:
        self._rows = np.flatnonzero(np.array(info.get_channel_types()) == "stim")
        names = [info.ch_names[row] for row in self._rows]
        self._prefixes = [f"{name}/" for name in names] if len(names) > 1 else [""]
        self._previous: np.ndarray | None = None

    def find(self, data: np.ndarray, stamps: np.ndarray) -> list[tuple[str, float]]:
        """Return the name and the time of each marker in the next samples."""
        if not len(self._rows):
            return []
        lines = np.nan_to_num(data[self._rows], posinf=0, neginf=0).clip(0)  # some rest at -1
        codes = np.rint(lines).astype(np.int64) & _TRIGGER_LINES
        if self._previous is None:  # upper lines that are not connected are high when idle
            self._idle = codes[:, :1] & ~0xFF
            self._previous = codes[:, :1] ^ self._idle
        codes ^= self._idle
        rises, self._previous = np.diff(codes, prepend=self._previous) > 0, codes[:, -1:]
        return [
            (f"{self._prefixes[n]}{codes[n, at]}", stamps[at]) for at, n in np.argwhere(rises.T)
        ]


class Schedule:
    """Turns markers into trials, in order of onset. ``window`` must stay inside a block."""

    def __init__(
        self, settings: Settings, window: Window, note: Callable[[LogEntry], None]
    ) -> None:
        self.every, self._scheme, self._window = settings.every, settings.scheme, window
        self._tolerance, self._note = settings.tolerance, note
        self._blocks: list[_Block] = []
        self._open: list[_Block] = []  # those of the last marker
        self._recent: deque[tuple[float, str, list[int]]] = deque(maxlen=_RECENT)
        self._bad_spans: deque[tuple[float, float, str]] = deque(maxlen=MOST_MARKERS)
        self._meaning = lru_cache(_RECENT)(self._look_up)
        self._n_blocks, self._has_begun = 0, False
        self._first_step = 0
        if every := self.every:
            long_enough = np.abs(window).sum() + every
            self._first_step = round(block_steps(long_enough, window, every)[0] / every)

    def _look_up(self, name: str) -> tuple[str, list[int]]:
        """Return the device whose markers have this name, and the labels that it stands for."""
        for side in MODALITIES:
            meaning = self._scheme.meanings(side, pd.DataFrame({"marker": [name]})).get(name)
            if codes := labels_of({f"{side}_meaning": meaning}, self._scheme):
                return side, codes
        detail = "it stands for no single label in `events`, so it is ignored"
        self._note(LogEntry("step", "", f"marker {name}", detail, reason="unknown_marker"))
        return "", []

    def _repeats(self, time: float, side: str, codes: list[int]) -> bool:
        """Tell a marker that bounced, or that the other device has reported already."""
        return any(
            codes == own and abs(time - when) <= (_BOUNCE if side == device else self._tolerance)
            for when, device, own in self._recent
        )

    def mark(self, name: str, time: float, duration: float) -> None:
        """Add the trials of a marker."""
        if is_bad(name):
            self._bad_spans.append((time, time + duration, name))
            return
        side, codes = self._meaning(name)
        if not codes:  # it may end a block, or be a stimulus within it
            for block in self._open:
                if block.stop == math.inf and not self._scheme.stop_markers:
                    block.labelled_until = min(block.labelled_until, time)
            return
        if self._repeats(time, side, codes):
            detail = f"it repeats the marker before it, at {time:.3f} s"
            self._note(LogEntry("step", side, f"marker {name}", detail, reason="doubled_marker"))
            return
        self._recent.append((time, side, codes))
        codes = sorted(codes, key=self._scheme.delays.__getitem__)
        labels = [self._scheme.labels[code] for code in codes]
        is_stop = self._scheme.stop_markers and [own.label for own in self._open] == labels
        self._end_open(time)
        self._open, self._has_begun = [], True
        if is_stop:
            return
        length = duration if duration > PULSE_SECONDS else math.inf
        for label, shift in zip(labels, self._scheme.delays[codes].tolist(), strict=True):
            # A shift moves the start of a block. One that passes its end makes a new block.
            is_moved = shift < length
            self._end_open(time + (min(shift, 0) if is_moved else shift))
            self._add(_Block(time + shift, time + length + (0 if is_moved else shift), label))

    def _end_open(self, time: float) -> None:
        for block in self._open:
            block.stop = min(block.stop, time)

    def _add(self, block: _Block) -> None:
        block.number, self._n_blocks = self._n_blocks, self._n_blocks + 1
        block.step = self._first_step
        self._open.append(block)
        insort(self._blocks, block, key=self._onset)
        if len(self._blocks) > MOST_MARKERS:
            self._drop(self._blocks[0], f"{MOST_MARKERS} later markers came before its samples")

    def _drop(self, block: _Block, detail: str, reason: str = "too_many_markers") -> None:
        self._blocks.remove(block)
        item = f"{block.label} at {self._onset(block):.2f} s"
        self._note(LogEntry("dropped trial", "", item, detail, reason=reason))

    def begin(self, time: float) -> None:
        """With ``every``, start deciding from this time, unless a marker has come."""
        if self.every and not self._has_begun:
            self._has_begun = True
            self._add(_Block(time, math.inf, ""))

    def rewind(self, earlier: float, later: float) -> None:
        """Give up the trials in a span that the clock will pass through a second time."""
        for block in list(self._blocks):
            if earlier < self._onset(block) + self._window[1] and block.start <= later:
                self._drop(block, "the time stamps step back over it", "stamps_jump")
        self._recent.clear()
        self._has_begun = False
        self.begin(earlier)

    def _onset(self, block: _Block) -> float:
        return block.start + block.step * (self.every or 0)

    def _has_ended(self, block: _Block) -> bool:
        if not self.every:
            return block.step > 0
        if block.stop == math.inf:
            return False
        n_trials = len(block_steps(block.stop - block.start, self._window, self.every))
        return block.step >= self._first_step + n_trials

    def next(self) -> Trial | None:
        """Return the earliest trial that is still to be decided."""
        while self._blocks and self._has_ended(block := self._blocks[0]):
            if block.label != "" and block.step == self._first_step:
                detail = f"no window lies inside its block of {block.stop - block.start:.3g} s"
                self._drop(block, detail, "short_block")
            else:
                del self._blocks[0]
        if not self._blocks:
            return None
        block = self._blocks[0]
        onset = self._onset(block)
        if not self.every:
            return Trial(onset, block.label)
        is_labelled = onset + self._window[1] <= block.labelled_until + 1e-6
        return Trial(onset, block.label if is_labelled else "", block.number)

    def advance(self, until: float = -math.inf) -> int:
        """Pass the next trial, and those of its block before an onset. Return their number."""
        block = self._blocks.pop(0)
        behind = min(until, block.stop) - self._onset(block)
        n_trials = math.ceil(behind / self.every) if self.every and 0 < behind < math.inf else 1
        block.step += n_trials
        insort(self._blocks, block, key=self._onset)
        return n_trials

    def bad_span(self, start: float, stop: float) -> str | None:
        """Return the name of a marker that calls a part of this span bad."""
        return next((name for a, b, name in self._bad_spans if a < stop and start <= b), None)
