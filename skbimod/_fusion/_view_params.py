"""The parameters of the estimators in a dict of views, as a search needs them."""

from collections.abc import Mapping
from typing import Any, Self

from sklearn.base import BaseEstimator

_PREFIX = "views__"


class WithViewParams(BaseEstimator):
    """Reaches into a dict of ``views`` as a pipeline reaches into its steps."""

    views: Any

    def _own_views(self) -> dict[str, Any]:
        return dict(self.views) if isinstance(self.views, Mapping) else {}

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the parameters.

        Parameters
        ----------
        deep : bool, default=True
            Include those of nested estimators. For a dict of views they are named
            ``views__<name>__<parameter>``.

        Returns
        -------
        dict
            The value of each parameter.
        """
        params = super().get_params(deep)
        for name, view in self._own_views().items() if deep else ():
            inner = view.get_params() if hasattr(view, "get_params") else {}
            params[f"{_PREFIX}{name}"] = view
            params |= {f"{_PREFIX}{name}__{key}": value for key, value in inner.items()}
        return params

    def set_params(self, **params: Any) -> Self:
        """Set parameters, including those within a dict of views.

        Parameters
        ----------
        **params : dict
            New values for any of the names that ``get_params`` lists.

        Returns
        -------
        self
            The estimator.
        """
        nested = {key: params.pop(key) for key in list(params) if key.startswith(_PREFIX)}
        super().set_params(**params)
        for key in sorted(nested, key=len):  # replace a view before setting its parameters
            self._set_in_view(key, nested[key])
        return self

    def _set_in_view(self, key: str, value: Any) -> None:
        for name, view in self._own_views().items():
            if key == f"{_PREFIX}{name}":
                self.views = self._own_views() | {name: value}
                return
            if key.startswith(start := f"{_PREFIX}{name}__"):
                view.set_params(**{key.removeprefix(start): value})
                return
        raise ValueError(
            f"Invalid parameter {key!r}: it names none of the estimators in a dict of `views`. "
            "The valid names are those of get_params()."
        )
