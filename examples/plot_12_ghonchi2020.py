"""
Ghonchi 2020: sequences of scalp maps
=====================================

The pipeline of :doc:`/studies/ghonchi2020`, with a tiny network, one simulated person and half a
second of each trial, near the peak of the haemodynamic response.
The scores cannot be compared with the published ones.
"""

# %%
# Clips and their grid
# --------------------
# Both signals are brought to 128 Hz and cut into clips of 10 samples.

import matplotlib.pyplot as plt
from imblearn.pipeline import Pipeline
from sklearn.model_selection import GridSearchCV, ShuffleSplit

from skbimod import (
    GroupedKFold,
    RecurrentCNNClassifier,
    Resample,
    ScalpTensorizer,
    audit_leakage,
    evaluate,
    sliding_windows,
    viz,
)
from skbimod.datasets import simulate_trials

X, y = simulate_trials("ghonchi2020", n_trials=48, random_state=0)
resampled = Resample(eeg=128, fnirs=128).fit_transform(X)
clips, labels = sliding_windows(resampled, y, length=10 / 128, start=7, stop=7.5)
print(clips)
viz.plot_grid(ScalpTensorizer(17).fit(clips), title="The grid of the simulated montage")

# %%
# The split
# ---------
# Shuffling clips, as the paper describes, puts clips of one trial in both the training and the
# test set.

print("Shuffled:", audit_leakage(clips, labels, ShuffleSplit(1, test_size=0.1, random_state=0)))
print("By trial:", audit_leakage(clips, labels, GroupedKFold(2, by="trial")))

# %%
# The nested search
# -----------------
# The paper fixes the network. Here the choice between it and its CNN-only ablation is made inside
# each fold.

net = RecurrentCNNClassifier(
    conv_sizes=(4, 4), dense_size=32, lstm_sizes=(16, 16), lr=3e-3, max_epochs=8, random_state=0
)
model = Pipeline([("grid", ScalpTensorizer(17)), ("net", net)])
search = GridSearchCV(model, {"net__architecture": ["rcnn", "cnn"]}, cv=GroupedKFold(2, by="trial"))
result = evaluate(search, clips, labels, cv=GroupedKFold(2, by="trial"), progress=False)
chosen = result.params["net__architecture"]
print(result.scores[["fold", "accuracy", "trial_accuracy"]].join(chosen))
viz.plot_confusion(result.predictions, title="Clips of held-out trials (simulated)")
plt.show()
