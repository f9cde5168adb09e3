"""
Does the result come from the brain?
====================================

In these simulated trials the eyes follow a cue on the left or on the right. Two people are decoded
well above chance, but only the second has a response in the brain. The controls tell them apart.
"""

# %%
# Two people with the same eye movements
# --------------------------------------

import matplotlib.pyplot as plt

from skbimod import HybridClassifier, audit_sources, evaluate, viz
from skbimod.datasets import simulate_trials

common = {"n_trials": 80, "n_runs": 2, "n_eeg_channels": 20, "eeg_sfreq": 100, "random_state": 0}
people = {
    "Eyes only": simulate_trials(**common, eeg_effect=0, fnirs_effect=0, confounds="eyes"),
    "Eyes and brain": simulate_trials(**common, eeg_effect=4, fnirs_effect=4, confounds="eyes"),
}

# %%
# Decode, and then run the controls
# ---------------------------------
# Each control decodes the labels from a source that should not carry them. Passing ``result``
# lets :func:`~skbimod.audit_sources` compare your decoder with any control that is flagged.

decoder = HybridClassifier(views=["alpha", "late_evoked", "haemodynamic"])
_, axes = plt.subplots(2, figsize=(7.5, 6.5), layout="constrained")
tables = {}
for ax, (name, (X, y)) in zip(axes, people.items(), strict=True):
    result = evaluate(decoder, X, y, progress=False)
    tables[name] = audit_sources(X, y, result=result)
    score = result.scores["balanced_accuracy"].mean()
    viz.plot_controls(tables[name], decoder=score, title=f"{name} (simulated)", ax=ax)
plt.show()

# %%
# What is left without the eyes?
# ------------------------------
# The eyes are flagged in both people. So the labels are decoded again, without the frontal
# electrodes and the slow waves. ``accuracy_without`` falls to chance in the first person, and stays
# high in the second. ``beyond`` also asks that the decoder adds to the control's own prediction,
# which it cannot do if the control is always right. See :doc:`/controls`.

columns = ["control", "balanced_accuracy", "accuracy_without", "p_without", "beyond"]
for name, table in tables.items():
    print(name, table.query("flagged")[columns].round(3).to_string(index=False), sep="\n")
