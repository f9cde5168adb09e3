"""Look inside composite estimators, without knowing their classes.

A composite declares its parts in ``get_parts``, or in the public attributes that scikit-learn's
own composites have.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.model_selection import ParameterGrid, check_cv

from .._trials import PairedTrials


def is_pipeline(estimator: Any) -> bool:
    """Tell whether the estimator is a chain of steps."""
    return hasattr(estimator, "steps") and hasattr(estimator, "named_steps")


def is_search(estimator: Any) -> bool:
    """Tell whether the estimator chooses among candidate parameters."""
    return hasattr(estimator, "param_grid") or hasattr(estimator, "param_distributions")


def last_step(estimator: Any) -> Any:
    """Return the step at the end of a pipeline; any other estimator is its own last step."""
    return last_step(estimator.steps[-1][1]) if is_pipeline(estimator) else estimator


def parts_of(estimator: Any, trials: PairedTrials) -> Iterator[Any]:
    """Yield the estimators to which a composite, other than a pipeline, passes its own input."""
    if hasattr(estimator, "get_parts"):
        with suppress(ValueError):  # bad parameters are for fit to report
            yield from estimator.get_parts(trials)
    elif is_search(estimator):
        for params in _settings(estimator):
            with suppress(ValueError):
                yield clone(estimator.estimator).set_params(**clone(params, safe=False))
    elif members := getattr(estimator, "transformer_list", getattr(estimator, "estimators", None)):
        yield from (member[1] if isinstance(member, tuple) else member for member in members)
    elif (
        wrapped := getattr(estimator, "estimator", getattr(estimator, "regressor", None))
    ) is not None:
        yield wrapped


def _settings(search: Any) -> Iterator[dict[str, Any]]:
    """Yield every candidate of a grid, or each listed value of a random search once."""
    if hasattr(search, "param_grid"):
        yield from ParameterGrid(search.param_grid)
        return
    spaces = search.param_distributions
    for space in [spaces] if isinstance(spaces, Mapping) else spaces:
        listed = {
            name: values
            for name, values in space.items()
            if isinstance(values, list | tuple | range | np.ndarray) and len(values)
        }
        first = {name: values[0] for name, values in listed.items()}
        yield first
        for name, values in listed.items():
            yield from (first | {name: value} for value in values[1:])


def _in_all_rounds(search: Any, n_candidates: int) -> int:
    """Add up the candidates of a halving search, which ends when they or its resource run out."""
    span: float = n_candidates
    limits = search.min_resources, search.max_resources
    if all(isinstance(limit, int) for limit in limits) and not search.aggressive_elimination:
        span = min(span, limits[1] // limits[0])
    n_rounds = 1 + math.floor(math.log(span, search.factor))
    return sum(math.ceil(n_candidates / search.factor**number) for number in range(n_rounds))


def count_fits(estimator: Any) -> int:
    """Count the fits of one outer fold without the data, so for some searches only roughly."""
    search = last_step(estimator)
    if not is_search(search):
        return 1
    if hasattr(search, "param_grid"):
        n_candidates = len(ParameterGrid(search.param_grid))
    else:
        sizes = (getattr(search, name, None) for name in ("n_iter", "n_candidates", "n_trials"))
        n_candidates = next((size for size in sizes if isinstance(size, int)), 1)
    if getattr(search, "factor", 1) > 1:
        n_candidates = _in_all_rounds(search, n_candidates)
    cv = getattr(search, "cv", None)
    try:
        n_splits = len(cv) if isinstance(cv, Sequence) else check_cv(cv).get_n_splits()
    except (TypeError, ValueError):  # the number depends on the data
        n_splits = check_cv().get_n_splits()
    return (n_candidates * n_splits + 1) * count_fits(search.estimator)
