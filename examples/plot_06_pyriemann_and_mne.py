"""
Mixing in pyRiemann and MNE estimators
======================================

:class:`~skbimod.OnModality` hands one modality, as a 3-D array, to any estimator that takes one.
The trials are simulated.
"""

# %%
# Two EEG models
# --------------
# The first is MNE's common spatial patterns, with a search over the band and the number of
# patterns. The second is pyRiemann's minimum distance to the mean covariance.

import matplotlib.pyplot as plt
import mne
from mne.decoding import CSP
from pyriemann.classification import MDM
from pyriemann.estimation import Covariances
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline, make_pipeline

from skbimod import (
    BandPass,
    Crop,
    FNIRSSlope,
    GroupedKFold,
    HybridClassifier,
    OnModality,
    evaluate,
    viz,
)
from skbimod.datasets import simulate_trials

X, y = simulate_trials(n_subjects=2, n_trials=48, n_eeg_channels=12, eeg_sfreq=125, random_state=0)

task = [("filter", BandPass(eeg=(8, 30))), ("crop", Crop(eeg=(0.5, 4.5)))]
csp = GridSearchCV(
    Pipeline([*task, ("csp", OnModality(CSP(reg=0.1))), ("lda", LinearDiscriminantAnalysis())]),
    {"filter__eeg": [(8, 13), (8, 30)], "csp__estimator__n_components": [2, 4]},
    cv=GroupedKFold(3, by="run"),
)
mdm = Pipeline([*task, ("covariances", OnModality(Covariances("oas"))), ("mdm", MDM())])

# %%
# Fuse one with an fNIRS model
# ----------------------------
# :class:`~skbimod.HybridClassifier` takes any model for either modality.

slopes = make_pipeline(FNIRSSlope(), LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto"))
decoders = {
    ("eeg", "CSP"): csp,
    ("eeg", "MDM"): mdm,
    ("fnirs", "slopes"): slopes,
    ("hybrid", "MDM and slopes"): HybridClassifier(eeg_estimator=mdm, fnirs_estimator=slopes),
}
with mne.use_log_level("error"):  # CSP reports every fit
    result = evaluate(decoders, X, y, cv=GroupedKFold(4, by="run"), progress=False)
print(result)
viz.plot_scores(result.scores, chance=0.5, title="Held-out runs")
plt.show()
