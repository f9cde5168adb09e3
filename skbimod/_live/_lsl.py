"""Lab Streaming Layer: find streams, receive them on this computer's clock, and send them.

liblsl waits for ever by default, so every call here has a time limit. Its own smoothing and its
own reconnection stay off: the first hides gaps, and the second does not compare the headers.
"""

import socket
import threading
import time
from collections import deque
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from .._io import require
from .._io.readers import Stream, as_text
from .._trials import listing

PATIENCE = 30.0  # seconds to wait for a stream to appear
BACKLOG = 360  # seconds of unread samples that are kept, as in liblsl
_SEARCH = 1.0  # seconds in which every stream has answered a search
_LISTED = 5.0  # seconds for which a search still lists a stream that has ended
_ANSWER = 5.0  # seconds to wait for a header or for a clock's offset
_PULL = 0.05  # seconds for which one pull may wait, and so delay a stop
_OTHER_CLOCK = 3600.0  # seconds; no sample takes this long to arrive
_HINT = (
    "If a stream is running but is not found, check the firewall, and list its computer under "
    "KnownPeers in lsl_api.cfg."
)


def pylsl() -> Any:
    """Import pylsl, which is optional."""
    return require("pylsl", "live", "Streaming")


def _describe(info: Any) -> str:
    rate = f"{info.nominal_srate():g} Hz" if info.nominal_srate() else "irregular"
    kind = info.type() or "no type"
    return f"{info.name()!r} ({kind}, {info.channel_count()} channels, {rate}) on {info.hostname()}"


def list_streams() -> str:
    """Describe the streams that can be found, one to a line."""
    found = sorted(map(_describe, pylsl().resolve_streams(2 * _SEARCH)))
    return "\n".join(found) or f"No stream was found. {_HINT}"


def _connection_of(item: Stream | str) -> int | str:
    return id(item.header) if isinstance(item, Stream) else item


def _joined(*chunks: Any) -> Stream:
    stamps = np.concatenate([chunk.stamps for chunk in chunks])
    return replace(chunks[0], stamps=stamps, samples=np.vstack([own.samples for own in chunks]))


class Inlet:
    """Receives one named stream in a thread, and connects again when its sender restarts.

    The chunks of one connection share one ``header`` object.
    """

    def __init__(self, name: str, role: str) -> None:
        self.name, self.role = name, role
        self.heard = -np.inf  # when the last sample arrived
        self.connected = False
        self._lsl = pylsl()
        self._resolver = self._lsl.ContinuousResolver(forget_after=_LISTED)
        self._lost, self._lost_at = "", -np.inf  # the id of the last stream that was lost
        self._arrived: deque[tuple[float, Stream | str]] = deque()  # each with its time of arrival
        self._header: Stream | None = None
        self._error: Exception | None = None
        self._lock, self._stop = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def header(self) -> Stream:
        """Wait for the first connection, and return its header."""
        while self._header is None:
            self._thread.join(_PULL)
            if self._error:
                raise self._error
        return self._header

    def take(self) -> list[Stream | str]:
        """Return the chunks and the warnings that have arrived since the last call, in order."""
        if self._error:
            raise self._error
        with self._lock:
            arrived, self._arrived = self._arrived, deque()
        items: list[Stream | str] = []
        # Some senders send each sample alone. Joined, a backlog costs less than its parts.
        for _, group in groupby((item for _, item in arrived), _connection_of):
            first, *others = group
            items.append(_joined(first, *others) if isinstance(first, Stream) else first)
        return items

    def close(self) -> None:
        """Stop receiving."""
        self._stop.set()
        self._thread.join(_ANSWER)

    def _post(self, item: Stream | str) -> None:
        with self._lock:
            self._arrived.append((now := time.monotonic(), item))
            while self._arrived[0][0] < now - BACKLOG:  # the decoder will see the gap
                self._arrived.popleft()

    def _candidates(self) -> list[Any]:
        """List the streams of this name. A device may give its markers the name of its signal."""
        found = self._resolver.results()
        gone = self._lost if time.monotonic() < self._lost_at + _LISTED + _SEARCH else None
        named = [own for own in found if own.name() == self.name and own.uid() != gone]
        roles = [Stream.from_xml(own.as_xml()).role for own in named]
        return [own for own, role in zip(named, roles, strict=True) if role == self.role] or named

    def _find(self, patience: float) -> Any:
        """Wait for the stream, and then for any namesake. Return None on a stop."""
        deadline = time.monotonic() + patience
        while not self._candidates():
            if time.monotonic() > deadline:
                others = listing(map(_describe, self._resolver.results()), 20) or "none"
                raise ValueError(
                    f"No stream named {self.name!r} appeared in {patience:g} s. The streams that "
                    f"were found are: {others}. {_HINT}"
                )
            if self._stop.wait(_PULL):
                return None
        if self._stop.wait(_SEARCH):
            return None
        if len(found := self._candidates()) > 1:
            raise ValueError(
                f"{len(found)} streams have the same name: {listing(map(_describe, found))}. "
                "Stop or rename all but one."
            )
        return next(iter(found), None)

    def _run(self) -> None:
        first, told = True, ""
        while not self._stop.is_set():
            try:
                if info := self._find(PATIENCE if first else np.inf):
                    connection = self._connect(info)
                    first, told = False, ""
                    self._receive(*connection)
            except Exception as error:  # the main thread must hear of it
                if first or not isinstance(error, ValueError):
                    self._error = error
                    return
                if str(error) != told:
                    self._post(told := str(error))

    def _connect(self, info: Any) -> tuple[Any, Stream, float, str]:
        """Return an inlet, the header, the offset of the sender's clock and the stream's id."""
        inlet = self._lsl.StreamInlet(info, BACKLOG, recover=False, as_numpy=True)
        try:
            inlet.open_stream(_ANSWER)
            header = Stream.from_xml(inlet.info(_ANSWER).as_xml())
            return inlet, header, inlet.time_correction(_ANSWER), info.uid()
        except (self._lsl.util.TimeoutError, self._lsl.util.LostError):
            raise ValueError(
                f"The stream {_describe(info)} does not answer with its header and its clock. "
                "Check the firewall, and that its sender is still running."
            ) from None

    def _is_replaced(self, uid: str) -> bool:
        """Tell whether the sender has come back without the old connection having closed."""
        found = [own.uid() for own in self._candidates()]
        return bool(found) and uid not in found

    def _receive(self, inlet: Any, header: Stream, offset: float, uid: str) -> None:
        """Pass on the chunks of one connection until it is lost."""
        self._header = self._header or header
        self.connected, unix, checked = True, None, time.monotonic()
        with suppress(self._lsl.util.LostError):
            while not self._stop.is_set():
                samples, stamps = inlet.pull_chunk(_PULL, min_samples=1)
                if (stamped := np.isfinite(stamps)).any():
                    samples, stamps = samples[stamped], stamps[stamped]
                    with suppress(self._lsl.util.TimeoutError):  # the last offset then holds
                        offset = inlet.time_correction(0)
                    unix = self._unix_offset(stamps[0], offset) if unix is None else unix
                    self._add(header, samples, stamps + (unix or offset))
                elif time.monotonic() > checked + _SEARCH:
                    checked = time.monotonic()
                    if self._is_replaced(uid):
                        break
        self.connected = False
        self._lost, self._lost_at = uid, time.monotonic()
        if not self._stop.is_set():
            self._post(f"The stream {self.name!r} was lost. It is used again if it comes back.")

    def _unix_offset(self, stamp: float, offset: float) -> float:
        """Return the offset for a sender that stamps Unix time, or else 0."""
        now = self._lsl.local_clock()
        if abs(stamp + offset - now) < _OTHER_CLOCK:
            return 0.0
        told = f"The stream {self.name!r} does not stamp its samples by LSL's clock"
        if abs(stamp - time.time()) < _OTHER_CLOCK:
            self._post(f"{told} but by Unix time. Its computer's time must agree with this one's.")
            return now - time.time()
        self._post(f"{told}, so it may not line up with the other streams. Correct its sender.")
        return 0.0

    def _add(self, header: Stream, samples: np.ndarray, stamps: np.ndarray) -> None:
        if samples.dtype == object:
            samples = np.vectorize(as_text, otypes=[object])(samples)
        else:
            samples = samples.astype(float)
        self._post(replace(header, stamps=stamps, samples=samples))
        self.heard = time.monotonic()


def _append(node: Any, fields: Mapping[str, Any]) -> None:
    for name, value in fields.items():
        if isinstance(value, Mapping):
            _append(node.append_child(name), value)
        else:
            node.append_child_value(name, str(value))


def open_outlet(
    name: str,
    kind: str,
    channels: Iterable[Mapping[str, Any]],
    sfreq: float = 0,
    form: str = "double64",
    **described: Any,
) -> Any:
    """Publish a stream. Each channel's fields, and ``described``, go into its header."""
    lsl, channels = pylsl(), list(channels)
    # With a lasting id, a receiver finds the stream again after a restart.
    info = lsl.StreamInfo(name, kind, len(channels), sfreq, form, f"{name}@{socket.gethostname()}")
    listed = info.desc().append_child("channels")
    for channel in channels:
        _append(listed, {"channel": channel})
    _append(info.desc(), described)
    return lsl.StreamOutlet(info)
