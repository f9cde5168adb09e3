"""What every step works on: a chunk of samples, and the cleaner that knows their channels."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple, Self

import mne
import numpy as np
import pandas as pd

from .._trials import NAMES, LogEntry, listing
from ._settings import Preprocessing


class Fault(NamedTuple):
    """Why a channel is left out: a code for programs and a few words for people."""

    reason: str
    detail: str


MARKED_BAD = Fault("marked_bad", "marked bad")
NOT_DECODED = Fault("not_decoded", "the decoder does not read it")


def wrong_type(kind: str) -> Fault:
    """Return the fault of a channel that does not belong to the modality."""
    return Fault("other_type", f"its type is {kind}")


@dataclass
class Chunk:
    """Consecutive samples, which the steps change in place. Offline, a whole run is one chunk."""

    data: np.ndarray  # (n_channels, n_samples)
    # The columns that begin a continuous segment. Without 0, the chunk continues the one before.
    starts: list[int]
    annotated: np.ndarray | None = None  # the columns that the file marks as bad
    damage: dict[str, np.ndarray] = field(default_factory=dict)  # invalid columns, by channel
    lost: dict[str, np.ndarray] = field(default_factory=dict)  # the columns that lack each sensor

    @property
    def segments(self) -> list[slice]:
        """The continuous stretches of columns. A step along time must treat each alone."""
        return [slice(*edges) for edges in pairwise(sorted({0, *self.starts, self.data.shape[1]}))]

    def invalid(self) -> np.ndarray:
        """Mark the columns in which the value of some channel had to be made up."""
        invalid = np.zeros(self.data.shape[1], dtype=bool)
        for columns in self.damage.values():
            invalid |= columns
        return invalid

    def pieces(self) -> Iterator[tuple[slice, bool]]:
        """Yield each segment, and whether it is new, so that a step must forget its state."""
        return ((segment, segment.start in self.starts) for segment in self.segments)


Step = Callable[[Chunk], None]


class Cleaner(ABC):
    """The channels of one modality on their way through the steps, with the log of what happens.

    ``clean`` sets up each step from the samples in ``chunk`` and applies it to them. Offline these
    are the whole run. For causal cleaning they are the warm-up, and ``steps``, which carry their
    state, then go on with each later chunk.

    Row ``i`` of a chunk comes in as channel ``inputs[i]`` of ``source``. At any later point it is
    channel ``picks[i]`` of ``info``.
    """

    modality: str
    chunk: Chunk
    quality: pd.DataFrame
    references: Sequence[int | None] = ()  # the picks that every other channel depends on

    def __init__(self, source: Any, settings: Preprocessing, unused: Mapping[int, Fault]) -> None:
        self.source = self.info = source
        self.settings = settings
        self.sfreq = float(source["sfreq"])
        self.inputs = self.picks = np.setdiff1d(np.arange(source["nchan"]), list(unused))
        self.steps: list[Step] = []
        self.log: list[LogEntry] = []
        self.invalid_means = "NaN or infinite"
        self.by_products: dict[str, Cleaner] = {}
        for pick, fault in sorted(unused.items()):
            self.note(source["ch_names"][pick], *fault, "dropped channel")

    @abstractmethod
    def screen(self) -> pd.DataFrame:
        """Leave out the bad channels, mend the others, and return the table of their quality."""

    @abstractmethod
    def transform(self) -> None:
        """Filter, combine and convert the channels that passed."""

    def clean(self, chunk: Chunk) -> None:
        """Set up all steps from these samples, and apply them."""
        self.chunk = chunk
        self.quality = self.screen()
        self.transform()

    def apply(self, step: Step) -> None:
        """Apply a step to the samples at hand, and keep it for those that follow."""
        step(self.chunk)
        self.steps.append(step)

    @property
    def data(self) -> np.ndarray:
        """The samples at hand, shape (n_channels, n_samples)."""
        return self.chunk.data

    @property
    def names(self) -> list[str]:
        """The names of the channels that are left."""
        names = self.info["ch_names"]
        return [names[pick] for pick in self.picks]

    @property
    def sensors(self) -> list[str]:
        """The electrode or the source-detector pair of each channel that is left."""
        return self.names

    @property
    def kinds(self) -> list[str]:
        """MNE's type of each channel that is left."""
        return self.info.get_channel_types(self.picks)

    def picked_info(self) -> Any:
        """Return a new ``mne.Info`` of the channels that are left."""
        return mne.pick_info(self.info, self.picks, verbose="error")

    def note(self, item: str, reason: str, detail: str, kind: str = "step") -> None:
        """Add a row to the log."""
        self.log.append(LogEntry(kind, self.modality, item, detail, reason=reason))

    def warn(self, item: str, reason: str, message: str) -> None:
        """Log a warning. ``pair_recordings`` gathers those of all runs into one."""
        self.note(item, reason, message, "warning")

    def cannot(self, field: str, cause: str, instead: str = "The step was skipped") -> None:
        """Refuse a setting that cannot be met or, if it is optional, say what is done instead."""
        problem = f"The setting {field}={getattr(self.settings, field)!r} cannot be met: {cause}."
        if self.settings._insists(field):
            raise ValueError(f"{problem} Change {field}, or leave it out.")
        self.warn(field, "setting_not_met", f"{problem} {instead}.")

    def note_absent(self, absent: Sequence[str]) -> None:
        """Log those of the decoder's channels that the recording lacks."""
        field = f"{self.modality}_channels"
        # Lacking all is no error here, because a decoder may go on with the other modality.
        if absent and len(absent) == len(getattr(self.settings, field)):
            self.warn(
                field,
                "channels_absent",
                f"The {NAMES[self.modality]} has none of the decoder's channels "
                f"({listing(absent)}), so all of its own were cleaned. Check the channel names.",
            )
        elif absent:
            self.note(field, "channels_absent", f"the recording lacks {listing(absent)}")

    def drop(self, faults: Mapping[int, Fault], kind: str) -> None:
        """Remove rows of the data, and log the fault of each."""
        if not faults:
            return
        names, modality = self.names, NAMES[self.modality]
        if len(faults) == len(names):
            told = listing(f"{name} ({faults[row].detail})" for row, name in enumerate(names))
            raise ValueError(f"No usable {modality} channel is left: {told}. Check the recording.")
        for row in sorted(faults):
            self.note(names[row], *faults[row], kind)
        self.keep([row for row in range(len(names)) if row not in faults])

    def keep(self, rows: list[int]) -> None:
        """Keep these rows, which are in rising order."""
        moves = [(target, row) for target, row in enumerate(rows) if target != row]

        def keep_rows(chunk: Chunk) -> None:
            for target, row in moves:  # in place, to spare a second copy of a whole run
                chunk.data[target] = chunk.data[row]
            chunk.data = chunk.data[: len(rows)]

        self.apply(keep_rows)
        self.picks = self.picks[rows]

    def copy_rows(self, rows: Sequence[int] | np.ndarray) -> Self:
        """Return a cleaner for a copy of some rows. What it logs is not kept."""
        other = copy.copy(self)
        other.chunk, other.picks = Chunk(self.data[rows], self.chunk.starts), self.picks[rows]
        other.steps, other.log, other.by_products = [], [], {}
        return other

    def good_samples(self) -> np.ndarray:
        """Mark the columns to estimate from, which are those outside bad spans."""
        good = ~self.chunk.invalid()
        if self.chunk.annotated is not None:
            good &= ~self.chunk.annotated
        return good if good.sum() > len(self.data) else np.ones_like(good)

    def centred(self, data: np.ndarray, good: np.ndarray) -> np.ndarray:
        """Subtract each segment's mean over the good columns, so that no fit sees a jump."""
        parts = []
        for segment in self.chunk.segments:
            part = data[:, segment]
            typical = part[:, good[segment]] if good[segment].any() else part
            parts.append(part - typical.mean(axis=1, keepdims=True))
        return np.hstack(parts)


def require_channels(info: Any, modality: str, present: bool) -> None:
    """Refuse a recording that has no channel of its modality."""
    if not present:
        raise ValueError(
            f"The recording passed as {modality} has no {NAMES[modality]} channel that can be "
            f"used, only {listing(sorted(set(info.get_channel_types())))}. Check the order of the "
            "arguments and the channel types."
        )
