"""Saving and loading a network."""

import copy
import json
import os
import warnings
from pathlib import Path
from typing import Any

import torch
from skorch.history import History

from ._adam import FusedAdam, load_optimizer_state
from ._batches import Standardizer
from ._encoding import decode, encode
from ._loop import Training, TrainingLoop
from ._runtime import CPU

_VERSION = 1
# What a network learns from its input, besides the weights.
_LEARNED = ("_classes", "_split_seed", "_flattens", "_grid", "n_features_in_", "feature_names_in_")
# These change what weights compute without changing their shapes, so torch cannot check them.
_CHOICES = ("activation", "architecture", "modality")


def _write_weights(weights: Any, header: str, file: Any, use_safetensors: bool) -> None:
    if use_safetensors:
        from safetensors.torch import save

        data = save(weights, {"skbimod": header})
        write = Path(file).write_bytes if isinstance(file, str | os.PathLike) else file.write
        write(data)
    else:
        # As an attribute, the header leaves the file a state dict that the bare module can load.
        weights.skbimod = header
        torch.save(weights, file)


def _read_weights(file: Any, use_safetensors: bool) -> tuple[dict, str | None]:
    if not use_safetensors:
        weights = torch.load(file, map_location=CPU, weights_only=True)
        return weights, getattr(weights, "skbimod", None)
    from safetensors.torch import load

    data = Path(file).read_bytes() if isinstance(file, str | os.PathLike) else file.read()
    index = json.loads(data[8 : 8 + int.from_bytes(data[:8], "little")])
    return load(data), index.get("__metadata__", {}).get("skbimod")


class StoredNetwork(TrainingLoop):
    """A network whose files hold its classes and scaling, and whose pickles need no GPU."""

    _split_seed = 0

    def save_params(
        self,
        f_params: Any = None,
        f_optimizer: Any = None,
        f_criterion: Any = None,
        f_history: Any = None,
        use_safetensors: bool = False,
        **kwargs: Any,
    ) -> None:
        """Save as skorch does. ``f_params`` also gets the classes, channels and scaling."""
        if file := kwargs.pop("f_module", None) or f_params:
            self.check_is_fitted()
            _write_weights(self.module_.state_dict(), self._describe(), file, use_safetensors)
        if any(others := (f_optimizer, f_criterion, f_history)) or kwargs:
            super().save_params(None, *others, use_safetensors, **kwargs)

    def load_params(
        self,
        f_params: Any = None,
        f_optimizer: Any = None,
        f_criterion: Any = None,
        f_history: Any = None,
        checkpoint: Any = None,
        use_safetensors: bool = False,
        **kwargs: Any,
    ) -> None:
        """Load as skorch does. ``f_params`` restores the whole network, so it needs no fit."""
        f_params = kwargs.pop("f_module", None) or f_params
        kwargs |= {"f_params": f_params, "f_optimizer": f_optimizer}
        kwargs |= {"f_criterion": f_criterion, "f_history": f_history}
        files = {name: file for name, file in kwargs.items() if file}
        if checkpoint is not None:
            if f_history is None and checkpoint.f_history is not None:
                self.history = History.from_file(checkpoint.f_history_)
            files = checkpoint.get_formatted_files(self) | files
        if file := files.pop("f_params", None):
            self._load_weights(*_read_weights(file, use_safetensors))
        if file := files.pop("f_optimizer", None):
            self.check_is_fitted()
            load_optimizer_state(self.optimizer_, torch.load(file, CPU, weights_only=True))
        if any(files.values()):
            super().load_params(use_safetensors=use_safetensors, **files)

    def __getstate__(self) -> dict[str, Any]:
        state = {name: value for name, value in vars(self).items() if name != "_training"}
        if self.initialized_ and self._device != CPU:
            twin = object.__new__(type(self))
            twin.__dict__.update(copy.deepcopy(state))
            twin._move(CPU)
            return twin.__dict__
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        if "_classes" in state:
            self._training = Training()
        if "module_" in state and isinstance(state["optimizer_"], FusedAdam):
            self._upgrade()

    def _upgrade(self) -> None:
        """Give a fitted network of version 0.1 the present components."""
        moments, self.init_context_ = self.optimizer_.state_dict(), "module"
        self.module_ = self.module_  # skorch registers a component when it is assigned
        self._initialize("criterion", "optimizer")
        load_optimizer_state(self.optimizer_, moments)
        self.callbacks_ = [(name, c.initialize()) for name, c in self.get_default_callbacks()] + [
            entry for entry in self.callbacks_ if entry[0] not in ("epoch_timer", "print_log")
        ]
        self._snapshots = vars(self).get("_snapshots", {})
        n_undone = len(self.history) - self.__dict__.pop("_n_epochs_trained", len(self.history))
        for row in [row for row in self.history if row.get("phase") == 1][::-1][:n_undone]:
            row["undone"] = True
        self.initialized_ = True

    def _move(self, device: torch.device) -> None:
        if device != self._device:
            components = [value for name, value in vars(self).items() if name.endswith("_")]
            for module in (item for item in components if isinstance(item, torch.nn.Module)):
                module.to(device)
            for item in components:
                if isinstance(item, torch.optim.Optimizer):
                    item.load_state_dict(item.state_dict())  # moves the state to the parameters
            self._device = device

    def _describe(self) -> str:
        """Return the header of a file of weights."""
        scaling = vars(self).get("_standardizer")
        header = {
            "version": _VERSION,
            "choices": {name: getattr(self, name) for name in _CHOICES if hasattr(self, name)},
            "learned": {name: vars(self)[name] for name in _LEARNED if name in vars(self)},
            "scaling": vars(scaling) if scaling else None,
            "n_steps": self.n_steps_,
        }
        return json.dumps(encode(header, []))

    def _load_weights(self, weights: dict, text: str | None) -> None:
        if text is None:
            problem = "These weights were saved without the classes and the scaling of the input"
            if not self.initialized_:
                raise ValueError(f"{problem}. Fit the network on their training data, then load.")
            if vars(self).get("_standardizer"):
                warnings.warn(f"{problem}, so those of the last fit are used.", stacklevel=3)
            self.module_.load_state_dict(weights)
            return
        before = dict(vars(self))
        try:
            self._restore(decode(json.loads(text), []))
            self.module_.load_state_dict(weights)
        except BaseException:
            self.__dict__.clear()
            self.__dict__.update(before)
            raise
        self.module_.eval()

    def _restore(self, header: dict[str, Any]) -> None:
        """Take over what a header holds, and build the module if there is none of that size."""
        if header["version"] > _VERSION:
            raise ValueError("These weights were saved by a newer skbimod. Upgrade it.")
        for name, saved in header["choices"].items():
            if getattr(self, name, None) != saved:
                raise ValueError(f"These weights need a network with {name}={saved!r}. Set that.")
        sizes = self._sizes() if self.initialized_ and not self._outdated else None
        for name in _LEARNED:
            self.__dict__.pop(name, None)
        self.__dict__.update(header["learned"])
        self._standardizer = header["scaling"] and Standardizer.from_state(header["scaling"])
        if self._sizes() != sizes:
            self._check_params()
            self.initialize()
        self._split_seed, self.n_steps_ = header["learned"].get("_split_seed", 0), header["n_steps"]
        self._training.sets_scale = False  # LoadInitState loads at the start of a first fit

    def _sizes(self) -> tuple:
        scaling, learned = vars(self).get("_standardizer"), vars(self)
        shapes = scaling and scaling.shapes
        return len(self._classes), shapes, learned.get("n_features_in_"), learned.get("_grid")
