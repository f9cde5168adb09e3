"""The former home of ``revealing_runs``."""

from typing import Any

from .. import _splitting


def revealing_runs(metadata: Any, labels: Any) -> Any:
    """Mark the rows whose run says something about their class."""
    return _splitting.revealing_runs(_splitting.Design.of(metadata, labels))
