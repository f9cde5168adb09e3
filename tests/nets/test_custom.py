import copy

import pytest
import torch
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

from skbimod import PairedNetClassifier


class Probe(torch.nn.Module):
    def __init__(self, eeg_shape=None, n_classes=2, channel=0):
        super().__init__()
        self.eeg_shape, self.channel = eeg_shape, channel
        self.linear = torch.nn.Linear(1, n_classes)

    def forward(self, eeg, fnirs):
        self.seen = eeg, fnirs
        return self.linear(eeg[:, [self.channel]].mean(dim=2))


def test_module_gets_sizes_and_standardised_input(cued):
    X, y = cued
    module = PairedNetClassifier(Probe, batch_size=100, max_epochs=1).fit(X.pick("eeg"), y).module_
    eeg, fnirs = module.seen
    assert module.eeg_shape == (3, 12)
    assert fnirs is None
    torch.testing.assert_close(eeg.mean(dim=(0, 2)), torch.zeros(3))
    torch.testing.assert_close(eeg.std(dim=(0, 2), correction=0), torch.ones(3))


def test_module_parameters_can_be_searched(cued):
    given = {"channel": 2}
    net = PairedNetClassifier(Probe, module_params=given, lr=0.1, max_epochs=15, random_state=0)
    search = GridSearchCV(net, {"module__channel": [1, 0]}, cv=2).fit(*cued)
    assert search.best_estimator_.get_params()["module__channel"] == 0
    assert clone(net.set_params(module__channel=1)).module_params == {"channel": 1}
    assert given == {"channel": 2}


def test_an_instance_is_copied_and_left_untouched(cued):
    module = Probe()
    before = copy.deepcopy(module.state_dict())
    net = PairedNetClassifier(module, lr=1e-3, max_steps=1).fit(*cued)
    torch.testing.assert_close(module.state_dict(), before, rtol=0, atol=0)
    moved = (net.module_.linear.weight - before["linear.weight"]).abs()
    torch.testing.assert_close(moved, torch.full((2, 1), 1e-3))  # Adam's first step is lr


def test_lazy_layers_read_their_own_sizes(cued):
    class Lazy(torch.nn.Sequential):
        def forward(self, eeg, fnirs):
            return super().forward(fnirs.flatten(1))

    net = PairedNetClassifier(Lazy(torch.nn.LazyLinear(2)), lr=0.05, max_epochs=10, random_state=0)
    assert net.fit(*cued).score(*cued) > 0.9


def test_a_module_with_one_input_gets_its_modality_and_braindecodes_sizes(cued):
    def eegnet(n_chans=None, n_outputs=None, n_times=None, sfreq=None, drop_prob=0.25):
        seen.update(sfreq=sfreq, drop_prob=drop_prob)
        return torch.nn.Sequential(
            torch.nn.Flatten(), torch.nn.Linear(n_chans * n_times, n_outputs)
        )

    seen = {}
    net = PairedNetClassifier(eegnet, modality="fnirs", lr=0.05, module__drop_prob=0.5)
    net = clone(net).set_params(max_epochs=5, random_state=0).fit(*cued)
    assert net.score(cued[0].pick("fnirs"), cued[1]) > 0.9
    assert seen == {"sfreq": 6, "drop_prob": 0.5}


def test_errors(cued):
    with pytest.raises(TypeError, match="Set modality="):
        PairedNetClassifier(torch.nn.Linear(12, 2)).fit(*cued)
    with pytest.raises(ValueError, match=r"here \(32, 2\); got \(32, 5\)"):
        PairedNetClassifier(Probe(n_classes=5)).fit(*cued)
    with pytest.raises(TypeError, match="module must be"):
        PairedNetClassifier("Probe").fit(*cued)
    with pytest.raises(ValueError, match="not an instance"):
        PairedNetClassifier(Probe(), module_params={"channel": 1}).fit(*cued)
