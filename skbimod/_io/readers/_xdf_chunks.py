"""The two things that need the bytes of an XDF file, because pyxdf does not report them."""

from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from ._annotations import as_text
from ._recording import RecordingError

_SAMPLES = 3  # the tag of a chunk of samples


def _integer(file: BinaryIO, width: int) -> int:
    return int.from_bytes(file.read(width), "little")


def _length(file: BinaryIO) -> int:
    """Read a number whose first byte says how wide it is. It is -1 if that byte is invalid."""
    width = _integer(file, 1)
    return _integer(file, width) if width in (1, 4, 8) else -1


def _chunks(path: Path) -> Iterator[BinaryIO]:
    """Yield the file at the tag of each chunk."""
    size = path.stat().st_size
    with path.open("rb") as file:
        if file.read(4) != b"XDF:":
            raise RecordingError(f"{path} is not an XDF file: it does not begin with 'XDF:'.")
        while file.tell() < size:
            length, start = _length(file), file.tell()
            if not 2 <= length <= size - start:
                raise RecordingError(
                    f"{path} is truncated or damaged at byte {start:,} of {size:,}. Copy it "
                    "again; if the recorder crashed, rescue it with pyxdf and pass a Raw."
                )
            yield file
            file.seek(start + length)


def check_chunks(path: Path) -> None:
    """Refuse a truncated file, which pyxdf would read as far as it goes."""
    for _ in _chunks(path):
        pass


def read_texts(path: Path, stream_id: int, n_columns: int) -> list[list[str]]:
    """Read the samples of a text stream. pyxdf replaces the bytes that are not UTF-8."""
    rows = []
    for file in _chunks(path):
        if _integer(file, 2) == _SAMPLES and _integer(file, 4) == stream_id:
            for _ in range(_length(file)):
                file.read(_integer(file, 1))  # the time stamp
                rows.append([as_text(file.read(_length(file))) for _ in range(n_columns)])
    return rows
