"""
Your own torch module on paired input
=====================================

:class:`~skbimod.PairedNetClassifier` turns a module with ``forward(eeg, fnirs)`` into a
scikit-learn classifier. The trials are simulated.
"""

# %%
# The module
# ----------
# Its constructor receives the shapes, (n_channels, n_times), and the number of classes.
# ``forward`` returns logits.

import matplotlib.pyplot as plt
import torch
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

from skbimod import BandPass, Baseline, Crop, GroupedKFold, PairedNetClassifier
from skbimod.datasets import simulate_trials


class PowerAndLevel(torch.nn.Module):
    """The log power of learned EEG sources, beside the mean of each fNIRS channel."""

    def __init__(self, eeg_shape, fnirs_shape, n_classes, n_sources=4):
        super().__init__()
        self.unmix = torch.nn.Linear(eeg_shape[0], n_sources, bias=False)
        self.classify = torch.nn.Linear(n_sources + fnirs_shape[0], n_classes)

    def forward(self, eeg, fnirs):
        """Take (n_trials, n_channels, n_times) of each modality, each at its own rate."""
        power = self.unmix(eeg.transpose(1, 2)).square().mean(dim=1).log()
        return self.classify(torch.cat([power, fnirs.mean(dim=2)], dim=1))


# %%
# Tune it with the steps before it
# --------------------------------
# The module's own arguments are ``module__name``. The last run is kept for the test.

X, y = simulate_trials(n_trials=120, n_eeg_channels=12, eeg_sfreq=100, random_state=0)
model = Pipeline(
    [
        ("baseline", Baseline(fnirs=(-1, 0))),
        ("filter", BandPass(eeg=(8, 30))),
        ("crop", Crop(eeg=(0.5, 4.5), fnirs=(3, 5))),
        ("net", PairedNetClassifier(PowerAndLevel, lr=0.02, max_epochs=25, random_state=0)),
    ]
)
search = GridSearchCV(model, {"net__module__n_sources": [2, 6]}, cv=GroupedKFold(3, by="run"))
test = (X.metadata["run"] == 4).to_numpy()
search.fit(X[~test], y[~test])
print(search.best_params_, f"held-out accuracy, simulated: {search.score(X[test], y[test]):.2f}")

history = search.best_estimator_["net"].history
_, ax = plt.subplots(figsize=(6, 3.5), layout="constrained")
ax.plot(history[:, "epoch"], history[:, "train_loss"])
ax.set(xlabel="Epoch", ylabel="Training loss", title="The chosen network (simulated)")
plt.show()
