"""What all plots share: the palette, plain text, and the figure or the user's axes."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._trials import PairedTrials

AxesLike = Axes | Sequence[Axes] | np.ndarray | None

# Okabe and Ito's colours, which stay distinct with each kind of colour blindness.
COLOURS = {"eeg": "#0072B2", "fnirs": "#D55E00", "hybrid": "#009E73"}
SERIES = ("#E69F00", "#56B4E9", "#CC79A7", "#000000", *COLOURS.values())
DASHES = ("-", "--", ":", "-.", (0, (6, 1, 1, 1, 1, 1)), (0, (8, 3)))
GREY = "#555555"
# Given to every text that holds a user's words, so that "$" and "_" are not read as markup.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}

_MAX_PANELS = 60
_CHARACTERS_AN_INCH = 13


def wrap(label: Any, width: int, n_lines: int = 3) -> str:
    """Break a label into lines. If it is too long, cut its middle: labels differ at the ends."""
    text, kept = str(label), width * n_lines // 2
    lines = textwrap.wrap(text, width)
    while len(lines) > n_lines:
        lines = textwrap.wrap(f"{text[: kept - 1]}…{text[-kept:]}", width)
        kept -= 1
    return "\n".join(lines)


def wrap_distinct(labels: Iterable[Any], width: int, n_lines: int) -> list[str]:
    """Wrap labels, and number them if cutting would make two alike."""
    labels = list(labels)
    texts = [wrap(label, width, n_lines) for label in labels]
    if len(set(texts)) == len(texts):
        return texts
    return [wrap(f"{n}. {label}", width, n_lines) for n, label in enumerate(labels, start=1)]


def series_style(number: int) -> dict[str, Any]:
    """Return the colour of a class or run, with other dashes once the colours run out."""
    lap, place = divmod(number, len(SERIES))
    return {"color": SERIES[place], "linestyle": DASHES[lap % len(DASHES)]}


def check_paired(X: Any) -> None:
    """Require ``PairedTrials``."""
    if not isinstance(X, PairedTrials):
        raise TypeError(
            f"X must be PairedTrials; got {type(X).__name__}. "
            "Build it with PairedTrials.from_epochs or .from_arrays."
        )
    if not len(X):
        raise ValueError("X holds no trials.")


class Canvas:
    """The panels of one plot: on a new figure, or the user's axes, whose figure is left alone.

    ``size`` is that of a panel and ``margin`` what labels and legends add, in inches.
    """

    def __init__(
        self,
        ax: AxesLike,
        n_panels: int = 1,
        *,
        size: tuple[float, float],
        margin: tuple[float, float] = (0, 0),
        n_columns: int = 1,
    ) -> None:
        self._own = ax is None
        self.n_columns = min(n_columns, n_panels)
        if ax is None:
            import matplotlib.pyplot as plt

            if n_panels > _MAX_PANELS:
                raise ValueError(
                    f"This plot would have {n_panels} panels, and at most {_MAX_PANELS} are "
                    "legible. Plot a selection at a time."
                )
            n_rows = math.ceil(n_panels / self.n_columns)
            inches = (size[0] * self.n_columns + margin[0], size[1] * n_rows + margin[1])
            self.figure = plt.figure(figsize=inches, layout="constrained")
            grid = self.figure.add_gridspec(n_rows, self.n_columns)
            self.axes = [self.figure.add_subplot(grid[number]) for number in range(n_panels)]
        else:
            self.axes = list(np.ravel(np.array(ax, dtype=object)))
            if not all(isinstance(axes, Axes) for axes in self.axes):
                raise TypeError(f"ax must be Matplotlib axes; got {type(ax).__name__}.")
            if len(self.axes) != n_panels:
                raise ValueError(
                    f"This plot has {n_panels} panels, so ax must hold {n_panels} axes; got "
                    f"{len(self.axes)}. With ax=None they are made for you."
                )
            self.figure = self.axes[0].figure.figure  # above any subfigure
        for axes in self.axes:
            axes.spines[["top", "right"]].set_visible(False)

    def legend(self, entries: Sequence[tuple[Any, Any]]) -> None:
        """Explain each (artist, label), to the right of the first row of panels."""
        # Matplotlib hides labels that start with "_", so the text is set afterwards.
        handles, blanks = [artist for artist, _ in entries], ["?"] * len(entries)
        style: dict[str, Any] = {"frameon": False, "fontsize": "small"}
        if self._own and len(self.axes) > self.n_columns:
            legend = self.figure.legend(handles, blanks, loc="outside right center", **style)
        else:
            legend = self.axes[self.n_columns - 1].legend(
                handles, blanks, loc="upper left", bbox_to_anchor=(1, 1), **style
            )
        for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
            text.set(text="\n".join(wrap(line, 30, 2) for line in str(label).split("\n")), **PLAIN)

    def colour_bar(self, colours: Any, label: str) -> None:
        """Explain the colours that all panels share, to the right of the first row."""
        axes = self.axes[self.n_columns - 1 if self._own else -1]
        bar = self.figure.colorbar(colours, cax=axes.inset_axes((1.05, 0, 0.05, 1)))
        bar.set_label(wrap(label, 26, 2), **PLAIN)

    def finish(
        self, title: str | None, notes: Sequence[str] = (), *, simulated: bool = False
    ) -> Figure:
        """Put the title above the panels and the notes below."""
        first = self.axes[0]
        inches = self.figure.get_figwidth() * (1 if self._own else first.get_position().width)
        width = max(24, int(inches * _CHARACTERS_AN_INCH))
        if simulated:
            title = f"{title} (simulated)" if title else "From simulated data"
        heading = wrap(title or "", width * 3 // 4, 4)
        note = textwrap.fill(" ".join(notes), width)
        small: dict[str, Any] = {"fontsize": "small", "color": GREY, **PLAIN}
        if heading and self._own:
            self.figure.suptitle(heading, **PLAIN)
        elif heading:
            first.set_title(f"{heading}\n{first.get_title()}".strip(), fontsize="medium", **PLAIN)
        if note and self._own:
            self.figure.supxlabel(note, **small)
        elif note:
            below: dict[str, Any] = {"xycoords": first.xaxis.label, "textcoords": "offset points"}
            first.annotate(note, (0.5, 0), (0, -4), ha="center", va="top", **below, **small)
        return self.figure
