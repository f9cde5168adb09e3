"""The streams of an XDF file or of a live sender: loading them, and telling what each is for."""

import logging
import re
import struct
from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self
from xml.etree import ElementTree

import numpy as np

from ..._trials import listing
from .._extras import require
from ._recording import RecordingError
from ._xdf_chunks import check_chunks, read_texts

_MARKER_TYPES = re.compile(r"marker|event|trig|stim|annotation")
_SIGNAL_TYPES = {"fnirs": re.compile(r"nirs|^hb[or]$"), "eeg": re.compile(r"^e[ex]g$")}
_RESTART_OVERLAP = 1.0  # seconds by which a restarted stream may overlap the stream before it


def children(node: Any, *path: str) -> list[Any]:
    """Follow a path through pyxdf's nested lists of dicts."""
    nodes = [node]
    for name in path:
        nodes = [child for n in nodes if isinstance(n, dict) for child in n.get(name, [])]
    return nodes


def text(node: Any, *path: str) -> str:
    """Return the text at a path in a stream header, or an empty string."""
    found = children(node, *path)
    return found[0].strip() if found and isinstance(found[0], str) else ""


def _as_node(element: ElementTree.Element) -> Any:
    """Turn XML into the nested lists of dicts that pyxdf makes of it."""
    node = defaultdict(list)
    for child in element:
        node[child.tag].append(_as_node(child))
    return dict(node) or element.text


@dataclass(frozen=True, eq=False)
class Stream:
    """One stream, with its stamps on the recorder's clock."""

    name: str  # unique in the file: streams that share a name are "name#1" and "name#2"
    header: Any
    stamps: np.ndarray
    samples: np.ndarray  # shape (n_times, n_columns); of objects if the stream holds text

    @classmethod
    def from_xml(cls, xml: str) -> Self:
        """Describe a live stream by its header. It has no samples yet."""
        header = _as_node(ElementTree.fromstring(xml))
        dtype = object if text(header, "channel_format") == "string" else float
        samples = np.empty((0, int(text(header, "channel_count"))), dtype)
        return cls(text(header, "name"), header, np.empty(0), samples)

    @property
    def stated_rate(self) -> float:
        """The rate in the header, which is 0 for an irregular stream."""
        return float(text(self.header, "nominal_srate") or 0)

    @property
    def channels(self) -> list[Any]:
        """The header's description of each column, if it has any."""
        return children(self.header, "desc", "channels", "channel")

    @property
    def labels(self) -> list[str]:
        """The name of each column, or an empty string where the header has none."""
        labels = [text(channel, "label") or text(channel, "name") for channel in self.channels]
        return labels if len(labels) == self.samples.shape[1] else [""] * self.samples.shape[1]

    @property
    def role(self) -> str:
        """One of ``"eeg"``, ``"fnirs"``, ``"marker"`` and ``"other"``."""
        kind = text(self.header, "type").lower()
        if self.samples.dtype == object or _MARKER_TYPES.search(kind):
            return "marker"
        if not self.stated_rate and self.samples.shape[1] == 1:
            return "marker"
        if any(label.startswith("OPTICS_") for label in self.labels):  # Muse calls these PPG
            return "fnirs"
        # A stream of mixed channels has no type of its own.
        kinds = [kind] if kind else [text(channel, "type").lower() for channel in self.channels]
        roles = (role for role, words in _SIGNAL_TYPES.items() if any(map(words.search, kinds)))
        return next(roles, "other")

    def is_named(self, name: str | None) -> bool:
        """Tell whether a user's name means this stream."""
        return name in (self.name, text(self.header, "name"))


def _continues(earlier: Stream, later: Stream) -> bool:
    """Tell whether a stream is another one, restarted."""
    alike = (earlier.role, earlier.stated_rate, earlier.labels)
    if alike != (later.role, later.stated_rate, later.labels):
        return False
    return bool(later.stamps[0] > earlier.stamps[-1] - _RESTART_OVERLAP)


def _join_restarts(namesakes: list[Stream]) -> list[Stream]:
    """Join the streams of one name that follow each other, and number those that remain."""
    joined: list[Stream] = []
    for stream in sorted(namesakes, key=lambda stream: stream.stamps[0]):
        row = next((row for row, own in enumerate(joined) if _continues(own, stream)), None)
        if row is None:
            joined.append(stream)
        else:
            stamps = np.concatenate([joined[row].stamps, stream.stamps])
            samples = np.concatenate([joined[row].samples, stream.samples])
            joined[row] = replace(joined[row], stamps=stamps, samples=samples)
    if len(joined) == 1:
        return joined
    return [replace(own, name=f"{own.name}#{number}") for number, own in enumerate(joined, 1)]


def _samples(path: Path, loaded: dict[str, Any]) -> np.ndarray:
    """Return the samples of a stream that pyxdf loaded, with marker names in any code page."""
    series = loaded["time_series"]
    if not isinstance(series, list):
        return series
    garbled = any("\N{REPLACEMENT CHARACTER}" in word for row in series for word in row)
    if garbled and path.suffix.lower() == ".xdf":
        series = read_texts(path, loaded["info"]["stream_id"], len(series[0]))
    return np.array(series, dtype=object)


def load_streams(path: Path) -> list[Stream]:
    """Read the streams that hold samples."""
    pyxdf = require("pyxdf", "xdf", f"Reading {path}")
    if path.suffix.lower() == ".xdf":
        check_chunks(path)
    logger = logging.getLogger("pyxdf.pyxdf")
    logger.addFilter(silence := lambda record: False)
    try:
        loaded = pyxdf.load_xdf(str(path), dejitter_timestamps=False)[0]
    except (EOFError, struct.error) as error:
        raise RecordingError(f"{path} is truncated. Copy it again.") from error
    finally:
        logger.removeFilter(silence)
    by_name = defaultdict(list)
    for own in loaded:
        if len(own["time_stamps"]):
            name, samples = text(own["info"], "name"), _samples(path, own)
            by_name[name].append(Stream(name, own["info"], own["time_stamps"], samples))
    return [stream for namesakes in by_name.values() for stream in _join_restarts(namesakes)]


def describe_streams(streams: list[Stream]) -> str:
    """List streams by name, type and size."""
    descriptions = (
        f"{stream.name!r} ({text(stream.header, 'type')}, {stream.samples.shape[1]} channels, "
        f"{len(stream.stamps)} samples)"
        for stream in streams
    )
    return listing(descriptions, 20) or "none"
