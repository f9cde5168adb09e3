"""From the markers of one run to its trials, each with an onset on both clocks.

On the way, a row is a cue: an event that one or both devices marked. A cue gives one trial for
each of its labels.
"""

from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..._trials import MODALITIES, NAMES, LogEntry, Window
from .._nearest import nearest
from ._clocks import Matched, Stretch, check_count, first_of_doubles, match_stretches
from ._markers import OTHER, Device, MarkerScheme, code_markers, labels_of
from ._pulses import join_by_pulses
from ._recovery import crowded, place, recover, refuse, without_stops
from ._search import Aligner, MarkerSeries, times_of
from ._validate import ASK_FOR_OFFSET

# A device with at most two markers, against this many on the other, has a start and an end pulse.
_MANY_MARKERS = 5
# Markers describe the same trials if this share of the shorter list can be paired.
_MOST = 0.8


def list_trials(
    devices: dict[str, Device],
    scheme: MarkerScheme,
    offset: float | None,
    tolerance: float,
    reach: Window = (0, 0),
) -> tuple[pd.DataFrame, list[LogEntry]]:
    """List the trials of a run, and log what was matched and left out.

    The table has the columns of the markers, ``code`` (the position of the label), ``shift``,
    ``recovered``, and the onset on each modality's clock under that modality's name. ``reach``
    is the span around a marker that its trials read, which no unmarked jump may fall into.
    """
    markers = code_markers({side: own.markers for side, own in devices.items()}, scheme)
    markers = {side: table.assign(side=side) for side, table in markers.items()}
    if not any(map(len, markers.values())):
        raise ValueError("None of the markers in `events` is in this run. Leave the run out.")
    finder = _CueFinder(devices, markers, offset, tolerance, reach)
    cues, log = finder.find(), finder.log
    if scheme.stop_markers:  # the user has confirmed that the first of each two is the start
        log = [entry for entry in log if entry.reason != "start_or_stop"]
    cues = cues.assign(time=cues[next(iter(devices))]).sort_values("time", kind="stable")
    cues = without_stops(cues, scheme.stop_markers, tolerance, log)
    return _trials_of(cues, scheme, list(devices), log), log


def place_onsets(
    devices: dict[str, Device],
    onsets: np.ndarray,
    offset: float | None,
    tolerance: float,
    reach: Window,
) -> tuple[pd.DataFrame, list[LogEntry]]:
    """Put onsets that no marker gives on every clock. They are on that of the first device."""
    side = next(iter(devices))
    cues = pd.DataFrame({"onset": onsets, "side": side, "marker": "of a trial", side: onsets})
    if len(devices) == 1:
        return cues, []
    try:
        stretches, log = join_by_pulses(devices, side, set(), offset, tolerance)
    except ValueError:
        lag, guess = (
            0.0,
            "No markers join the two clocks, so the recordings are taken to start together",
        )
        eeg, fnirs = (devices[own].markers["onset"].tolist() for own in MODALITIES)
        if len(eeg) == len(fnirs) == 1:
            lag = fnirs[0] - eeg[0]
            guess = f"Each device has one marker. They are taken as one event, at offset={lag:.3f}"
        detail = f"{guess}. To confirm or correct this, pass {ASK_FOR_OFFSET}."
        warning = LogEntry("warning", "hybrid", "offset", detail, reason="clock_assumed")
        return cues.assign(fnirs=onsets + lag), [warning]
    return _clear_of_jumps(place(cues, stretches, log), stretches, reach, log), log


def _trials_of(
    cues: pd.DataFrame, scheme: MarkerScheme, sides: list[str], log: list[LogEntry]
) -> pd.DataFrame:
    """Make one trial for each label of each cue, at that label's shift."""
    labels = [labels_of(cue, scheme) for cue in cues.filter(like="_meaning").to_dict("records")]
    counts = np.array([len(own) for own in labels], dtype=int)
    log += refuse(cues[counts == 0], "unknown_label")
    codes = np.array([code for own in labels for code in own], dtype=int)
    trials = cues.iloc[np.repeat(np.arange(len(cues)), counts)]
    trials = trials.assign(code=codes, shift=scheme.delays[codes])
    trials = trials.assign(**{side: trials[side] + trials["shift"] for side in sides})
    trials = trials.sort_values(sides[0], kind="stable")
    clash = crowded(trials[sides[0]].to_numpy(), 1e-3)
    log += refuse(trials[clash], "same_onset")
    return trials[~clash].reset_index(drop=True)


@dataclass
class _CueFinder:
    """Puts the markers of one run on both clocks."""

    devices: dict[str, Device]
    markers: dict[str, pd.DataFrame]
    offset: float | None
    tolerance: float
    reach: Window
    log: list[LogEntry] = field(default_factory=list)

    def find(self) -> pd.DataFrame:
        """Return the cues, in no particular order."""
        if len(self.markers) == 1:
            ((side, table),) = self.markers.items()
            only = self._unpaired(table)
            return only.assign(**{side: only["onset"]}, recovered="")
        shared = {side: table[~table["solo"]] for side, table in self.markers.items()}
        source = max(MODALITIES, key=lambda side: (len(shared[side]), len(self.markers[side])))
        fewest, most = len(shared[OTHER[source]]), len(shared[source])
        if not fewest or (self.offset is not None and fewest <= 2 and most >= _MANY_MARKERS):
            return self._from_one_device(source)
        try:
            matched = self._match(shared)
        except ValueError as refusal:
            return self._without_match(shared, source, refusal)
        # Errors that fill the tolerance evenly have an SD of 0.58 of it, and real pairs far less.
        if matched.scatter > self.tolerance / 3 and self._too_imprecise(shared, matched.n_pairs):
            return self._despite_markers("eeg")
        return self._from_both_devices(shared, matched)

    def _without_match(
        self, shared: dict[str, pd.DataFrame], source: str, refusal: ValueError
    ) -> pd.DataFrame:
        """Place the cues by pulses or by the offset, unless the markers speak against that."""
        fewest, most = len(shared[OTHER[source]]), len(shared[source])
        if self.offset is None:
            if fewest <= 2:
                with suppress(ValueError):
                    return self._from_one_device(source)
            raise refusal
        if 2 * fewest < most or self._too_imprecise(shared, 0):
            return self._despite_markers(source)
        raise ValueError(
            f"{refusal} To place the trials by `offset` alone, name no {NAMES[OTHER[source]]} "
            "marker in `events`."
        ) from refusal

    def _match(self, shared: dict[str, pd.DataFrame]) -> Matched:
        for side, table in shared.items():
            check_count(side, len(table))
        onsets, codes = (
            [shared[s][name].to_numpy() for s in MODALITIES] for name in ("onset", "code")
        )
        breaks = [self.devices[side].breaks for side in MODALITIES]
        return match_stretches(onsets, codes, breaks, self.offset, self.tolerance)

    def _too_imprecise(self, shared: dict[str, pd.DataFrame], n_pairs: int) -> bool:
        """Tell whether the markers scatter around the given offset, as key presses do."""
        eeg, fnirs = (
            MarkerSeries(shared[side]["onset"].to_numpy(), shared[side]["code"].to_numpy())
            for side in MODALITIES
        )
        fewest = min(len(eeg.times), len(fnirs.times))
        if self.offset is None or fewest < _MANY_MARKERS or n_pairs >= _MOST * fewest:
            return False
        # Within a quarter of the interval, a marker cannot be that of the next trial.
        gate, rows = np.median(np.diff(eeg.times)) / 4, np.arange(len(eeg.times))
        ours, theirs = times_of(eeg, fnirs, Aligner(eeg, fnirs).pair(self.offset, 0, gate, rows))
        return (
            len(ours) >= _MOST * fewest
            and np.median(np.abs(np.diff(theirs - ours))) > self.tolerance
        )

    def _despite_markers(self, source: str) -> pd.DataFrame:
        detail = (
            f"The {NAMES[OTHER[source]]} markers are too few or too imprecise to confirm "
            f"offset={self.offset:g}, so the trials were placed by that offset and the "
            f"{NAMES[source]} markers alone."
        )
        self.log.append(
            LogEntry("warning", "hybrid", "offset", detail, reason="offset_unconfirmed")
        )
        return self._from_one_device(source)

    def _unpaired(self, markers: pd.DataFrame, paired: np.ndarray | None = None) -> pd.DataFrame:
        """Return the unpaired markers, without those that repeat an earlier or a paired one."""
        if markers.empty:
            return markers
        paired = np.empty(0, dtype=int) if paired is None else paired
        onsets, codes = markers["onset"].to_numpy(), markers["code"].to_numpy()
        firsts, rows = first_of_doubles(onsets, codes, self.tolerance), np.arange(len(markers))
        lone = (firsts == rows) & ~np.isin(firsts, firsts[paired])
        self.log += refuse(markers[~lone & ~np.isin(rows, paired)], "doubled_marker")
        return markers[lone]

    def _from_one_device(self, source: str) -> pd.DataFrame:
        own, other = self.markers[source], self.markers[OTHER[source]]
        stretches, log = join_by_pulses(
            self.devices, source, set(own["marker"]), self.offset, self.tolerance
        )
        self.log += log
        markers = pd.concat([self._unpaired(own), self._unpaired(other[other["solo"]])])
        cues = place(markers, stretches, self.log).assign(recovered="")
        return _clear_of_jumps(cues, stretches, self.reach, self.log)

    def _from_both_devices(self, shared: dict[str, pd.DataFrame], matched: Matched) -> pd.DataFrame:
        self.log += matched.log()
        if self.offset is not None and not matched.fits(self.offset, self.tolerance):
            detail = (
                f"The markers give an offset of {matched.stretches[0].match.offset:.2f} s, which "
                f"was used in place of offset={self.offset:g}."
            )
            self.log.append(
                LogEntry("warning", "hybrid", "offset", detail, reason="offset_differs")
            )
        pairs = np.concatenate([stretch.match.pairs for stretch in matched.stretches])
        unpaired = [
            self._unpaired(shared[s], rows) for s, rows in zip(MODALITIES, pairs.T, strict=True)
        ]
        unpaired += [self._unpaired(table[table["solo"]]) for table in self.markers.values()]
        lone = place(pd.concat(unpaired), matched.stretches, self.log)
        lone = lone[~_repeats_solo(lone, self.tolerance)]
        parts = [lone[lone["solo"]].assign(recovered="")]
        for number, stretch in enumerate(matched.stretches):
            paired = _paired(shared, stretch).assign(stretch=number)
            own = lone[~lone["solo"] & (lone["stretch"] == number)]
            parts.append(
                recover(paired, own, matched.spacing, self.devices, self.tolerance, self.log)
            )
        cues = pd.concat(parts, ignore_index=True)
        return _clear_of_jumps(cues, matched.stretches, self.reach, self.log)


def _clear_of_jumps(
    cues: pd.DataFrame, stretches: list[Stretch], reach: Window, log: list[LogEntry]
) -> pd.DataFrame:
    """Leave out the cues whose trials reach into a span that holds an unmarked jump."""
    jumps = np.array([(own.start.jump, own.stop.jump) for own in stretches])[cues["stretch"]]
    touch = (cues["eeg"] + reach[0] < jumps[:, 0]) | (cues["eeg"] + reach[1] > jumps[:, 1])
    log += refuse(cues[touch], "clock_jump")
    return cues[~touch]


def _repeats_solo(lone: pd.DataFrame, tolerance: float) -> np.ndarray:
    """Mark the unpaired markers that coincide with a class that only the other device marks.

    They come from a device that uses one code for several classes.
    """
    repeats = np.zeros(len(lone), dtype=bool)
    times = lone["eeg"].to_numpy()
    for side in MODALITIES:
        if len(solos := times[lone["solo"] & (lone["side"] == OTHER[side])]):
            close = np.abs(solos[nearest(solos, times)] - times) <= tolerance
            repeats |= close & (~lone["solo"] & (lone["side"] == side)).to_numpy()
    return repeats


def _paired(markers: dict[str, pd.DataFrame], stretch: Stretch) -> pd.DataFrame:
    """Return one row for each pair of a stretch, with the columns of both devices."""
    eeg, fnirs = (
        markers[side].iloc[rows].reset_index(drop=True)
        for side, rows in zip(MODALITIES, stretch.match.pairs.T, strict=True)
    )
    extras = {column: fnirs[column] for column in fnirs if column not in eeg}
    extras["duration"] = eeg["duration"].fillna(fnirs["duration"])
    return eeg.assign(**extras, eeg=eeg["onset"], fnirs=fnirs["onset"], recovered="")
