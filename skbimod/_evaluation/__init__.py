"""Cross-validated evaluation and the leakage audit."""

from ._audit import LeakageAudit, LeakageWarning, audit_leakage
from ._evaluate import evaluate
from ._inflation import grouped_permutation_test, measure_inflation
from ._result import Evaluation

__all__ = [
    "Evaluation",
    "LeakageAudit",
    "LeakageWarning",
    "audit_leakage",
    "evaluate",
    "grouped_permutation_test",
    "measure_inflation",
]
