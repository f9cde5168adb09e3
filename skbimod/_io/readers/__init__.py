"""Read: open a file of any format as a ``Recording``.

``_open`` shows the steps, and ``_formats`` chooses the module of the file's format. Formats with
time stamps share ``_stamps``, and those that MNE reads share ``_through_mne``. A text table is
split by ``_text_table``, interpreted by ``_text_columns`` and assembled by ``_text_samples``.
"""

from ._amplitudes import amplitude_problem, typical_sd
from ._annotations import as_text
from ._channel_names import channels_named, check_channel_names, odd_names, pair_of, standard_names
from ._channels import how_to_overrule
from ._formats import HoldsTrialsError, is_table
from ._open import check_units, modalities_of, open_recording, read_recording
from ._options import HAEMOGLOBIN, KINDS, MOLAR, VOLTS, ReadOptions
from ._probe import distance_problem, distances
from ._pulses import in_codes, whole_channels
from ._recording import EXCLUDED, Recording, picks_of
from ._stamps import smooth_stamps
from ._trial_files import read_trial_file, read_trial_files
from ._xdf import is_xdf, modalities_in
from ._xdf_channels import LOC_NAMES, Columns, assume_distances, eeg_columns, fnirs_columns
from ._xdf_markers import live_markers
from ._xdf_streams import Stream, describe_streams, load_streams

__all__ = [
    "EXCLUDED",
    "HAEMOGLOBIN",
    "KINDS",
    "LOC_NAMES",
    "MOLAR",
    "VOLTS",
    "Columns",
    "HoldsTrialsError",
    "ReadOptions",
    "Recording",
    "Stream",
    "amplitude_problem",
    "as_text",
    "assume_distances",
    "channels_named",
    "check_channel_names",
    "check_units",
    "describe_streams",
    "distance_problem",
    "distances",
    "eeg_columns",
    "fnirs_columns",
    "how_to_overrule",
    "in_codes",
    "is_table",
    "is_xdf",
    "live_markers",
    "load_streams",
    "modalities_in",
    "modalities_of",
    "odd_names",
    "open_recording",
    "pair_of",
    "picks_of",
    "read_recording",
    "read_trial_file",
    "read_trial_files",
    "smooth_stamps",
    "standard_names",
    "typical_sd",
    "whole_channels",
]
