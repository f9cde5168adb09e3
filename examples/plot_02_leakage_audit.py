"""
Auditing a split for leakage
============================

These simulated trials come in single-class blocks and hold no class effect at all, only slow
drift. A shuffled split still scores above chance.
"""

# %%
# Trials with nothing to decode
# -----------------------------

import matplotlib.pyplot as plt
from sklearn.model_selection import StratifiedKFold
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skbimod import (
    EEGBandPower,
    GroupedKFold,
    audit_leakage,
    grouped_permutation_test,
    measure_inflation,
)
from skbimod.datasets import simulate_trials

X, y = simulate_trials(
    "hons2026",
    n_trials=160,
    n_eeg_channels=16,
    eeg_sfreq=200,
    eeg_effect=0,
    fnirs_effect=0,
    random_state=0,
)
model = make_pipeline(EEGBandPower(), StandardScaler(), KNeighborsClassifier(3))

# %%
# What is in both the training and the test set?
# ----------------------------------------------
# The audit fits nothing. It reads the metadata and the splits.

shuffled = StratifiedKFold(4, shuffle=True, random_state=0)
print("Shuffled:", audit_leakage(X, y, shuffled))
print("By block:", audit_leakage(X, y, GroupedKFold(4, by="block")))

# %%
# How much does it matter?
# ------------------------
# Permuting the labels among whole blocks keeps the leak, so it shows what the shuffled split
# gives to labels that mean nothing. They score even higher than the true labels, since a
# permutation lets neighbouring blocks share a label, which they seldom do here. For the same reason
# the split by block falls below chance.

inflation = measure_inflation(model, X, y)
print(inflation.round(2))
test = grouped_permutation_test(model, X, y, cv=shuffled, n_permutations=39)
print(f"Shuffled accuracy {test.accuracy:.2f}, against permuted blocks p = {test.p:.2f}")

_, ax = plt.subplots(figsize=(7, 3.8), layout="constrained")
ax.hist(test.null, bins=10, color="0.75", label="Shuffled split, labels permuted by block")
ax.axvline(test.accuracy, color="C3", label="Shuffled split")
ax.axvline(inflation["grouped"].item(), color="C0", label="Split by block")
ax.axvline(0.25, color="black", linestyle=":", label="Chance")
ax.set(xlim=(0, 1), xlabel="Accuracy", ylabel="Permutations", title="No class effect (simulated)")
ax.figure.legend(loc="outside lower center", ncols=2, frameon=False)
plt.show()
