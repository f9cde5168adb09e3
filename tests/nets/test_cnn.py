import numpy as np
import pytest
import torch
from imblearn.pipeline import make_pipeline

from skbimod import BimodalCNNClassifier, PairedSMOTE, PairedTrials, UnimodalCNNClassifier
from skbimod._nets._cooney import BatchNorm, SingleStepGRU, TemporalSpatialConv


def assert_same_function(layer, reference, x):
    """Compare the outputs, and the gradients of the input and of every parameter."""
    generator = torch.Generator().manual_seed(0)
    for parameter in layer.parameters():
        parameter.detach().normal_(std=0.3, generator=generator)
    x = x.normal_(generator=generator).requires_grad_()
    results = [
        (
            out,
            torch.autograd.grad(out.sin().sum(), [x, *layer.parameters()], materialize_grads=True),
        )
        for out in (layer(x), reference(x))
    ]
    torch.testing.assert_close(*results)


@pytest.mark.parametrize("n_channels", [1, 6])
@pytest.mark.parametrize("centred", [False, True])
def test_fused_convolution_equals_the_two_steps(n_channels, centred):
    fused = TemporalSpatialConv(n_channels, 4, 5, centred=centred)
    block = torch.nn.Sequential(fused, *[BatchNorm(4)] * centred).double()

    def two_steps(x):
        return block[1:](fused.spatial(fused.temporal(x[:, None]))[:, :, 0])

    assert_same_function(block, two_steps, torch.empty(3, n_channels, 20, dtype=torch.float64))


def test_single_step_gru_equals_torch():
    layer = SingleStepGRU(6, 4).double()
    assert_same_function(layer, layer.cell, torch.empty(3, 6, dtype=torch.float64))


def test_batch_norm_forgets_its_start_at_once():
    layer, x = BatchNorm(2), torch.linspace(5, 6, 400).reshape(4, 2, 50)
    torch.testing.assert_close(layer(x), layer.eval()(x), atol=0.01, rtol=0)


@pytest.mark.parametrize(("deep", "count"), [(False, 8_909_644), (True, 4_641_724)])
def test_parameter_counts_are_those_of_the_authors_network(deep, count):
    eeg, fnirs = np.zeros((4, 64, 200)), np.zeros((4, 16, 200))
    X = PairedTrials.from_arrays(eeg, fnirs, eeg_sfreq=250, fnirs_sfreq=250)
    module = BimodalCNNClassifier(deep=deep, max_steps=1).fit(X, [1, 2, 3, 4]).module_
    assert sum(parameter.numel() for parameter in module.parameters()) == count


@pytest.mark.parametrize("smote", [False, True])
def test_xor_of_the_modalities_needs_both(small_networks, make_cued, smote):
    rng = np.random.default_rng(0)
    # The training classes are unequal, so that there is something to oversample.
    y = np.concatenate([rng.random(240) < 0.3, np.arange(400) % 2]).astype(int)
    eeg_cue = rng.integers(2, size=len(y))
    X = make_cued(eeg_cue, eeg_cue ^ y)

    def score(net):
        net.set_params(max_epochs=20, lr=5e-3, random_state=0)
        model = make_pipeline(*[PairedSMOTE(random_state=0)] * smote, net)
        return model.fit(X[:240], y[:240]).score(X[240:], y[240:])

    assert score(small_networks["bimodal"]()) > 0.85
    assert score(small_networks["dense"]()) > 0.85
    inside = {"validation_fraction": 0.2, "sampler": PairedSMOTE() if smote else None}
    assert score(small_networks["bimodal"]().set_params(**inside)) > 0.85
    for modality in ("eeg", "fnirs"):
        assert abs(score(UnimodalCNNClassifier(modality, n_filters=4)) - 0.5) < 0.08


def test_unimodal_network_ignores_the_other_modality(cued):
    X, y = cued
    net = UnimodalCNNClassifier("fnirs", max_epochs=2, sampler=PairedSMOTE(), random_state=0)
    both = net.fit(X[:-10], y[:-10]).predict_proba(X.pick("fnirs"))
    np.testing.assert_array_equal(net.fit(X[:-10].pick("fnirs"), y[:-10]).predict_proba(X), both)


@pytest.mark.parametrize(
    ("net", "message"),
    [
        (
            BimodalCNNClassifier(deep=True),
            "EEG trials have 12 samples, and the convolutions need 24",
        ),
        (BimodalCNNClassifier(activation="relu"), "activation must be one of 'elu'"),
        (UnimodalCNNClassifier("meg"), "modality must be one of"),
        (UnimodalCNNClassifier(validation_fraction=1), "validation_fraction"),
    ],
)
def test_errors(cued, net, message):
    with pytest.raises(ValueError, match=message):
        net.fit(*cued)


def test_bimodal_network_needs_both_modalities(cued):
    with pytest.raises(ValueError, match="no fNIRS"):
        BimodalCNNClassifier().fit(cued[0].pick("eeg"), cued[1])
