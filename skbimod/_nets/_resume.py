"""The callback that lets a long fit report its epochs and resume from its last one."""

from functools import partial
from typing import Any

import numpy as np
from skorch.callbacks import Callback

from .._running import RunningFit
from ._encoding import decode, encode
from ._loop import QuickHistory
from ._runtime import torch_generators


def _state_of(owner: Any) -> dict[str, Any]:
    """Return the fitted attributes, with a state dict for each module, optimiser or scheduler."""
    return {
        name: value.state_dict() if _is_component(value) else value
        for name, value in vars(owner).items()
        if name.endswith("_")
    }


def _is_component(value: Any) -> bool:
    return hasattr(value, "load_state_dict") and not isinstance(value, type)


def _set_state(owner: Any, state: dict[str, Any]) -> None:
    for name, value in state.items():
        if _is_component(getattr(owner, name, None)):
            getattr(owner, name).load_state_dict(value)
        else:
            setattr(owner, name, value)


def _encoded_state(net: Any) -> tuple[Any, list[np.ndarray]]:
    state = {
        "net": {name: value for name, value in _state_of(net).items() if name != "callbacks_"},
        "callbacks": [_state_of(callback) for _, callback in net.callbacks_],
        "frozen": [name for name, p in net.get_all_learnable_params() if not p.requires_grad],
        "rng": net._rng.bit_generator.state,
        "torch": [generator.get_state() for generator in torch_generators(net._device)],
        "split_seed": net._split_seed,
        "snapshots": net._snapshots,
        "progress": net._training.progress,
    }
    buffers: list[np.ndarray] = []
    return encode(state, buffers), buffers


class RecordEpochs(Callback):
    """Under ``evaluate``, show each epoch on the progress bar and save the state after it.

    The state is all that the next epoch depends on. It is restored when the same fit starts again.
    """

    def __init__(self, running: RunningFit) -> None:
        self.running = running

    def on_epoch_end(self, net: Any, **kwargs: Any) -> None:
        self.running.report(net._training.progress["epoch"], net._training.progress["n_epochs"])
        self.running.save(partial(_encoded_state, net))

    def on_train_begin(self, net: Any, X: Any = None, y: Any = None, **kwargs: Any) -> None:
        if (saved := self.running.load()) is None:
            return
        state = decode(*saved)
        _set_state(net, state["net"])
        net.history = QuickHistory(net.history)
        for (_, callback), attributes in zip(net.callbacks_, state["callbacks"], strict=True):
            _set_state(callback, attributes)
        for name, parameter in net.get_all_learnable_params():
            parameter.requires_grad_(name not in state["frozen"])
        net._rng.bit_generator.state = state["rng"]
        net._split_seed, net._snapshots = state["split_seed"], state["snapshots"]
        net._training.progress = state["progress"]
        if net._runs_user_code():
            generators = torch_generators(net._device)
            for generator, position in zip(generators, state["torch"], strict=True):
                generator.set_state(position)
