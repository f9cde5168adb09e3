"""One cross-validation within a study."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from .. import Evaluation
from ._task import Task


def _unchanged(result: Evaluation) -> Evaluation:
    return result


def _no_stages(result: Evaluation | None) -> list["Stage"]:
    return []


@dataclass(eq=False)
class Stage:
    """The arguments of one call of ``evaluate``, and what to do with its result.

    A study lists its stages before it runs any. That lets them share the workers, and lets a dry
    run count and time them.
    """

    name: str
    task: Task
    protocol: str
    decoders: Mapping[tuple[str, str], Any]  # by modality and name
    cv: Any
    pooled: bool = False
    collect: Callable | None = None
    # Returns the part of the result that the study reports.
    report: Callable[[Evaluation], Evaluation] = _unchanged
    # Returns the stages that depend on the result. Given None, it returns stages of equal cost.
    then: Callable[[Evaluation | None], list["Stage"]] = _no_stages
