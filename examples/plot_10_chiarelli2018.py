"""
Chiarelli 2018: a decision each second
======================================

The pipeline of :doc:`/studies/chiarelli2018`, on one simulated person, with 4 folds and 600 of the
paper's 2000 steps.
The scores cannot be compared with the published ones.
"""

# %%
# The pipeline
# ------------
# Each trial gives five windows. Both features are relative to the second before the *trial*.

import matplotlib.pyplot as plt
import pandas as pd
from imblearn.pipeline import Pipeline
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_union

from skbimod import (
    DenseClassifier,
    EEGBandPower,
    FNIRSWindowMean,
    GroupedKFold,
    evaluate,
    sliding_windows,
    viz,
)
from skbimod.datasets import simulate_trials

X, y = simulate_trials("chiarelli2018", n_eeg_channels=16, eeg_effect=2, random_state=0)
windows, labels = sliding_windows(X, y, length=1)
print(windows)

second, before = [(0, 1)], (-1, 0)
erd = EEGBandPower({"mu and beta": (8, 30)}, second, before, method="filter", output="erd")
net = DenseClassifier(
    (64, 32, 16, 8),
    init="truncated_normal",
    dropout=0.25,
    alpha=0,
    lr=1e-4,
    batch_size=90,
    max_steps=600,
    max_epochs=600,
    tol=None,
    snapshot_every=20,
    random_state=0,
)
model = Pipeline([("features", make_union(erd, FNIRSWindowMean(second, before))), ("net", net)])

# %%
# The nested search
# -----------------
# The paper tunes nothing. Here the learning rate is chosen inside each fold, since the training
# is shorter. Both loops keep the windows of a trial together.


def learning_curve(fitted, X_test, y_test):
    """Score the chosen network as it was after every 20 steps."""
    best = fitted.best_estimator_
    stages = best["net"].staged_predict(best["features"].transform(X_test))
    rows = [(step, (predicted == y_test).mean()) for step, predicted in stages]
    return {"curve": pd.DataFrame(rows, columns=["step", "accuracy"])}


search = GridSearchCV(model, {"net__lr": [1e-4, 1e-3]}, cv=GroupedKFold(2, by="trial"))
outer = GroupedKFold(4, by="trial")
result = evaluate(search, windows, labels, cv=outer, collect=learning_curve, progress=False)
print(result.scores[["fold", "accuracy", "trial_accuracy"]].join(result.params["net__lr"]))
viz.plot_curve(result.tables["curve"], "step", chance=0.5, title="Held-out windows (simulated)")
plt.show()
