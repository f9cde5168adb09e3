import numpy as np
import pytest
import torch
from skorch.callbacks import Callback
from torch import nn
from torch.optim.optimizer import register_optimizer_step_post_hook

from skbimod import DenseClassifier
from skbimod._nets._fast_step import FastStep

X = np.random.default_rng(0).normal(size=(30, 5))
Y = np.arange(30) % 3


def network(sizes=(9,), **params):
    return DenseClassifier(sizes, max_epochs=3, batch_size=11, lr=0.02, random_state=0, **params)


@pytest.fixture
def fast_steps(monkeypatch):
    """A list that grows by one entry with each fast step."""
    calls, step = [], FastStep.__call__
    monkeypatch.setattr(FastStep, "__call__", lambda *args: calls.append(1) or step(*args))
    return calls


@pytest.mark.parametrize(("sizes", "n_classes"), [((), 3), ((9,), 2), ((9, 7), 4)])
@pytest.mark.parametrize(("alpha", "dropout"), [(0, 0), (0.7, 0), (0.7, 0.3)])
def test_equals_autograd_and_torchs_adam(sizes, n_classes, alpha, dropout, fast_steps):
    y = np.arange(30) % n_classes
    plain = network(sizes, alpha=alpha, dropout=dropout, optimizer__fused=False)

    plain.set_params(callbacks=[Callback()]).fit(X, y)
    assert not fast_steps
    fast = network(sizes, alpha=alpha, dropout=dropout).fit(X, y)
    assert len(fast_steps) == 9
    torch.testing.assert_close(fast.module_.state_dict(), plain.module_.state_dict())
    torch.testing.assert_close(*(net.optimizer_.state_dict()["state"] for net in (fast, plain)))
    assert fast.history[:, "train_loss"] == pytest.approx(plain.history[:, "train_loss"], rel=1e-5)


def test_the_plain_step_takes_over_where_the_fast_one_stopped(fast_steps):
    mixed = network().fit(X, Y).set_params(callbacks=[Callback()]).partial_fit(X, Y)
    assert len(fast_steps) == 9
    fast = network().fit(X, Y).partial_fit(X, Y)
    torch.testing.assert_close(mixed.module_.state_dict(), fast.module_.state_dict())


def test_it_needs_no_private_function(monkeypatch, fast_steps):
    expected = network().fit(X, Y).module_.state_dict()
    monkeypatch.delattr(torch, "_fused_adam_")
    torch.testing.assert_close(network().fit(X, Y).module_.state_dict(), expected)
    assert len(fast_steps) == 9


def nothing(*args):
    pass


CHANGES = {
    "forward hook": lambda net: net.module_.layers[0].register_forward_hook(nothing),
    "backward hook": lambda net: net.module_.layers[1].register_full_backward_hook(nothing),
    "gradient hook": lambda net: net.module_.layers[0].bias.register_hook(nothing),
    "global hook": lambda net: nn.modules.module.register_module_forward_pre_hook(nothing),
    "criterion hook": lambda net: net.criterion_.register_forward_hook(nothing),
    "optimiser hook": lambda net: net.optimizer_.register_step_pre_hook(nothing),
    "global optimiser hook": lambda net: register_optimizer_step_post_hook(nothing),
    "frozen": lambda net: net.module_.layers[0].requires_grad_(False),
    "new layer": lambda net: net.module_.layers.insert(1, nn.Tanh()),
    "decay": lambda net: net.set_params(optimizer__weight_decay=0.1),
    "smoothing": lambda net: net.set_params(criterion__label_smoothing=0.1),
    "class weight": lambda net: net.set_params(class_weight={0: 2}),
    "method": lambda net: setattr(net, "on_grad_computed", lambda *args, **kwargs: None),
}


@pytest.mark.parametrize("change", CHANGES)
def test_it_turns_itself_off(change, fast_steps):
    net = network().fit(X, Y)
    handle = CHANGES[change](net)
    try:
        assert net.partial_fit(X, Y).n_steps_ == 18
    finally:
        getattr(handle, "remove", nothing)()
    assert len(fast_steps) == 9
