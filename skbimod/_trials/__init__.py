"""``PairedTrials`` and the input checks. Imports nothing else of the package."""

from ._auxiliary import join_auxiliary
from ._channels import (
    MODALITIES,
    NAMES,
    SHORT_DISTANCE,
    Channels,
    are_short,
    split_haemoglobin,
    standard_name,
    standard_positions,
)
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
from ._join import with_labels
from ._log import LogEntry, listing
from ._memo import memoized, once, once_for_these, state_of
from ._paired import PairedTrials, log_entries, recorded_channels
from ._samples import (
    change_whole_trials,
    channel_moments,
    channels_of,
    check_values,
    describe_layout,
    is_windowed,
    missing_channels,
    onset_of,
    source_trials,
    trial_start,
    whole_trials,
)
from ._signals import Signals, Window, iter_chunks, samples_in
from ._storage import frame_from_json, frame_to_json, read_archive, write_archive, write_atomically
from ._validation import (
    check_labels,
    check_signals,
    check_trials,
    check_two_classes,
    own_random_state,
)
from ._windows import sliding_windows

__all__ = [
    "MODALITIES",
    "NAMES",
    "SHORT_DISTANCE",
    "Channels",
    "LogEntry",
    "PairedTrials",
    "Signals",
    "Window",
    "are_short",
    "block_ids",
    "by_subject",
    "change_whole_trials",
    "channel_moments",
    "channels_of",
    "check_labels",
    "check_signals",
    "check_trials",
    "check_two_classes",
    "check_values",
    "describe_layout",
    "find_blocks",
    "frame_from_json",
    "frame_to_json",
    "guard_synthetic",
    "is_windowed",
    "iter_chunks",
    "join_auxiliary",
    "listing",
    "log_entries",
    "memoized",
    "missing_channels",
    "once",
    "once_for_these",
    "one_class_each",
    "onset_of",
    "overlaps",
    "own_random_state",
    "read_archive",
    "recorded_channels",
    "recording_ids",
    "samples_in",
    "sliding_windows",
    "source_trials",
    "split_haemoglobin",
    "standard_name",
    "standard_positions",
    "state_of",
    "trial_start",
    "unit_ids",
    "whole_trials",
    "with_labels",
    "write_archive",
    "write_atomically",
]
