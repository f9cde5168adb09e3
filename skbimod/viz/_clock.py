"""The fit between the clocks of the two devices."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .._io import MarkerMatch
from .._io.sync import fit_line
from .._trials import PairedTrials, recording_ids
from ._canvas import COLOURS, GREY, SERIES, AxesLike, Canvas, check_paired, series_style, wrap


class _Fit(NamedTuple):
    """One recording's onsets on both clocks, and the line through those that both marked."""

    name: str
    eeg: np.ndarray
    fnirs: np.ndarray
    recovered: np.ndarray
    offset: float
    drift_ppm: float


def _fits_of_trials(X: PairedTrials) -> list[_Fit]:
    check_paired(X)
    onsets = ["onset", "fnirs_onset"]
    table = X.metadata.drop_duplicates("trial")
    table = table.reindex(columns=table.columns.union([*onsets, "recovered"], sort=False))
    table = table.dropna(subset=onsets)
    units = [u for u in ("subject", "session", "run") if u in table and table[u].nunique() > 1]
    fits = []
    for _, rows in table.groupby(recording_ids(table) if len(table) else []):
        eeg, fnirs = rows[onsets].to_numpy(dtype=float).T
        recovered = rows["recovered"].isin(["eeg", "fnirs"]).to_numpy()
        # Recovered onsets are already on the line, so they are used only if no others are left.
        used = ~recovered if np.count_nonzero(~recovered) > 1 else np.ones_like(recovered)
        offset, drift = fit_line(eeg[used], fnirs[used])
        name = ", ".join(f"{unit} {rows[unit].iloc[0]}" for unit in units)
        fits.append(_Fit(name, eeg, fnirs, recovered, offset, 1e6 * drift))
    if not fits:
        raise ValueError(
            "X.metadata has no trial with both 'onset' and 'fnirs_onset', so there is no clock fit."
            " pair_recordings adds them when it is given both modalities."
        )
    return fits


def _fit_of_match(match: Any) -> _Fit:
    if not isinstance(match, MarkerMatch):
        raise TypeError(f"X must be PairedTrials or a MarkerMatch; got {type(match).__name__}.")
    eeg, fnirs = match.eeg_onsets[match.pairs[:, 0]], match.fnirs_onsets[match.pairs[:, 1]]
    return _Fit("", eeg, fnirs, np.zeros(len(eeg), dtype=bool), match.offset, match.drift_ppm)


def plot_clock(
    X: PairedTrials | MarkerMatch, *, title: str | None = None, ax: AxesLike = None
) -> Figure:
    """Plot how the fNIRS clock drifts against the EEG's, and the residuals of the fit.

    Each run's offset is taken out, so that runs can share the axes. Residuals within about one
    fNIRS sample, with no step or curve, mean that the clocks are well described.

    Parameters
    ----------
    X : PairedTrials or MarkerMatch
        From :func:`skbimod.pair_recordings` or :func:`skbimod.match_markers`. For trials, each
        run's line is fitted to those in ``X``, so it can differ from that in ``X.log`` if
        trials were dropped.
    title : str, optional
        The heading.
    ax : sequence of two matplotlib.axes.Axes, optional
        Where to draw the fit and the residuals.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.

    Examples
    --------
    >>> import numpy as np
    >>> from skbimod import PairedTrials, viz
    >>> onsets = np.arange(10) * 20.0
    >>> X = PairedTrials.from_arrays(
    ...     np.zeros((10, 1, 9)), eeg_sfreq=9,
    ...     metadata={"onset": onsets, "fnirs_onset": 31 + 1.0002 * onsets},
    ... )
    >>> viz.plot_clock(X).legends[0].get_texts()[0].get_text()
    '+31.00 s, +200 ppm'
    """
    trials = X if isinstance(X, PairedTrials) else None
    fits = [_fit_of_match(X)] if trials is None else _fits_of_trials(trials)
    named = len(fits) <= len(SERIES)
    height = max(2.2, 0.42 * len(fits) * named)
    canvas = Canvas(ax, 2, size=(8, height), margin=(0, 0.7))
    above, below = canvas.axes
    entries: list[tuple[Any, str]] = []
    for number, fit in enumerate(fits):
        colour = series_style(number)["color"] if named and fit.name else COLOURS["fnirs"]
        lead, fitted = 1e3 * (fit.fnirs - fit.eeg - fit.offset), 1e-3 * fit.drift_ppm * fit.eeg
        ends = [fit.eeg.argmin(), fit.eeg.argmax()]
        (line,) = above.plot(fit.eeg[ends], fitted[ends], color=colour, alpha=1 if named else 0.4)
        marked, lost = ~fit.recovered, fit.recovered
        for axes, values in ((above, lead), (below, lead - fitted)):
            axes.scatter(fit.eeg[marked], values[marked], 14 if named else 4, color=colour, lw=0)
            axes.scatter(
                fit.eeg[lost], values[lost], 45, marker="D", color="white", edgecolors=colour,
                linewidths=1.5, zorder=3,
            )  # fmt: skip
        numbers = f"{fit.offset:+.2f} s, {round(fit.drift_ppm):+d} ppm"
        entries.append((line, f"{wrap(fit.name, 30, 1)}\n{numbers}".strip()))
    if not named:
        offsets, drifts = [fit.offset for fit in fits], [round(fit.drift_ppm) for fit in fits]
        spans = f"{min(offsets):+.1f} to {max(offsets):+.1f} s\n{min(drifts):+} to {max(drifts):+}"
        entries = [(line, f"{len(fits)} recordings\n{spans} ppm")]
    if n_recovered := sum(fit.recovered.sum() for fit in fits):
        diamond = Line2D([], [], color=GREY, marker="D", markerfacecolor="white", linestyle="")
        entries.append((diamond, f"Recovered trial ({n_recovered})"))

    below.axhline(0, color=GREY, linewidth=0.6, zorder=0)
    for axes in canvas.axes:
        axes.locator_params(nbins=5)
        low, high = axes.get_ylim()
        axes.set_ylim(min(low, -1), max(high, 1))  # or rounding error would fill the panel
    above.set_ylabel("fNIRS - EEG - offset (ms)")
    below.set(ylabel="Residual (ms)", xlabel="EEG time (s)")
    if ax is not None:
        above.set_xlabel("EEG time (s)")
    canvas.legend(entries)
    simulated = trials is not None and trials.simulated
    return canvas.finish(title or "Clock offset and drift", simulated=simulated)
