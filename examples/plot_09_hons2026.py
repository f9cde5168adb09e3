"""
Hons 2026: selected features into an MLP
========================================

The pipeline of :doc:`/studies/hons2026`, on one simulated person and with 4 of the paper's 66
candidates.
The scores cannot be compared with the published ones.
"""

# %%
# The pipeline
# ------------

import matplotlib.pyplot as plt
import pandas as pd
from imblearn.pipeline import Pipeline
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import FeatureUnion
from sklearn.preprocessing import StandardScaler

from skbimod import (
    DenseClassifier,
    EEGBandPower,
    FNIRSWindowMean,
    GroupedKFold,
    MutualInfoSelector,
    evaluate,
    viz,
)
from skbimod.datasets import simulate_trials

X, y = simulate_trials(
    "hons2026", n_trials=160, n_eeg_channels=24, eeg_sfreq=200, eeg_effect=2, random_state=0
)

bands = {"alpha": (8, 12), "beta": (12, 30), "gamma": (30, 70)}
features = FeatureUnion(
    [
        ("eeg", EEGBandPower(bands, output="power")),
        ("fnirs", FNIRSWindowMean([(0, 1), (1, 3), (3, 5)], baseline=(-1, 0))),
    ],
    verbose_feature_names_out=False,
)
model = Pipeline(
    [
        ("features", features),
        ("scale", StandardScaler()),
        ("select", MutualInfoSelector()),
        ("net", DenseClassifier((200, 20), max_epochs=50, random_state=0)),
    ]
)

# %%
# The nested search
# -----------------
# Trials come in single-class blocks, so both loops hold out whole blocks.

grid = {"select__k": [20, 70], "net__alpha": [1e-4, 1.0]}
search = GridSearchCV(model, grid, cv=GroupedKFold(3, by="block"))
result = evaluate(search, X, y, cv=GroupedKFold(4, by="block"), progress=False)
print(result)
print(result.params[["fold", *grid]])
viz.plot_confusion(result.predictions, title="Held-out blocks (simulated)")

# %%
# Where the information is
# ------------------------
# This selector sees all trials, so the maps describe them and test nothing.

information = MutualInfoSelector().fit(features.fit_transform(X), y).scores_
by_feature = pd.Series(information, features.get_feature_names_out())
viz.plot_scalp(by_feature, X, label="Mutual information (nats)")
plt.show()
