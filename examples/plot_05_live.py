"""
From calibration to live decisions
==================================

This example trains a decoder on two runs, and then decodes a third run while its samples arrive.
The recordings are simulated. With real devices, ``skbimod live`` runs the same loop on LSL streams.
"""

# %%
# Calibrate
# ---------
# With ``causal=True``, the cleaning uses no later sample, so it can also run live.

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skbimod import HybridClassifier, LiveDecoder, Preprocessing, pair_recordings
from skbimod.datasets import simulate_recordings

eeg, fnirs, events = simulate_recordings(
    n_trials=60, n_runs=3, n_eeg_channels=16, offset=0, drift_ppm=0, random_state=0
)
pairing = {"events": events, "preprocessing": Preprocessing(causal=True)}
decoder = HybridClassifier(views="auto").fit(*pair_recordings(eeg[:2], fnirs[:2], **pairing))

# %%
# Decode second by second
# -----------------------
# The fNIRS device fails after 200 s. The decoder warns, and goes on with the EEG.

live = LiveDecoder((decoder, pairing), eeg=eeg[2].info, fnirs=fnirs[2].info)
rows = []
for second in range(int(eeg[2].times[-1])):
    for marker in eeg[2].annotations:
        if second <= marker["onset"] < second + 1:
            live.mark(marker["description"], marker["onset"])
    live.push("eeg", *eeg[2][:, slice(*eeg[2].time_as_index([second, second + 1]))])
    if second < 200:
        live.push("fnirs", *fnirs[2][:, slice(*fnirs[2].time_as_index([second, second + 1]))])
    rows += live.poll()
decisions = pd.DataFrame(rows)
print(decisions[["onset", "label", "y_pred", "p_right", "decoded_from", "doubt"]].round(2))

# %%
# Compare with the finished files
# -------------------------------
# While both devices work, the live probabilities are those of the finished recordings.

X, y = pair_recordings(eeg[2], fnirs[2], **pairing)
offline = decoder.predict_proba(X)[:, 1]
both = decisions["decoded_from"] == "hybrid"
print(f"Largest difference: {np.abs(decisions['p_right'] - offline)[both].max():.0e}")

_, axes = plt.subplots(figsize=(8, 3.5), layout="constrained")
axes.plot(X.metadata["onset"], offline, "o", color="0.4", fillstyle="none", ms=11, label="Files")
for label, own in decisions.groupby("label"):
    axes.plot(own["onset"], own["p_right"], "o", label=f"Live, cue {label}")
axes.axvspan(200, eeg[2].times[-1], color="0.92", zorder=0, label="fNIRS silent")
axes.set(
    xlabel="Time (s)", ylabel="Probability of right", title="Simulated run", ylim=(-0.07, 1.07)
)
axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
plt.show()
