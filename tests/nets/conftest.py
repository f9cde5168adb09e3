import numpy as np
import pytest
import torch

from skbimod import (
    BimodalCNNClassifier,
    DenseClassifier,
    PairedNetClassifier,
    PairedTrials,
    RecurrentCNNClassifier,
    UnimodalCNNClassifier,
)

SMALL = {"n_filters": 4, "dense_size": 16, "gru_size": 16}
CLIPS = {"conv_sizes": (2,), "dense_size": 16, "lstm_sizes": (16,), "lr": 5e-3, "dropout": 0.1}
NETWORKS = {
    "dense": lambda: DenseClassifier((32,), dropout=0.1, batch_size=32),
    "bimodal": lambda: BimodalCNNClassifier(**SMALL, lr=5e-3),
    "deep": lambda: BimodalCNNClassifier(
        **SMALL, lr=5e-3, deep=True, deep_filter_length=2, activation="leaky_relu"
    ),
    "unimodal": lambda: UnimodalCNNClassifier(n_filters=4, lr=5e-3, validation_fraction=0.2),
    "rcnn": lambda: RecurrentCNNClassifier(**CLIPS),
    "cnn": lambda: RecurrentCNNClassifier("cnn", **CLIPS),
    "rnn": lambda: RecurrentCNNClassifier("rnn", **CLIPS),
    "own": lambda: PairedNetClassifier(channel_means, lr=2e-2),
}


def channel_means(eeg_shape, fnirs_shape, n_classes):
    """A user's module, with layers that draw from torch's generator and need two rows."""

    class ChannelMeans(torch.nn.Sequential):
        def forward(self, eeg, fnirs):
            return super().forward(torch.cat([eeg.mean(dim=2), fnirs.mean(dim=2)], dim=1))

    size = eeg_shape[0] + fnirs_shape[0]
    return ChannelMeans(
        torch.nn.BatchNorm1d(size), torch.nn.Dropout(0.1), torch.nn.Linear(size, n_classes)
    )


@pytest.fixture(params=NETWORKS)
def net(request):
    """Each network, small and briefly trained."""
    return NETWORKS[request.param]().set_params(max_epochs=2, random_state=0)


@pytest.fixture(scope="session")
def small_networks():
    return NETWORKS


@pytest.fixture(scope="session")
def make_cued():
    """Make short trials in which each modality is shifted up or down by a cue of 0 or 1."""

    def make(eeg_cue, fnirs_cue, seed=0):
        rng = np.random.default_rng(seed)
        eeg, fnirs = rng.normal(size=(len(eeg_cue), 3, 12)), rng.normal(size=(len(eeg_cue), 2, 6))
        eeg[:, 0] += 3 * np.asarray(eeg_cue)[:, None]
        fnirs[:, 0] += 3 * np.asarray(fnirs_cue)[:, None]
        return PairedTrials.from_arrays(
            eeg * 1e-5,
            fnirs * 1e-6,
            eeg_sfreq=12,
            fnirs_sfreq=6,
            eeg_channels=["C3", "Cz", "C4"],
            fnirs_channels=["S1_D1 hbo", "S1_D1 hbr"],
            fnirs_positions=[[-0.04, 0.06, 0.1]] * 2,
        )

    return make


@pytest.fixture(scope="session")
def cued(make_cued):
    """65 trials, so that batches of 32 leave one over."""
    codes = np.arange(65) % 2
    return make_cued(codes, codes), np.array(["rest", "task"])[codes]
