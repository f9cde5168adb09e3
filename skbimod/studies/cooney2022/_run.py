"""The stages of Cooney et al. (2022) under each protocol."""

from collections.abc import Mapping, Sequence
from typing import Any

from imblearn.pipeline import Pipeline
from numpy.typing import ArrayLike
from scipy.linalg import hadamard

from ... import Evaluation, PairedTrials
from .._study import Stage, modalities
from .._study_run import PROTOCOLS, StudyRun
from .._study_trials import StudyTrials
from .._task import FirstSplit
from ._method import STUDY, WINDOWS, make_search, param_grid, pipeline
from ._results import add_statistics

_SFREQ = 250
_FNIRS_DELAY = 1.5
# Each parameter's column of a Hadamard matrix, for a quick run. With these, the first two rows
# differ only in the bands, so both bands are tried on the plainest network, which learns fastest.
_COLUMNS = {
    "filter__eeg": 1,
    "filter__fnirs": 3,
    "crop__eeg": 2,
    "net__activation": 4,
    "net__deep": 6,
}


def run(
    X: PairedTrials,
    y: ArrayLike,
    *,
    protocols: Sequence[str] = PROTOCOLS,
    quick: bool = False,
    search: str = "grid",
    params: Mapping[str, Any] | None = None,
    device: str | None = None,
    dry_run: bool = False,
    random_state: int = 0,
    **options: Any,
) -> Evaluation:
    """Run the study: a five-by-five nested search for each subject, task and modality.

    The metadata columns ``task`` and ``speech`` (overt or imagined) say which trials are decoded
    together. ``speech``, ``stimulus`` and ``word_type`` are the factors of the paper's tests.

    Parameters
    ----------
    X : PairedTrials
        The trials, of one subject or many.
    y : array-like of shape (n_trials,)
        Their labels.
    protocols : sequence of {"paper", "strict"}, default=("paper", "strict")
        The protocols to run.
    quick : bool, default=False
        Shrink the work, but leave out no stage. The notes say what was shrunk.
    search : {"grid", "random", "halving"}, default="grid"
        The kind of :func:`search`. It leaves out any parameter that ``params`` sets.
    params : dict, optional
        Changes to :func:`pipeline`, under the names of its ``set_params``. The notes name them.
    device : str, optional
        Where the networks are trained, such as ``"cuda"``. The default is the CPU.
    dry_run : bool, default=False
        Only time a few steps. The result then has no scores, and its table ``"estimate"`` and its
        last note give the number of fits, the time and the memory of the whole run.
    random_state : int, default=0
        Seeds the splits and the networks.
    **options : dict
        ``n_jobs``, ``checkpoint`` and ``progress``, as in :func:`skbimod.evaluate`.

    Returns
    -------
    Evaluation
        Its ``tables`` hold every candidate's inner score and the paper's statistics.

    Examples
    --------
    >>> from skbimod.datasets import simulate_trials
    >>> from skbimod.studies import cooney2022
    >>> X, y = simulate_trials("cooney2022", n_trials=32, n_eeg_channels=8, random_state=0)
    >>> result = cooney2022.run(X.pick("eeg"), y, protocols=["paper"], quick=True, progress=False)
    >>> result.tables["inner accuracy by setting"]["setting"].unique().tolist()
    ['EEG band', 'window', 'activation']
    """
    trials = StudyTrials(STUDY, X, y, quick)
    if quick:
        _shrink(trials)
    trials.drop_partial_channels()
    study = StudyRun(trials, protocols, params, device, **options)
    candidates = _candidates(study, random_state)
    for task in trials.tasks():
        for protocol in study.distinct_protocols(task):
            splitters = task.splitters(protocol, 5, 5, shuffle=True, random_state=random_state)
            # A quick run keeps one fold of each loop, so a network has as many trials as usual.
            outer, inner = map(FirstSplit, splitters) if quick else splitters
            searches = {
                (modality, "CNN"): make_search(model, grid, search, inner, random_state)
                for modality, (model, grid) in candidates.items()
            }
            study.stages.append(Stage("nested search", task, protocol, searches, outer))
    return study.finish(add_statistics, dry_run=dry_run)


def _candidates(study: StudyRun, seed: int) -> dict[str, tuple[Pipeline, Any]]:
    """Return each modality's pipeline and grid, fitted to what the trials hold."""
    trials = study.trials
    sfreq = min(_SFREQ, trials.X.eeg.sfreq) if trials.X.eeg else _SFREQ
    if sfreq != _SFREQ:
        study.notes.append(f"The networks read both signals at {sfreq:g} Hz, the rate of the EEG.")
    windows, delay = _windows_and_delay(trials)
    changes = {
        "crop__eeg": windows[0],
        "crop__fnirs_delay": delay,
        **{f"baseline__{name}": trials.baseline(name, (-0.5, 0)) for name in ("eeg", "fnirs")},
    }
    candidates: dict[str, tuple[Pipeline, Any]] = {}
    for modality in modalities(trials.X):
        model = study.configure(pipeline(modality, sfreq=sfreq, random_state=seed), changes)
        grid: Any = study.fix(param_grid(modality) | {"crop__eeg": windows})
        if trials.quick:
            grid = _quick_grid(grid, analysed=not candidates)
        candidates[modality] = model, grid
    return candidates


def _windows_and_delay(trials: StudyTrials) -> tuple[list[tuple[float, float]], float]:
    """Return the paper's windows that the trials hold, and the fNIRS delay that they allow."""
    signals = trials.X.signals
    start = max(part.tmin for part in signals.values())
    stop = min(part.tstop for part in signals.values())
    windows = [(a, b) for a, b in WINDOWS if a > start - 1e-3 and b < stop + 1e-3]
    windows = windows or [(max(start, 0), min(max(start, 0) + 0.8, stop))]
    delay = _FNIRS_DELAY
    if "fnirs" in signals:
        delay = max(0, min(delay, round(signals["fnirs"].tstop - windows[-1][1], 3)))
    if (windows, delay) != (list(WINDOWS), _FNIRS_DELAY):
        trials.notes.append(
            f"The trials allow {len(windows)} of the paper's 3 windows, and an fNIRS delay of "
            f"{delay:g} s."
        )
    return windows, delay


def _shrink(trials: StudyTrials) -> None:
    """Keep the tasks of two stimuli, which still cross stimulus with word type."""
    trials.keep_first("stimulus", 2)
    if len(trials.X.modalities) == 2:
        trials.notes.append(
            "After so little training the bimodal network can trail the unimodal ones, so a quick "
            "run cannot show that fNIRS does harm."
        )


def _quick_grid(full: dict[str, list], *, analysed: bool) -> list[dict[str, list]]:
    """Keep a few candidates, made of two values of each parameter.

    If the search is ``analysed`` later, they form an orthogonal array: any two parameters meet
    equally often in all four combinations, so no setting is tied to another. Otherwise only the
    band is searched.
    """
    varied = [name for name in full if analysed or name.startswith("filter__")]
    first = {name: values[:1] for name, values in full.items()}
    # The lowest two bands, but the first and the last window, as neighbouring windows overlap.
    second = {name: values[:2][-1:] for name, values in full.items()}
    second["crop__eeg"] = full["crop__eeg"][-1:]
    candidates: list[dict[str, list]] = []
    for row in hadamard(8):
        candidate = first | {name: second[name] for name in varied if row[_COLUMNS[name]] < 0}
        if candidate not in candidates:
            candidates.append(candidate)
    return candidates
