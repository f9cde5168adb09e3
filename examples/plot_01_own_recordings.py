"""
Two recordings with separate clocks
===================================

This example goes from the files of two devices to a cross-validated decoder. The recordings are
simulated: put your own paths and markers in their place.
"""

# %%
# Simulate the files
# ------------------
# The fNIRS device started 30 s before the EEG, runs 300 ppm fast and misses a marker in each run.

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
from mne_nirs.io import write_raw_snirf

from skbimod import HybridClassifier, evaluate, pair_recordings, viz
from skbimod.datasets import simulate_recordings

eeg_runs, fnirs_runs, _ = simulate_recordings(
    n_trials=60,
    n_runs=3,
    n_eeg_channels=16,
    fnirs_effect=0.3,
    offset=30,
    drift_ppm=300,
    lost_markers=1,
    random_state=0,
)
folder = tempfile.TemporaryDirectory()
eeg_files = [Path(folder.name, f"run{run}_eeg.fif") for run in (1, 2, 3)]
fnirs_files = [Path(folder.name, f"run{run}_nirs.snirf") for run in (1, 2, 3)]
for raw, path in zip(eeg_runs, eeg_files, strict=True):
    raw.save(path, verbose="error")
for raw, path in zip(fnirs_runs, fnirs_files, strict=True):
    write_raw_snirf(raw, path)

# %%
# Pair the trials
# ---------------
# Each label has a marker on each device. The log tells how the clocks were joined, and which
# trials were placed by the fit because a marker was lost.

events = {"left": ("T1", "1"), "right": ("T2", "2")}
X, y = pair_recordings(eeg_files, fnirs_files, events=events)
folder.cleanup()
print(X)
for entry in X.log.query("kind in ['clock', 'recovered trial']").itertuples():
    print(f"run {entry.run}, {entry.kind}: {entry.detail}")
viz.plot_clock(X)

# %%
# Look at the signals
# -------------------

viz.plot_erd(X, y, channels=["C3", "C4"])
viz.plot_haemoglobin(X, y)

# %%
# Decode each modality, and both
# ------------------------------
# This is the decoder of ``skbimod decode``. With three runs, the default split holds out one run at
# a time.

decoder = HybridClassifier(views="auto", class_weight="balanced")
result = evaluate({"eeg": decoder, "fnirs": decoder, "hybrid": decoder}, X, y, progress=False)
print(result)
viz.plot_scores(result.scores, chance=0.5, title="Held-out runs")
plt.show()
