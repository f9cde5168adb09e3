"""``evaluate``."""

from os import PathLike
from typing import Any

from numpy.typing import ArrayLike

from .._trials import PairedTrials
from ._fold import Collect
from ._plan import plan_evaluation
from ._result import Evaluation
from ._schedule import run_plans


def evaluate(
    estimators: Any,
    X: PairedTrials,
    y: ArrayLike,
    *,
    cv: Any = None,
    groups: ArrayLike | str | None = None,
    pooled: bool = False,
    protocol: str | None = None,
    scoring: Any = None,
    collect: Collect | None = None,
    checkpoint: str | PathLike | None = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> Evaluation:
    """Cross-validate estimators or searches on the same folds, for each subject or pooled.

    The scores are those of ``cross_validate``. But steps that learn nothing, such as filters and
    band power, run once instead of once per fit, and a split that leaks causes a
    :class:`LeakageWarning`.

    Parameters
    ----------
    estimators : estimator or dict
        One classifier or regressor, or a dict of several. A key is a name, a modality
        (``"eeg"``, ``"fnirs"``, ``"hybrid"``) or ``(modality, name)``. An estimator whose key
        names a modality receives only that modality. Any other is labelled with the modalities
        that its steps declare or its fitted models need.
    X : PairedTrials or mne.Epochs
        The trials.
    y : array-like of shape (n_trials,)
        Their labels, or the target of a regressor.
    cv : splitter, int or list of (train, test), optional
        A number means ``GroupedKFold(cv)``. The default holds out the largest unit that leaves
        every class in the training set: subjects if pooled, else runs, else blocks, else five
        stretches of time. It trains on no trial that overlaps a test trial.
    groups : array-like of shape (n_trials,) or str, optional
        The groups, or a metadata column, for a splitter that takes ``groups=``. Without
        ``cv``, these groups are held out in up to five folds.
    pooled : bool, default=False
        Split the trials of all subjects together. The column ``subject`` is then ``"pooled"``,
        and ``held_out_subject`` names who was tested.
    protocol : str, optional
        The value of the column ``protocol``. The default is ``"strict"``, or ``"leaky"`` if the
        audit finds anything.
    scoring : str, callable, list, tuple or dict, optional
        Further metrics, as in :func:`~sklearn.model_selection.cross_validate`. Each becomes a
        column of the scores, under its own name; a single callable is named ``score``.
        Classifiers always get their accuracy, and regressors get ``"r2"`` by default.
    collect : callable, optional
        ``collect(fitted, X_test, y_test)`` returns a dict of DataFrames for each fold. They are
        stacked in ``Evaluation.tables``. A name that ``evaluate`` uses itself, such as
        ``"scores"``, gets the prefix ``collected_``.
    checkpoint : path-like, optional
        A folder for the finished folds, the finished candidates of a search and the last epoch
        of a network. A rerun does only what is missing there. Work is reused only if the data, the
        splits, the estimator, the installed packages and your own Python files are unchanged, and
        the result's ``notes`` then say so. See :doc:`/performance`.
    n_jobs : int, optional
        The number of fits to run at once, each on one thread; -1 uses all cores. Workers that
        have no fold of their own share the candidates of a search. Any joblib backend works,
        including Dask.
    progress : bool, default=True
        Show the number of fits, and a progress bar with the current epoch of a network.

    Returns
    -------
    Evaluation
        The scores, held-out predictions, chosen parameters and audit.

    Examples
    --------
    >>> from skbimod import GroupedKFold, HybridClassifier, evaluate
    >>> from skbimod.datasets import simulate_trials
    >>> X, y = simulate_trials(n_subjects=2, n_trials=20, n_eeg_channels=8, random_state=0)
    >>> decoders = {name: HybridClassifier(name) for name in ("eeg", "fnirs")}
    >>> result = evaluate(decoders, X, y, cv=GroupedKFold(2), progress=False)
    >>> result.scores[["modality", "fold", "n_test"]].head(4)
      modality  fold  n_test
    0      eeg     0      10
    1      eeg     1      10
    2    fnirs     0      10
    3    fnirs     1      10
    """
    plan = plan_evaluation(
        estimators, X, y, cv=cv, groups=groups, pooled=pooled, protocol=protocol,
        scoring=scoring, collect=collect, checkpoint=checkpoint,
    )  # fmt: skip
    plan.warn_of_leaks()
    return run_plans([plan], n_jobs=n_jobs, progress=progress)[0]
