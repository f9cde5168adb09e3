"""Apply the user's parameters to a study, run its stages and join their results."""

import difflib
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from .. import Evaluation, LeakageAudit
from .._evaluation import Plan, plan_evaluation, run_plans
from ._estimate import Estimate, estimate
from ._study import Stage
from ._study_trials import StudyTrials
from ._task import Task

PROTOCOLS = ("paper", "strict")
_LONG_RUN = 3600  # seconds


def _set_if_taken(model: Any, name: str, value: Any) -> bool:
    """Set a parameter, and return whether this pipeline has it."""
    try:
        model.set_params(**{name: value})
    except ValueError:
        return False
    return True


def only_tables(tables: Mapping[str, pd.DataFrame]) -> Evaluation:
    """Return an evaluation that has these tables and no scores."""
    scores = pd.DataFrame(columns=["protocol", "subject", "n_test", "accuracy", "simulated"])
    audit = LeakageAudit(pd.DataFrame(columns=["kind", "protocol"]))
    return Evaluation(scores, pd.DataFrame(), pd.DataFrame(), audit, dict(tables))


class StudyRun:
    """One run of a study. The keywords are those of the study's ``run``."""

    def __init__(
        self,
        trials: StudyTrials,
        protocols: Sequence[str],
        params: Mapping[str, Any] | None,
        device: str | None,
        *,
        n_jobs: int | None = None,
        checkpoint: Any = None,
        progress: bool = True,
        **options: Any,
    ) -> None:
        protocols = [protocols] if isinstance(protocols, str) else list(protocols)
        if not protocols or not set(protocols) <= set(PROTOCOLS):
            raise ValueError(f"protocols must be 'paper', 'strict' or both; got {protocols!r}.")
        self.trials, self.notes = trials, trials.notes
        self.protocols = [protocol for protocol in PROTOCOLS if protocol in protocols]
        self.params = {**({"net__device": device} if device else {}), **(params or {})}
        if self.params:
            changes = ", ".join(f"{name}={value!r}" for name, value in self.params.items())
            self.notes.append(f"Parameters changed from the study's own: {changes}.")
        self.stages: list[Stage] = []
        self._n_jobs, self._checkpoint, self._progress = n_jobs, checkpoint, progress
        self._options = options
        self._unused, self._known = set(self.params), set[str]()
        self._one_split: list[dict[str, Any]] = []

    def configure(self, model: Any, changes: Mapping[str, Any]) -> Any:
        """Set a quick run's, the study's and the user's changes, as far as a pipeline has them."""
        quick = self.trials.quick
        for name, value in {**(quick.net if quick else {}), **changes}.items():
            _set_if_taken(model, name, value)
        self._unused -= {n for n, value in self.params.items() if _set_if_taken(model, n, value)}
        self._known |= set(model.get_params())
        return model

    def fix(self, grid: Mapping[str, list]) -> dict[str, list]:
        """Leave a search only the user's value of each parameter that the user has set."""
        for name in grid:
            step, _, parameter = name.partition("__")
            if step in self.params and not hasattr(self.params[step], parameter):
                raise ValueError(
                    f"This study searches {name!r}, so its step {step!r} cannot be replaced by "
                    f"{self.params[step]!r}. To stop that search, give {name!r} a value."
                )
        return {n: [self.params[n]] if n in self.params else values for n, values in grid.items()}

    def distinct_protocols(self, task: Task) -> list[str]:
        """List the protocols to run, for a paper whose own split keeps trials whole."""
        if len(self.protocols) == 1 or task.strict_unit != "trial":
            return self.protocols
        self._one_split.append(task.labels)
        self.notes.append(
            "The paper's split already keeps trials whole, and these trials have neither blocks "
            "nor three runs to hold out. The two protocols therefore share one evaluation."
        )
        return ["paper"]

    def finish(self, analyse: Callable[[Evaluation], None], *, dry_run: bool) -> Evaluation:
        """Run the stages and add the statistics; in a dry run, only estimate the cost."""
        later = [following for stage in self.stages for following in stage.then(None)]
        self._check_params()  # only now have all pipelines been built
        if dry_run and self._checkpoint is not None and not Path(self._checkpoint).exists():
            self._checkpoint = None
        plans = [self._plan(stage) for stage in self.stages]
        if dry_run:
            cost = self._estimate(plans, later)
            return replace(only_tables({"estimate": cost.table}), notes=[*self.notes, str(cost)])
        if not self.trials.quick or set(self.params) - {"net__device"}:
            self._announce(self._estimate(plans, later))
        result = self._join(self._run(self.stages, plans))
        analyse(result)
        if len(left_out := self.trials.left_out()):
            result.tables["trials left out"] = left_out
        return result

    def _check_params(self) -> None:
        for name in sorted(self._unused):
            close = difflib.get_close_matches(name, self._known) or sorted(
                known for known in self._known if known.endswith(f"__{name}")
            )
            advice = f"Did you mean {' or '.join(map(repr, close))}?" if close else ""
            raise ValueError(
                f"No pipeline of this study has the parameter {name!r}. "
                f"{advice or 'The names are those of pipeline().get_params().'}"
            )

    def _plan(self, stage: Stage) -> Plan:
        return plan_evaluation(
            stage.decoders, stage.task.X, stage.task.y, cv=stage.cv, pooled=stage.pooled,
            protocol=stage.protocol, collect=stage.collect, checkpoint=self._checkpoint,
            **self._options,
        )  # fmt: skip

    def _estimate(self, plans: Sequence[Plan], later: Sequence[Stage]) -> Estimate:
        fits = [plan.fits_left() for plan in [*plans, *map(self._plan, later)]]
        return estimate([*self.stages, *later], fits, self._n_jobs)

    def _announce(self, cost: Estimate) -> None:
        if cost.seconds > _LONG_RUN:
            resumes = "If it is interrupted, the same command resumes it. "
            print(
                f"This run will take over an hour. {cost} "
                f"{resumes if self._checkpoint else 'Pass checkpoint= to be able to resume it.'}",
                file=sys.stderr,
            )
        elif self._progress:
            print(cost, file=sys.stderr)

    def _run(self, stages: Sequence[Stage], plans: Sequence[Plan]) -> list[tuple[str, Evaluation]]:
        """Run these stages together, then those that depend on them. Label results by protocol."""
        for stage, plan in zip(stages, plans, strict=True):
            # The paper's leaks are expected, and so are shared subjects where a study pools them.
            if stage.protocol == "strict" and set(plan.audit.kinds) - {"subject"}:
                plan.warn_of_leaks()
        results = run_plans(plans, n_jobs=self._n_jobs, progress=self._progress)
        parts, later = [], []
        for stage, result in zip(stages, results, strict=True):
            part = stage.report(result).assign(**stage.task.labels)
            parts.append((stage.protocol, part))
            if stage.task.labels in self._one_split:
                parts.append(("strict", part.assign(protocol="strict")))
            later += stage.then(result)
        return parts + (self._run(later, [self._plan(stage) for stage in later]) if later else [])

    def _join(self, parts: Iterable[tuple[str, Evaluation]]) -> Evaluation:
        """Join the results, the paper's first. Rows count the trials as they were given."""
        ordered = sorted(parts, key=lambda part: PROTOCOLS.index(part[0]))
        joined = Evaluation.concatenate(result for _, result in ordered)
        rows = self.trials.given.get_indexer(joined.predictions["trial"])
        notes = list(dict.fromkeys([*self.notes, *joined.notes]))
        return replace(joined, predictions=joined.predictions.assign(row=rows), notes=notes)
