"""skorch's parameters and components, with the conventions of scikit-learn."""

import copy
import inspect
from contextlib import suppress
from typing import Any, Self

import torch
from sklearn.base import BaseEstimator
from skorch import NeuralNetClassifier
from skorch.setter import optimizer_setter

from ._checks import check_counts, check_range

# The options of skorch's constructor that are accepted, although no signature names them.
_OPTIONS = {"iterator_train", "iterator_valid", "predict_nonlinearity", "use_caching"}
_COMPONENTS = {"optimizer", "criterion", "callbacks", "iterator_train", "iterator_valid"}


def _equal(first: Any, second: Any) -> bool:
    with suppress(RuntimeError, ValueError):  # arrays have no single truth value
        return first is second or bool(first == second)
    return False


class SkorchEstimator(NeuralNetClassifier):
    """A skorch classifier whose constructor only stores its arguments.

    skorch's own constructor also creates fitted attributes. Its ``set_params``, on a fitted
    network, discards the weights at once if it concerns the module, and does not store the
    optimiser's arguments, so ``clone`` loses them.
    """

    __repr__ = BaseEstimator.__repr__

    # Defaults for skorch's options, and for the parameters that pickles of version 0.1 lack.
    optimizer: Any = torch.optim.Adam
    criterion: Any = torch.nn.CrossEntropyLoss
    train_split: Any = None
    class_weight: Any = None
    warm_start = initialized_ = False
    iterator_train = iterator_valid = torch.utils.data.DataLoader
    predict_nonlinearity: Any = "auto"
    use_caching = "auto"
    torch_load_kwargs = None

    init_context_: str | None
    _keywords: tuple[str, ...] = ()
    # The parameters that the module is built from, and those of them set since it was built.
    _module_params: tuple[str, ...] = ()
    _outdated: frozenset[str] = frozenset()

    def _store(self, arguments: dict[str, Any]) -> None:
        """Keep a constructor's arguments, which it passes as ``locals()``."""
        keywords = arguments["kwargs"]
        named = {key: value for key, value in arguments.items() if key not in ("self", "kwargs")}
        self.__dict__.update(named, **keywords, _keywords=tuple(keywords))

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the parameters; ``deep`` adds those of any parameter that is an estimator."""
        signature = inspect.signature(type(self)).parameters.values()
        names = [entry.name for entry in signature if entry.kind is not entry.VAR_KEYWORD]
        if len(names) < len(signature):
            names += [name for name in vars(self) if name[0] != "_" and name[-1] != "_"]
        params = {name: getattr(self, name) for name in names}
        for name, value in list(params.items()):
            if deep and isinstance(value, BaseEstimator):
                params |= {f"{name}__{key}": inner for key, inner in value.get_params().items()}
        return params

    def set_params(self, **params: Any) -> Self:
        """Set parameters, such as ``lr`` or ``optimizer__weight_decay``, and return the network.

        They apply to all further training. The module is rebuilt only when training starts.
        """
        for name in params.keys() - self.get_params().keys():
            if not isinstance(params.get(name.partition("__")[0]), BaseEstimator):
                self._check_keyword(name)
        for name in sorted(params):  # an estimator is set before its own parameters
            owner, _, inner = name.partition("__")
            unchanged = hasattr(self, name) and _equal(getattr(self, name), params[name])
            if self.initialized_ and owner in self._module_params and not unchanged:
                self._outdated |= {name}
            if inner and isinstance(getattr(self, owner, None), BaseEstimator):
                getattr(self, owner).set_params(**{inner: params[name]})
            elif not (self.initialized_ and name.startswith("optimizer__param_groups__")):
                self.__dict__[name] = params[name]  # skorch's __setattr__ refuses a torch module
        if self.initialized_:
            self._update_components(params)
        return self

    def initialize_criterion(self) -> Self:
        """Build ``criterion_``; an instance is copied, so that training leaves it as it is."""
        options = self.get_params_for("criterion")
        self.criterion_ = self.initialized_instance(copy.deepcopy(self.criterion), options)
        return self

    def _initialize(self, *components: str) -> None:
        """Call skorch's hook for each component, in the context that lets skorch register it."""
        for name in components:
            self.init_context_ = name
            getattr(self, f"initialize_{name}")()
        self.init_context_ = None

    def _update_components(self, params: dict[str, Any]) -> None:
        """Apply new parameters to the callbacks, criterion and optimiser, as skorch does."""
        owners = {name.partition("__")[0] for name in params}
        if owners & {"callbacks", "verbose", "train_split", "validation_fraction"}:
            self._initialize("callbacks")
        if "criterion" in owners:
            self._initialize("criterion", "optimizer")
        elif "optimizer" in params:
            self._initialize("optimizer")
        for name, value in params.items():
            if name != "lr" and not name.startswith("optimizer__"):
                continue
            if name.rpartition("__")[2] in self.optimizer_.param_groups[0]:
                optimizer_setter(self, name, value)
            else:
                self._initialize("optimizer")  # this refuses an argument that it does not know

    def _has_own_module(self) -> bool:
        """Say whether the module may be the user's, who passed it or wrote a subclass."""
        return "module" in self._module_params or not type(self).__module__.startswith(__package__)

    def _runs_user_code(self) -> bool:
        """Say whether training calls a module, hook, callback or loader that the user chose."""
        configured = any(name.startswith(("iterator_", "callbacks__")) for name in vars(self))
        return bool(self.callbacks) or configured or self._has_own_module()

    def _check_keyword(self, name: str) -> None:
        owner, _, inner = name.partition("__")
        components = _COMPONENTS | ({"module"} & set(self._module_params))
        if not (owner in components if inner else name in _OPTIONS):
            raise ValueError(
                f"Invalid parameter {name!r} for {type(self).__name__}. Use a parameter of its "
                f"constructor, or one that starts with {'__, '.join(sorted(components))}__."
            )

    def _check_params(self) -> None:
        for name in self._keywords:
            self._check_keyword(name)
        if getattr(self, "iterator_valid__shuffle", False):
            raise ValueError("iterator_valid__shuffle would shuffle the predictions. Remove it.")
        if self.batch_size != -1:  # as in skorch, this means all the trials
            check_counts(self, "batch_size")
        check_counts(self, "max_epochs")
        check_counts(self, "max_steps", "n_threads", optional=True)
        check_range(self, "lr", zero=False)
