"""Cross-validated evaluation, the leakage audit and the verdict."""

from .._running import package_versions
from ._audit import LeakageAudit, LeakageWarning, audit_leakage
from ._by_modality import evaluate_by_modality
from ._evaluate import evaluate
from ._inflation import measure_inflation
from ._parts import count_fits
from ._permutation import grouped_permutation_test, permutation_scores
from ._plan import Plan, SplitTrials, plan_evaluation
from ._precompute import precompute
from ._result import Caution, Evaluation, RunNote
from ._schedule import run_plans
from ._uncertainty import VARIANCE_FACTOR
from ._verdict import Verdict, judge, main_predictions, p_text

__all__ = [
    "VARIANCE_FACTOR",
    "Caution",
    "Evaluation",
    "LeakageAudit",
    "LeakageWarning",
    "Plan",
    "RunNote",
    "SplitTrials",
    "Verdict",
    "audit_leakage",
    "count_fits",
    "evaluate",
    "evaluate_by_modality",
    "grouped_permutation_test",
    "judge",
    "main_predictions",
    "measure_inflation",
    "p_text",
    "package_versions",
    "permutation_scores",
    "plan_evaluation",
    "precompute",
    "run_plans",
]
