"""Controls that decode the labels from sources other than the brain's response."""

from ._answer import SourceAnswer, answer_sources
from ._audit import audit_sources, unchecked_controls

__all__ = ["SourceAnswer", "answer_sources", "audit_sources", "unchecked_controls"]
