"""Cross-validated evaluation, the leakage audit and the verdict."""

from .._fingerprint import package_versions
from ._audit import LeakageAudit, LeakageWarning, audit_leakage
from ._evaluate import count_fits, evaluate
from ._inflation import grouped_permutation_test, measure_inflation
from ._result import Evaluation
from ._verdict import Verdict, judge

__all__ = [
    "Evaluation",
    "LeakageAudit",
    "LeakageWarning",
    "Verdict",
    "audit_leakage",
    "count_fits",
    "evaluate",
    "grouped_permutation_test",
    "judge",
    "measure_inflation",
    "package_versions",
]
