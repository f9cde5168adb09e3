"""Simulated and public recordings of simultaneous EEG and fNIRS."""

from ._simulate_recordings import simulate_recordings
from ._simulate_trials import simulate_trials

__all__ = ["simulate_recordings", "simulate_trials"]
