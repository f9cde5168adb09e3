"""Simulated and public recordings of simultaneous EEG and fNIRS."""

from ._shin2017 import is_shin2017 as is_shin2017  # for the command line; not public
from ._shin2017 import load_shin2017
from ._simulate_recordings import simulate_recordings
from ._simulate_trials import simulate_trials

__all__ = ["load_shin2017", "simulate_recordings", "simulate_trials"]
