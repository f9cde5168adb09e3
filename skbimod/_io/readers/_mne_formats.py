"""The formats that MNE reads, with the checks that it leaves out."""

import re
import warnings
from pathlib import Path
from typing import Any

import mne

from ._recording import Recording, RecordingError, check_size

_SAMPLE_BYTES = {"short": 2, "int": 4, "single": 4, "double": 8}
# MNE's warnings that mean lost data, and those that a user should hear of.
_TRUNCATED = re.compile(r"Invalid tag with only|FIF tag directory missing|file is truncated")
_PASSED_ON = re.compile(
    r"Omitted \d+ annotation|names are not unique|[Mm]arker ?[Ff]ile|[Ss]aturat"
)


def _truncated(path: Path, evidence: str) -> RecordingError:
    return RecordingError(f"{path} is truncated: {evidence}. Copy or export it again.")


def _check_edf(path: Path) -> None:
    """Refuse an EDF or BDF that is shorter than its header says, or has unmarked pauses."""
    with path.open("rb") as file:
        header = file.read(256)
        n_signals = int(header[252:256].strip(b"\0 "))
        labels = file.read(16 * n_signals)
        file.seek(256 + 216 * n_signals)
        counts = [int(file.read(8).strip(b"\0 ")) for _ in range(n_signals)]
        width = 3 if header[0] == 0xFF else 2
        if (width == 3) != (path.suffix.lower() == ".bdf"):
            true = ".bdf" if width == 3 else ".edf"
            raise RecordingError(f"{path} is not what its name says. Rename it to end in {true}.")
        first, size = 256 * (n_signals + 1), width * sum(counts)
        stated, held = int(header[236:244].strip(b"\0 ")), (path.stat().st_size - first) // size
        if held < stated:
            raise _truncated(path, f"it holds {max(held, 0)} of its {stated} data records")
        if header[195:197] == b"+D" and b"DF Annotations" in labels:
            within = width * sum(counts[: labels.index(b"DF Annotations") // 16])
            starts = []
            for record in (0, held - 1):
                file.seek(first + record * size + within)
                starts.append(float(file.read(32).split(b"\x14")[0]))
            paused = starts[1] - starts[0] - (held - 1) * float(header[244:252])
            if paused > 0.01:
                raise RecordingError(
                    f"{path} is discontinuous (EDF+D) with {paused:.3g} s of pauses, after which "
                    "markers would be misplaced. Export each continuous part as a run."
                )


def _check_brainvision(path: Path, raw: Any) -> None:
    """Refuse samples that end before the header or the markers do; MNE goes by the file size."""
    header = path.read_text(encoding="latin-1")
    stated = re.search(r"^DataPoints\s*=\s*(\d+)", header, re.MULTILINE)
    samples = Path(raw.filenames[0])
    if stated and raw.n_times < int(stated[1]):
        raise _truncated(samples, f"it holds {raw.n_times} of its {stated[1]} samples")
    markers = path.with_suffix(".vmrk")
    listed = markers.read_text(encoding="latin-1") if markers.exists() else ""
    last = max(map(int, re.findall(r"^Mk\d+=[^,]*,[^,]*,(\d+)", listed, re.MULTILINE)), default=0)
    if last > raw.n_times + raw.info["sfreq"]:
        raise _truncated(samples, f"it ends at {raw.times[-1]:.1f} s, before its markers do")
    frame = len(raw.ch_names) * _SAMPLE_BYTES[raw.orig_format]
    if path.suffix == ".vhdr" and "=BINARY" in header and samples.stat().st_size % frame:
        raise _truncated(samples, "it ends in the middle of a sample")
    # A new segment follows a pause, so no trial may span it.
    for name in set(raw.annotations.description):
        if name.startswith("New Segment"):
            raw.annotations.rename({name: "BAD_new_segment"})


def _check_nirx(samples: Path) -> None:
    """Refuse wavelengths of unequal length; MNE goes by the first."""
    counts = {}
    for part in (samples.with_suffix(".wl1"), samples.with_suffix(".wl2")):
        with part.open("rb") as file:
            counts[part] = sum(1 for line in file if line.strip())
    if min(counts.values()) < max(counts.values()):
        short = min(counts, key=lambda part: counts[part])
        raise _truncated(short, f"it holds {counts[short]} of {max(counts.values())} samples")


def _open(path: Path) -> Any:
    suffix = path.suffix.lower()
    if path.is_dir() and suffix not in (".mff", ".ds", ".mefd"):
        if not any(path.glob("*.wl1")):
            raise RecordingError(
                f"{path} is a folder, but not a NIRx recording: it has no .wl1 file. Name the "
                "recording's file, or use pair_bids for a BIDS data set."
            )
        return mne.io.read_raw_nirx(path)
    if suffix in (".wl1", ".wl2"):
        return mne.io.read_raw_nirx(path.parent)
    if suffix in (".eeg", ".vmrk", ".fdt"):
        header = path.with_suffix(".set" if suffix == ".fdt" else ".vhdr")
        if header.exists():
            raise RecordingError(f"{path} is one part of a recording. Give {header.name} instead.")
    if suffix in (".edf", ".bdf"):
        _check_edf(path)
        try:
            return mne.io.read_raw(path)
        except Exception as error:  # MNE raises a bare Exception for annotations in Latin-1
            if "encoding" not in str(error):
                raise
            return mne.io.read_raw(path, encoding="latin1")
    return mne.io.read_raw(path)


def read_with_mne(path: Path) -> Recording:
    """Open a file without loading its samples."""
    with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"):
        warnings.simplefilter("always")
        mne.utils.logger.addFilter(silence := lambda record: False)
        try:
            raw = _open(path)
        finally:
            mne.utils.logger.removeFilter(silence)
    messages = [str(warning.message) for warning in caught]
    if any(_TRUNCATED.search(message) for message in messages):
        raise _truncated(path, "it ends in the middle of its data")
    check_size(path, len(raw.ch_names), raw.n_times)
    if path.suffix.lower() in (".vhdr", ".ahdr"):
        _check_brainvision(path, raw)
    if (samples := Path(raw.filenames[0] or "")).suffix in (".wl1", ".hdr"):
        _check_nirx(next(samples.parent.glob("*.wl1")))
    elif samples.is_dir() and (first := next(samples.glob("*.wl1"), None)):
        _check_nirx(first)
    try:
        raw.get_data(start=raw.n_times - 1, verbose="error")
    except (RuntimeError, ValueError, OSError, AssertionError) as error:
        raise _truncated(path, "its last samples cannot be read") from error
    recording = Recording(raw)
    for message in filter(_PASSED_ON.search, messages):
        recording.note("warning", "file", message)
    return recording
