"""
Cooney 2022: a convolutional network for each modality
======================================================

The pipeline of :doc:`/studies/cooney2022`, with a small network and 2 of the paper's 240
candidates. The person is simulated, with an EEG effect strong enough for so short a training.
The scores cannot be compared with the published ones.
"""

# %%
# The pipeline
# ------------
# The sampler belongs to the network, so it runs after the split for early stopping.

import matplotlib.pyplot as plt
from imblearn.pipeline import Pipeline
from sklearn.model_selection import GridSearchCV

from skbimod import (
    BandPass,
    Baseline,
    BimodalCNNClassifier,
    Crop,
    GroupedKFold,
    PairedSMOTE,
    evaluate,
    viz,
)
from skbimod.datasets import simulate_trials

X, y = simulate_trials(
    "cooney2022", n_trials=160, n_eeg_channels=12, eeg_sfreq=100, eeg_effect=10, random_state=0
)

net = BimodalCNNClassifier(
    n_filters=8,
    dense_size=32,
    gru_size=32,
    max_epochs=12,
    validation_fraction=0.2,
    sampler=PairedSMOTE(),
    random_state=0,
)
model = Pipeline(
    [
        ("baseline", Baseline(eeg=(-0.5, 0), fnirs=(-0.5, 0))),
        ("filter", BandPass(fnirs=(0.1, 0.5), eeg_order=5, fnirs_order=2)),
        ("crop", Crop(eeg=(0, 0.8), fnirs_delay=1.5)),
        ("net", net),
    ]
)

# %%
# The nested search
# -----------------
# The paper also searches ``filter__fnirs``, ``crop__eeg`` (which moves the fNIRS window with it),
# ``net__activation`` and ``net__deep``.

grid = {"filter__eeg": [(4, 8), (28, 40)]}
search = GridSearchCV(model, grid, cv=GroupedKFold(2, by="trial"))
result = evaluate(search, X, y, cv=GroupedKFold(3, by="trial"), progress=False)
print(result)
print(result.tables["search"][["fold", "filter__eeg", "inner_score"]])
viz.plot_confusion(result.predictions, title="Held-out trials (simulated)")
plt.show()
