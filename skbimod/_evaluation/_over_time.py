"""``decode_over_time``."""

import math
import warnings
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from joblib import effective_n_jobs
from numpy.typing import ArrayLike
from scipy import signal
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.utils import gen_even_slices
from sklearn.utils.parallel import Parallel, delayed

from .._features import ChannelFeatures, FNIRSWindowMean
from .._fusion import (
    HybridClassifier,
    Relabelling,
    RidgeLDA,
    available_views,
    built_in_views,
    is_linear_in_labels,
    own_views,
    view_entries,
)
from .._running import single_threaded
from .._splitting import Design, PermutationFolds, permutation_p
from .._trials import (
    MODALITIES,
    NAMES,
    PairedTrials,
    Signals,
    check_labels,
    check_trials,
    listing,
    memoized,
    onset_of,
    own_random_state,
    recorded_channels,
    sliding_windows,
)
from ..stats import check_count, information_transfer_rate
from ._decoders import Decoder
from ._parts import last_step
from ._permutation import held_out_codes, with_blocks
from ._plan import SplitTrials, plan_evaluation
from ._uncertainty import VARIANCE_FACTOR

_WINDOWS_PER_TRIAL = 4  # without overlap, after the onset: few enough for each to hold a rhythm
_N_STEPS = 20  # enough for a curve; windows that overlap by more than half would add little
_N_PERMUTATIONS = 199
_ROUND_SECONDS = np.outer(10.0 ** np.arange(-3, 4), [1, 2, 5]).ravel().round(3)
_SPECTRUM = (4, 45)  # Hz: the range of the built-in rhythms

Spans = tuple[tuple[str, float], ...]  # each modality that a decision reads, and its window's end
Predictor = Callable[[Spans], np.ndarray]  # codes of shape (n_labellings, n_trials)


class _Amplitude(FNIRSWindowMean):
    """The mean EEG in each third of a window. A filter would need the samples around it."""

    modality = "eeg"


class _Spectrum(ChannelFeatures):
    """The logarithm of the power at each frequency that a window resolves."""

    modality = "eeg"
    learns_nothing = True

    def prepare(self, signals: Signals) -> list[str]:
        frequencies = np.fft.rfftfreq(signals.shape[2], 1 / signals.sfreq)
        self.bins_ = np.flatnonzero(frequencies == frequencies.clip(*_SPECTRUM))
        return [f"{frequency:g} Hz" for frequency in frequencies[self.bins_]]

    def measure(self, signals: Signals) -> np.ndarray:
        power = signals.map(
            lambda data: signal.periodogram(data, window="hann")[1][..., self.bins_]
        )
        return np.log(power.clip(np.finfo(power.dtype).tiny))


def _for_windows(estimator: Any, window: PairedTrials) -> Any:
    """Give a ``HybridClassifier`` the views that suit a window at any time of the trial."""
    last = last_step(estimator)
    if not isinstance(last, HybridClassifier) or last.views is None:
        return estimator
    evoked = [name for name, view in built_in_views().items() if view.kind == "evoked"]
    views: dict[str, Any] = {}
    for name, view in view_entries(last.views):
        if view == "auto":  # the decoder leaves out the views of an absent modality
            views["haemodynamic"] = "haemodynamic"
            if window.eeg is None or "wideband" in available_views(window, last.eeg_band):
                views |= {
                    "wideband": "wideband",
                    "spectrum": make_pipeline(_Spectrum(), RidgeLDA()),
                }
        if view in ("auto", *evoked):
            views["amplitude"] = make_pipeline(_Amplitude(), RidgeLDA())
        else:
            views[name] = view
    estimator = clone(estimator)
    last_step(estimator).set_params(views=views)
    return estimator


def _rounded(seconds: float) -> float:
    return float(_ROUND_SECONDS[np.abs(np.log(_ROUND_SECONDS / seconds)).argmin()])


def _window_ends(
    X: PairedTrials, length: float | None, step: float | None
) -> tuple[float, dict[str, np.ndarray]]:
    """Return the length of the windows and, for each modality, the times at which they end."""
    if "window" in X.metadata:
        raise ValueError("X holds sliding windows. Pass the whole trials that they were cut from.")
    if not all(0 < seconds < np.inf for seconds in (length, step) if seconds is not None):
        raise ValueError(f"length and step must be positive seconds; got {length} and {step}.")
    parts = X.signals.values()
    if length is None:
        shortest = min(part.tstop - onset_of(part) for part in parts)
        length = max(_rounded(shortest / _WINDOWS_PER_TRIAL), *(1 / part.sfreq for part in parts))
    if step is None:
        span = max(part.tstop for part in parts) - min(part.tmin for part in parts)
        step = float(np.clip(_rounded(span / _N_STEPS), length / 2, length))
    ends = {}
    for name, part in X.signals.items():
        # Multiples of the step, which the modalities share. A trial's end is rounded to a sample.
        first, last = (part.tmin + length) / step, (part.tstop + 0.5 / part.sfreq) / step
        ends[name] = (step * np.arange(math.ceil(first - 1e-6), math.floor(last) + 1.0)).round(9)
        if not len(ends[name]):
            raise ValueError(
                f"No window of {length:g} s ends at a multiple of {step:g} s within the "
                f"{NAMES[name]} trials, which run from {part.tmin:.3g} to {part.tstop:.3g} s. "
                "Use a shorter `length` or `step`."
            )
    return length, ends


class _Course:
    """One subject's trials, folds and labellings, to be decoded window by window."""

    def __init__(self, subject: SplitTrials, length: float, n_permutations: int, rng: Any) -> None:
        self.name, self.y, self.splits = subject.name, subject.y, subject.splits
        self.length = length
        self.design = Design.of(subject.trials.metadata, subject.y, subject.splits)
        self.trials = with_blocks(recorded_channels(subject.trials), self.design)
        self.codes = self.design.permuted(n_permutations, rng)
        self.smallest_p = max(self.design.smallest_p(), 1 / len(self.codes))
        weights = self.design.weights(self.codes[:1], np.ones(self.codes.shape[1], dtype=bool))
        self.chance = round(weights[0] @ self.design.chance(), 9)

    def window(self, spans: Spans) -> PairedTrials:
        """Cut one window from each trial, and remove what follows, which a baseline could read."""
        signals, trials = {}, self.trials
        # Every window needs all the trials, also those that run on into another class.
        metadata = trials.metadata.drop(columns="next_block", errors="ignore")
        for name, end in spans:
            whole = trials.signals[name]
            so_far = whole.replace(whole.crop((whole.tmin, end)).data)
            cut = trials.replace({name: so_far}, metadata, auxiliary={})
            cut, _ = sliding_windows(cut, self.y, self.length, start=end - self.length, stop=end)
            signals[name] = cut.signals[name]
        return memoized(cut.replace(signals))

    def by_view(self, decoder: HybridClassifier) -> Predictor:
        """Score the views of each modality once per window, and fuse them for every curve."""
        codes, classes = self.codes[:, self.design.trial_of_row], self.design.classes
        folds = [
            (Relabelling(decoder, self.trials[train], classes, codes[:, train]), train, test)
            for train, test in self.splits
        ]
        tested = np.concatenate([test for _, test in self.splits])

        @lru_cache(maxsize=len(MODALITIES) + 1)
        def scored(span: tuple[str, float]) -> list[dict[str, Any]]:
            window = self.window((span,))
            fitting = _for_windows(decoder, window)
            return [fold.score(fitting, window[train], window[test]) for fold, train, test in folds]

        def predict(spans: Spans) -> np.ndarray:
            probabilities = [
                fold.fuse({name: view for part in parts for name, view in part.items()})
                for (fold, _, _), *parts in zip(folds, *map(scored, spans), strict=True)
            ]
            return self.design.vote(tested, np.hstack(probabilities).argmax(axis=2))

        return predict

    def refitted(self, estimator: Any, codes: np.ndarray) -> Predictor:
        """Fit the estimator to each window, under these labellings."""

        def predict(spans: Spans) -> np.ndarray:
            window, decided = self.window(spans), np.empty_like(codes)
            fitting, splits = _for_windows(estimator, window), [self.splits] * len(codes)
            fits = held_out_codes(fitting, window, self.design, codes, splits, [None], n_jobs=1)
            for numbers, rows, (predicted,) in fits:
                decided[numbers] = self.design.vote(rows, predicted)
            return decided

        return predict

    def scores(self, estimator: Any, wanted: list[Spans], exact: bool) -> list[Any]:
        """Return for each decision its score under every labelling, or why it has none."""
        built_in = isinstance(estimator, HybridClassifier) and is_linear_in_labels(estimator)
        results: list[Any] = []
        with single_threaded():
            if built_in and not own_views(estimator.views):
                predict = self.by_view(estimator)
            else:
                predict = self.refitted(estimator, self.codes if exact else self.codes[:1])
            for spans in wanted:
                try:
                    results.append(self._score(predict(spans), exact))
                except ValueError as error:  # such as a baseline that lies after this window
                    results.append(error)
        return results

    def _score(self, decided: np.ndarray, exact: bool) -> np.ndarray:
        scores = self.design.score(self.codes, decided)
        if not exact:  # predictions that stay fixed vary less than those of a refitted decoder
            centre = scores[1:].mean()
            scores[1:] = centre + np.sqrt(VARIANCE_FACTOR) * (scores[1:] - centre)
        return scores


def _decisions(decoder: Decoder, ends: Mapping[str, np.ndarray]) -> list[Spans]:
    """List the points of a decoder's curves in time order. A modality that has ended stays put."""
    modality = decoder.modality(set())
    curves = [MODALITIES if modality == "hybrid" else (modality,)]
    if modality == "hybrid" and isinstance(last_step(decoder.estimator), HybridClassifier):
        curves += [] if decoder.given else [(name,) for name in MODALITIES]
    decisions = [
        tuple((name, min(time, ends[name][-1])) for name in names)
        for names in curves
        for time in np.unique(np.concatenate([ends[name] for name in names]))
        if all(time >= ends[name][0] for name in names)
    ]
    return sorted(decisions, key=_time)


def _time(spans: Spans) -> float:
    return max(end for _, end in spans)


def _corrected_p(scores: pd.DataFrame) -> pd.Series:
    """Compare each window's true score with the best of all windows under each permutation."""
    best = scores.max().to_numpy()[1:]
    return scores[0].map(lambda score: permutation_p(np.append(score, best)))


def decode_over_time(
    estimator: Any,
    X: PairedTrials,
    y: ArrayLike,
    length: float | None = None,
    step: float | None = None,
    *,
    cv: Any = None,
    pooled: bool = False,
    n_permutations: int | None = None,
    random_state: Any = 0,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Cross-validate a classifier in a window that moves through the trial.

    The classifier is fitted anew to each window, which it gets as from :func:`sliding_windows`.
    It can read nothing after the window's end, except what the filters of the continuous recording
    have spread back. Where one modality's trials end first, the hybrid keeps that modality's last
    window. The best window's accuracy is optimistic, because it was chosen on the test trials.
    See :doc:`/report`.

    Parameters
    ----------
    estimator : estimator or dict
        One classifier or several, as in :func:`evaluate`. A :class:`HybridClassifier` gives a
        curve for the EEG, the fNIRS and both. Its evoked views read the amplitude in the window,
        and ``views="auto"`` means that, the spectrum, ``"wideband"`` and ``"haemodynamic"``.
    X : PairedTrials or mne.Epochs
        The trials.
    y : array-like of shape (n_trials,)
        Their labels.
    length : float, optional
        The length of a window in seconds. By default about a quarter of the time after the onset,
        in the modality with the shorter trials.
    step : float, optional
        The windows end at multiples of this many seconds. By default half the length or, in long
        trials, up to the whole length.
    cv : splitter, int or list of (train, test), optional
        As in :func:`evaluate`. The default is the folds of ``skbimod decode``. All windows have
        the same folds.
    pooled : bool, default=False
        Split the trials of all subjects together, as in :func:`evaluate`. This is always done if
        each subject has one class.
    n_permutations : int, optional
        Refit to this many permutations of the labels. By default there are 199, but a classifier
        is refitted only if that is fast, as for built-in views. For any other, the test is then
        approximate: it keeps the predictions, and widens the spread of the permuted scores.
    random_state : int, RandomState or None, default=0
        Seeds the permutations.
    n_jobs : int, optional
        The number of windows to decode at once.

    Returns
    -------
    pandas.DataFrame
        One row per ``subject``, ``classifier``, ``modality`` and window, which runs from ``start``
        to ``time``. It has the held-out ``balanced_accuracy``, the ``chance`` level, and the
        ``bits_per_minute`` if a decision were made every ``time`` seconds. ``p_corrected`` allows
        for all the rows of that subject, and ``test`` says how it was found. A perfect decoder
        gets about ``smallest_p``, so above 0.05 there are too few blocks or people for a test. With
        several subjects, ``p_corrected_mean`` tests their mean accuracy.

    Examples
    --------
    >>> import numpy as np
    >>> from skbimod import HybridClassifier, PairedTrials, decode_over_time
    >>> eeg, y = np.random.default_rng(0).normal(0, 1e-5, (40, 2, 300)), ["rest", "task"] * 20
    >>> eeg[1::2, 0, 100:200] *= 2  # the task raises the power from 1 to 2 s
    >>> X = PairedTrials.from_arrays(eeg, eeg_sfreq=100)
    >>> table = decode_over_time(HybridClassifier(views="auto"), X, y, length=1, step=1, cv=2)
    >>> table.loc[table["p_corrected"] < 0.05, ["start", "time", "balanced_accuracy"]]
       start  time  balanced_accuracy
    1    1.0   2.0                1.0
    """
    X = check_trials(X)
    if n_permutations is not None:
        check_count("n_permutations", n_permutations, 1)
    pooled = pooled or Design.of(X.metadata, check_labels(y, len(X))).unit.name == "subject"
    plan = plan_evaluation(
        estimator, X, y, cv=PermutationFolds() if cv is None else cv, pooled=pooled
    )
    decoders = list(dict.fromkeys(fold.decoder for fold in plan.folds))
    read = {decoder.modality(set()) for decoder in decoders}
    length, ends = _window_ends(X.pick(*read) if len(read) == 1 else X, length, step)
    if decoders[0].is_regressor:
        raise ValueError("decode_over_time needs a classifier, and this is a regressor.")
    plan.warn_of_leaks()
    rng, n_labellings = own_random_state(random_state), n_permutations or _N_PERMUTATIONS
    subjects = dict.fromkeys(fold.subject for fold in plan.folds)
    courses = [_Course(subject, length, n_labellings, rng) for subject in subjects]

    jobs = []
    n_parts = -(-effective_n_jobs(n_jobs) // len(courses))
    for decoder in decoders:
        exact = n_permutations is not None or is_linear_in_labels(decoder.estimator)
        decisions = _decisions(decoder, ends)
        for part in gen_even_slices(len(decisions), n_parts):
            jobs += [(course, decoder, decisions[part], exact) for course in courses]
    results = Parallel(n_jobs)(
        delayed(course.scores)(decoder.estimator, wanted, exact)
        for course, decoder, wanted, exact in jobs
    )
    rows = [
        {
            "subject": course.name,
            "classifier": decoder.name,
            "modality": "hybrid" if len(spans) > 1 else spans[0][0],
            "start": round(_time(spans) - length, 9),
            "time": _time(spans),
            "chance": course.chance,
            "test": "permutations" if exact else "approximate",
            "smallest_p": course.smallest_p,
            "scores": scores,
        }
        for (course, decoder, wanted, exact), result in zip(jobs, results, strict=True)
        for spans, scores in zip(wanted, result, strict=True)
    ]
    return _tested(_without_failures(pd.DataFrame(rows))).assign(simulated=X.simulated)


def _without_failures(table: pd.DataFrame) -> pd.DataFrame:
    failed = table["scores"].map(lambda scores: isinstance(scores, ValueError))
    if failed.any():
        error, times = table.loc[failed, "scores"].iloc[-1], table.loc[failed, "time"].unique()
        if failed.all():
            raise ValueError(
                f"No window could be decoded. Its times count from its own start. {error}"
            ) from error
        warnings.warn(
            f"Left out windows that end at {listing(map('{:g}'.format, times))} s. {error}",
            stacklevel=3,
        )
    return table[~failed]


def _tested(table: pd.DataFrame) -> pd.DataFrame:
    """Replace the scores of all labellings by the true score, its p values and its bits."""
    curves = [table["subject"].factorize()[0], table["classifier"].factorize()[0]]
    order = np.lexsort([table["time"], table["modality"], *curves[::-1]])
    table = table.take(order).reset_index(drop=True)
    scores = pd.DataFrame(np.stack(table.pop("scores")))
    table.insert(5, "balanced_accuracy", scores[0].clip(upper=1))
    subjects = scores.groupby(table["subject"], group_keys=False)
    table["p_corrected"] = pd.concat(_corrected_p(own) for _, own in subjects)
    if len(subjects) > 1:
        windows = scores.groupby([table[name] for name in ("classifier", "modality", "time")])
        table["p_corrected_mean"] = _corrected_p(windows.transform("mean"))
    n_classes = (1 / table["chance"]).round().clip(2).astype(int)
    bits = list(map(information_transfer_rate, table["balanced_accuracy"], n_classes))
    table["bits_per_minute"] = 60 * np.array(bits) / table["time"].where(table["time"] > 0)
    return table
