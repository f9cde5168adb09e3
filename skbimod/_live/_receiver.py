"""Feed a ``LiveDecoder`` from LSL streams."""

import time
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import mne
import numpy as np

from .._adaptation import inputs_of
from .._io.readers import (
    HAEMOGLOBIN,
    MOLAR,
    VOLTS,
    Stream,
    assume_distances,
    eeg_columns,
    fnirs_columns,
    live_markers,
)
from .._trials import MODALITIES, NAMES, LogEntry
from ._decoder import LiveDecoder
from ._lsl import Inlet, pylsl

_MAP = "a JSON file, and pass that as channel_map"
_QUIET = 2.0  # seconds without a sample after which a stream is shown as silent
_UNIT_SAMPLES = 10  # that show the unit; they lie within the warm-up
# The channels that have a unit, and a typical size in SI units that they cannot have.
_KINDS = {"eeg": ("eeg", "eog", "emg", "ecg"), "fnirs": HAEMOGLOBIN}
_IMPOSSIBLE = {"eeg": 0.3, "fnirs": 1e-3}  # amplifiers end at 0.26 V; tissue holds 0.1 mmol/L


class _Layout:
    """The channels of one connection to a signal's stream, and the factors to MNE's units."""

    def __init__(
        self, header: Stream, modality: str, unit: str | None, channel_map: Path | None
    ) -> None:
        if header.samples.dtype == object:
            raise ValueError(f"The stream {header.name!r} holds text, not {NAMES[modality]}.")
        if modality == "eeg":
            columns = eeg_columns(header)
        else:
            columns = fnirs_columns(header, channel_map, _MAP)
            assume_distances(columns, _MAP)
        self.columns, self._modality = columns, modality
        self._scales = np.array(columns.scales)
        self._has_unit = np.isin(columns.info.get_channel_types(), _KINDS[modality])
        self._n_to_check = 0 if unit or not self._has_unit.any() else _UNIT_SAMPLES
        if unit:
            self._scales[self._has_unit] = (VOLTS | MOLAR)[unit]

    def info(self, sfreq: float, *, triggers: bool) -> Any:
        """Describe the channels. Without ``triggers``, a stim channel gives no markers."""
        described = self.columns.info
        kinds = [k if triggers or k != "stim" else "misc" for k in described.get_channel_types()]
        info = mne.create_info(described.ch_names, sfreq, kinds)
        for ours, theirs in zip(info["chs"], described["chs"], strict=True):
            ours["loc"][:] = theirs["loc"]
        return info

    def convert(self, chunk: Stream) -> np.ndarray:
        """Return samples in MNE's units. Many senders state no unit, and send micro units."""
        data = chunk.samples.T[self.columns.indices] * self._scales[:, None]
        if self._n_to_check > 0:
            sizes = np.median(np.abs(np.nan_to_num(data[self._has_unit])), axis=0)
            self._n_to_check -= int(np.count_nonzero(sizes))
            if sizes.max() > _IMPOSSIBLE[self._modality]:
                self._scales[self._has_unit] *= 1e-6
                self._n_to_check = 0
                return self.convert(chunk)
        return data


class Receiver:
    """Connects a decoder to the streams in ``names``, under "eeg", "fnirs" and "marker".

    ``units`` replaces the unit that a modality's stream states. Use it in a ``with`` statement.
    """

    def __init__(
        self,
        model: tuple[Any, dict[str, Any]],
        names: Mapping[str, str],
        units: Mapping[str, str | None],
        channel_map: Path | None = None,
    ) -> None:
        self._model, self._names, self._units, self._map = model, names, units, channel_map
        self._clock = pylsl().local_clock
        self._inlets: dict[str, Inlet] = {}
        self._latest: dict[str, Stream] = {}  # the last chunk of each stream
        self._layouts: dict[str, _Layout | None] = {}  # None while a stream does not fit
        self._notes: list[LogEntry] = []

    def __enter__(self) -> Self:
        self._inlets = {role: Inlet(name, role) for role, name in self._names.items()}
        try:
            for role, inlet in self._inlets.items():
                self._latest[role] = inlet.header()
            infos = {side: self._describe(side) for side in MODALITIES if side in self._inlets}
            self.decoder = LiveDecoder(self._model, **infos, clock=self._clock)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *error: object) -> None:
        for inlet in self._inlets.values():
            inlet.close()

    def _warn(self, role: str, detail: str, reason: str = "stream") -> None:
        self._notes.append(LogEntry("warning", role, self._names[role], detail, reason=reason))
        warnings.warn(detail, stacklevel=1)

    def _describe(self, modality: str) -> Any:
        header = self._latest[modality]
        layout = _Layout(header, modality, self._units.get(modality), self._map)
        for kind, _, detail, reason in layout.columns.notes:
            if kind == "warning":
                self._warn(modality, f"{header.name!r}: {detail}.", reason)
        trained = inputs_of(self._model[0]).get(modality)
        if not (sfreq := header.stated_rate or (trained and trained.sfreq)):
            raise ValueError(f"The stream {header.name!r} states no rate. Set one in its sender.")
        self._layouts[modality] = layout
        return layout.info(sfreq, triggers="marker" not in self._inlets)

    def _reconnect(self, role: str) -> None:
        detail = f"The stream {self._names[role]!r} is back"
        try:
            if role != "marker":
                self.decoder.reconnect(role, self._describe(role))
            self._warn(role, f"{detail}.")
        except ValueError as error:
            self._layouts[role] = None
            self._warn(role, f"{detail}, but it has changed and is not used. {error}")

    def _feed(self, role: str, chunk: Stream) -> None:
        before, self._latest[role] = self._latest[role], chunk
        if chunk.header is not before.header:
            self._reconnect(role)
            before = replace(chunk, stamps=chunk.stamps[:0], samples=chunk.samples[:0])
        if role == "marker":
            for onset, duration, name in live_markers(chunk, before):
                self.decoder.mark(name, onset, duration)
        elif layout := self._layouts[role]:
            self.decoder.push(role, layout.convert(chunk), chunk.stamps)

    def receive(self) -> None:
        """Give the decoder all that has arrived."""
        for role, inlet in self._inlets.items():
            for item in inlet.take():
                if isinstance(item, str):
                    self._warn(role, item)
                else:
                    self._feed(role, item)

    def take_log(self) -> list[LogEntry]:
        """Return the rows of the log that are new since the last call."""
        entries, self._notes = [*self._notes, *self.decoder.log], []
        self.decoder.log.clear()
        return entries

    def health(self) -> dict[str, str]:
        """Describe each stream in a few words."""
        states = {}
        for role, inlet in self._inlets.items():
            is_quiet = role != "marker" and time.monotonic() - inlet.heard > _QUIET
            state = "silent" if is_quiet else self.decoder.health.get(role, "ok")
            states[NAMES.get(role, "markers")] = state if inlet.connected else "lost"
        return states
