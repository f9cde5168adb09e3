"""
Your own feature and trial transformer
======================================

Most built-in steps use the same two base classes as the steps below. The trials are simulated.
"""

# %%
# A trial transformer
# -------------------
# ``apply`` receives one modality and its setting. ``learns_nothing`` declares that a trial's
# result depends on no other trial, so that :func:`~skbimod.evaluate` may compute it once.

from collections import Counter

import matplotlib.pyplot as plt
import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline

import skbimod as sb

calls = Counter()  # only to show how often each step runs


class Rereference(sb.TrialTransformer):
    """Subtract the mean of some electrodes from all electrodes."""

    learns_nothing = True
    fnirs = None  # the fNIRS is left unchanged

    def __init__(self, eeg=("Cz",)):
        self.eeg = eeg

    def apply(self, signals, setting):
        """Return the trials with their new reference, and without its electrodes."""
        calls["Rereference"] += 1
        reference = signals.pick(setting).map(lambda data: data.mean(axis=1, keepdims=True))
        others = signals.pick([name for name in signals.ch_names if name not in setting])
        return others.replace(others.data - reference)


# %%
# A feature
# ---------
# ``prepare`` names the measures, and ``measure`` computes them for each trial and channel.


class LineLength(sb.ChannelFeatures):
    """The mean step between samples in a window, as a log ratio to the baseline."""

    modality = "eeg"
    learns_nothing = True

    def __init__(self, window=(0.5, 4.0), baseline=(-1.0, 0.0)):
        self.window = window
        self.baseline = baseline

    def prepare(self, signals):
        """Name the one measure."""
        return ["line length"]

    def measure(self, signals):
        """Return an array of shape (n_trials, n_channels, 1)."""
        calls["LineLength"] += 1
        task, rest = (
            span.map(lambda data: np.abs(np.diff(data)).mean(axis=2, keepdims=True))
            for span in (signals.crop(self.window), signals.baseline(self.baseline))
        )
        return np.log(task / rest)


# %%
# Check them
# ----------
# :func:`~skbimod.check_step` raises an error that lists whatever is wrong.

X, y = sb.datasets.simulate_trials(n_trials=80, n_eeg_channels=16, eeg_effect=2, random_state=0)
sb.check_step(Rereference(), X, y)
sb.check_step(LineLength(), X, y)

# %%
# Each runs once
# --------------
# ``cross_val_score`` repeats both steps in every fit of a nested search. ``evaluate`` returns the
# same scores from one call of each.

model = make_pipeline(Rereference(), sb.BandPass(eeg=(8, 30)), LineLength(), LogisticRegression())
search = GridSearchCV(model, {"logisticregression__C": [1, 100]}, cv=sb.GroupedKFold(3, by="run"))
outer = sb.GroupedKFold(4, by="run")

calls.clear()
print("cross_val_score:", cross_val_score(search, X, y, cv=outer), dict(calls))
calls.clear()
scores = sb.evaluate(search, X, y, cv=outer, progress=False).scores["accuracy"].to_numpy()
print("evaluate:       ", scores, dict(calls))
assert calls == {"Rereference": 1, "LineLength": 1}

features = LineLength().set_output(transform="pandas").fit_transform(model[:2].fit_transform(X))
difference = features.groupby(y).mean().diff().iloc[-1]
sb.viz.plot_scalp(difference, X, label="Difference between the classes (simulated)")
plt.show()
