"""Callbacks that let a long fit report its epochs and resume from its last one."""

import io
import json
import warnings
import zipfile
from functools import partial
from typing import IO, Any

import numpy as np
from skorch.callbacks import Callback

from .._running import RunningFit
from ._encoding import decode, encode
from ._loop import QuickHistory
from ._runtime import torch_generators

_VERSION = 1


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


class ReportEpochs(Callback):
    """Show each finished epoch on the progress bar of ``evaluate``."""

    def __init__(self, running: RunningFit) -> None:
        self.running = running

    def on_epoch_end(self, net: Any, **kwargs: Any) -> None:
        self.running.report(net._training.progress["epoch"], net._training.progress["n_epochs"])


class ResumeTraining(Callback):
    """Save all that the next epoch depends on, and restore it when the same fit starts again.

    The file is an ``.npz`` archive: the bytes of each tensor, and a JSON index of the rest.
    """

    def __init__(self, running: RunningFit) -> None:
        self.running = running

    def on_epoch_end(self, net: Any, **kwargs: Any) -> None:
        self.running.save(partial(self._write, net))

    def on_train_begin(self, net: Any, X: Any = None, y: Any = None, **kwargs: Any) -> None:
        if (state := self._read()) is None:
            return
        _set_state(net, state["net"])
        net.history = QuickHistory(net.history)
        for (_, callback), saved in zip(net.callbacks_, state["callbacks"], strict=True):
            _set_state(callback, saved)
        for name, parameter in net.get_all_learnable_params():
            parameter.requires_grad_(name not in state["frozen"])
        net._rng.bit_generator.state = state["rng"]
        net._split_seed, net._snapshots = state["split_seed"], state["snapshots"]
        net._training.progress = state["progress"]
        if net._draws_from_torch():
            generators = torch_generators(net._device)
            for generator, saved in zip(generators, state["torch"], strict=True):
                generator.set_state(saved)

    def _write(self, net: Any, file: IO[bytes]) -> None:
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
        index = json.dumps(encode(state, buffers)).encode()
        np.savez(file, *buffers, version=_VERSION, index=np.frombuffer(index, np.uint8))

    def _read(self) -> dict[str, Any] | None:
        if (data := self.running.load()) is None:
            return None
        try:
            with np.load(io.BytesIO(data), allow_pickle=False) as archive:
                if archive["version"] != _VERSION:
                    raise ValueError(f"it has version {archive['version']}")
                buffers = [archive[f"arr_{n}"] for n in range(len(archive.files) - 2)]
                return decode(json.loads(archive["index"].tobytes()), buffers)
        except (EOFError, KeyError, ValueError, zipfile.BadZipFile) as error:
            message = f"{self.running.path} cannot be read ({error}), so this fit starts again."
            warnings.warn(message, stacklevel=2)
            return None
