"""Play recordings and their markers as LSL streams."""

import time
from typing import Any

import numpy as np
import pandas as pd

from .._io.readers import LOC_NAMES
from ._lsl import PATIENCE, open_outlet, pylsl

_TYPES = {"eeg": "EEG", "fnirs": "NIRS"}
# LSL's convention is micro units.
_UNITS = dict.fromkeys(("eeg", "eog", "emg", "ecg"), "microvolts")
_UNITS |= dict.fromkeys(("hbo", "hbr"), "micromol")
_TICK = 0.02  # seconds between two chunks
_OTHERS = 3.0  # seconds in which a receiver of one stream may connect to the others
_LINGER = 2.0  # seconds; a receiver loses what it has not read when the stream closes


class _Player:
    """One recording, with the time of each sample."""

    def __init__(self, name: str, modality: str, raw: Any, times: np.ndarray) -> None:
        kinds = raw.get_channel_types()
        channels = [
            {
                "label": channel["ch_name"],
                "type": kind,
                "unit": _UNITS.get(kind, "none"),
                "loc": dict(zip(LOC_NAMES, channel["loc"], strict=True)),
            }
            for channel, kind in zip(raw.info["chs"], kinds, strict=True)
        ]
        self.raw, self.times = raw, times
        self.scales = np.array([1e6 if kind in _UNITS else 1.0 for kind in kinds])
        self.outlet = open_outlet(name, _TYPES[modality], channels, raw.info["sfreq"])

    def send(self, rows: slice, zero: float) -> None:
        samples = self.raw.get_data(start=rows.start, stop=rows.stop, verbose="error")
        self.outlet.push_chunk(samples.T * self.scales, (zero + self.times[rows]).tolist())


class _MarkerPlayer:
    """A table of markers with the columns ``onset``, ``marker`` and ``duration``."""

    def __init__(self, name: str, markers: pd.DataFrame) -> None:
        self.times = markers["onset"].to_numpy()
        self.samples = markers[["marker", "duration"]].astype(str).to_numpy().tolist()
        channels = [{"label": "marker"}, {"label": "duration", "unit": "seconds"}]
        self.outlet = open_outlet(name, "Markers", channels, form="string")

    def send(self, rows: slice, zero: float) -> None:
        for sample, onset in zip(self.samples[rows], self.times[rows], strict=True):
            self.outlet.push_sample(sample, zero + onset)


class Replay:
    """The streams ``NAME-eeg``, ``NAME-fnirs`` and ``NAME-markers``. Times are on one clock."""

    def __init__(
        self, name: str, recordings: dict[str, tuple[Any, np.ndarray]], markers: pd.DataFrame
    ) -> None:
        self.names = {side: f"{name}-{side}" for side in recordings} | {"marker": f"{name}-markers"}
        self._players: list[_Player | _MarkerPlayer] = [
            _MarkerPlayer(self.names["marker"], markers.sort_values("onset", kind="stable")),
            *(_Player(self.names[side], side, *own) for side, own in recordings.items()),
        ]
        self.start = min(times[0] for _, times in recordings.values())
        self.stop = max(times[-1] for _, times in recordings.values())

    def wait(self) -> None:
        """Wait a while for a receiver, so that it gets the recordings from their start."""
        for enough, seconds in ((any, PATIENCE), (all, _OTHERS)):
            deadline = time.monotonic() + seconds
            while time.monotonic() < deadline:
                if enough(player.outlet.have_consumers() for player in self._players):
                    break
                time.sleep(_TICK)

    def play(self, speed: float) -> None:
        """Send everything. The stamps keep the recordings' intervals at any speed."""
        clock = pylsl().local_clock
        started, sent, now = clock(), [0] * len(self._players), self.start
        while now <= self.stop:
            time.sleep(_TICK)
            now = self.start + speed * (clock() - started)
            for number, player in enumerate(self._players):
                if (due := int(player.times.searchsorted(now, "right"))) > sent[number]:
                    player.send(slice(sent[number], due), started - self.start)
                    sent[number] = due
        time.sleep(_LINGER)
