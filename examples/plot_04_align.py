"""
Decoding a new person with Align
================================

No two people have the same gains and the same mixing of sources in their electrodes.
:class:`~skbimod.Align` removes these differences without using labels. The trials are simulated.
"""

# %%
# Six people, each with their own gains
# -------------------------------------

import matplotlib.pyplot as plt
import numpy as np

import skbimod as sb

X, y = sb.datasets.simulate_trials(
    n_subjects=6, n_trials=40, n_eeg_channels=8, eeg_sfreq=125, eeg_effect=2, random_state=0
)
person = X.metadata.groupby("subject").ngroup().to_numpy()
gains = np.random.default_rng(0).lognormal(sigma=0.5, size=(6, 8, 1))
X = X.replace({"eeg": X.eeg.replace(gains[person] * X.eeg.data)})

# %%
# What alignment does
# -------------------
# Each point is one trial's alpha power over the two motor areas. Before alignment, differences
# between people blur the classes. Afterwards, one boundary suits all the people.

alpha = sb.BandPass(eeg=(8, 13)).fit_transform(X)
stages = {"As recorded": alpha, "Aligned": sb.Align(by="subject").fit_transform(alpha, y)}
figure, panels = plt.subplots(1, 2, figsize=(8, 4), layout="constrained")
for panel, (title, trials) in zip(panels, stages.items(), strict=True):
    power = np.log10(trials.eeg.pick(["C3", "C4"]).crop((0.5, 4)).data.var(axis=2))
    for label in np.unique(y):
        panel.scatter(*power[y == label].T, s=12, label=label)
    panel.set(title=f"{title} (simulated)", xlabel="Log power at C3", ylabel="Log power at C4")
panels[0].legend()
plt.show()

# %%
# Hold out each person
# --------------------
# With ``align=``, each view aligns the trials in its own band. This uses all the unlabelled trials
# of the new person. The causal form uses only a trial and those before it, as a live system could.

decoders = {
    name: sb.HybridClassifier(views=["alpha", "beta"], align=align)
    for name, align in {
        "not aligned": None,
        "aligned": sb.Align(by="subject"),
        "aligned causally": sb.Align(by="subject", causal=True),
    }.items()
}
print(sb.evaluate(decoders, X, y, cv=sb.GroupedKFold(6, "subject"), pooled=True, progress=False))
