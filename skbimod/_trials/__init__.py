"""``PairedTrials`` and the one input gate. Imports nothing else of the package."""

from ._channels import MODALITIES, NAMES, Channels, standard_name, standard_positions
from ._design import (
    block_ids,
    by_subject,
    find_blocks,
    guard_synthetic,
    one_class_each,
    overlaps,
    recording_ids,
    unit_ids,
)
from ._gate import check_labels, check_signals, check_trials, own_random_state
from ._log import LogEntry, listing
from ._paired import PairedTrials
from ._signals import Signals, Window
from ._storage import frame_from_json, frame_to_json, read_archive, write_archive, write_atomically
from ._windows import sliding_windows

__all__ = [
    "MODALITIES",
    "NAMES",
    "Channels",
    "LogEntry",
    "PairedTrials",
    "Signals",
    "Window",
    "block_ids",
    "by_subject",
    "check_labels",
    "check_signals",
    "check_trials",
    "find_blocks",
    "frame_from_json",
    "frame_to_json",
    "guard_synthetic",
    "listing",
    "one_class_each",
    "overlaps",
    "own_random_state",
    "read_archive",
    "recording_ids",
    "sliding_windows",
    "standard_name",
    "standard_positions",
    "unit_ids",
    "write_archive",
    "write_atomically",
]
