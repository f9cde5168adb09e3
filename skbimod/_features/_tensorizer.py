"""``ScalpTensorizer`` and its lazy output."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._trials import PairedTrials, Signals, check_signals, check_trials, listing

Cell = tuple[int, int]
# A sensor this close to the midline, in cells, belongs to neither side.
_MIDLINE = 0.25


def _split_names(signals: Signals) -> dict[str, tuple[str, str]]:
    """Return each fNIRS channel's pair and plane: ``"S1_D1 hbo"`` is ``("S1_D1", "hbo")``."""
    split = {}
    for name, kind in zip(signals.ch_names, signals.ch_types, strict=True):
        pair, _, suffix = name.rpartition(" ")
        named = pair and (suffix.lower() == kind or kind.startswith("fnirs"))
        split[name] = (pair, suffix.lower()) if named else (name, kind)
    return split


def _project(positions: np.ndarray) -> np.ndarray:
    """Flatten the head as seen from above, keeping each sensor's angle from the vertex."""
    plan, heights = positions[:, :2], positions[:, 2]
    if np.ptp(heights) == 0:
        return plan
    radii = np.hypot(*plan.T)
    return plan * (np.arctan2(radii, heights) / np.where(radii, radii, 1))[:, None]


def _assign_cells(positions: np.ndarray, size: int) -> list[Cell]:
    """Assign each sensor its own cell, close to its position and on the same side of the head."""
    right, front = _project(positions).T
    front = front - (front.max() + front.min()) / 2
    centre = (size - 1) / 2
    scale = centre / (max(np.abs(right).max(), np.abs(front).max()) or 1)
    across, down = (right * scale)[:, None], (-front * scale)[:, None]
    rows, columns = np.array(np.divmod(np.arange(size**2), size)) - centre
    sides = np.sign(across) * (np.abs(across) > _MIDLINE)
    # A penalty keeps each sensor on its own side of the midline, or on it.
    cost = (across - columns) ** 2 + (down - rows) ** 2
    cost += size**2 * np.where(sides, 4, 0.05) * np.abs(np.sign(columns) - sides)
    return [divmod(int(cell), size) for cell in linear_sum_assignment(cost)[1]]


class ScalpTensors:
    """Trials as sequences of scalp maps: the output of :class:`ScalpTensorizer`.

    The grids are mostly zeros, so they are built only when asked for. Indexing selects trials
    and copies nothing; ``np.asarray`` gives the dense array of the trials selected.

    Attributes
    ----------
    trials : PairedTrials
        The signals behind the grids.
    shape : tuple of int
        ``(n_trials, n_times, n_planes, grid_size, grid_size)``.
    """

    ndim = 5

    def __init__(
        self,
        trials: PairedTrials,
        places: Mapping[str, Mapping[str, list[int]]],
        frame_shape: tuple[int, ...],
    ) -> None:
        self.trials = trials
        # For each modality and channel, where its value goes in a flattened frame.
        self.places = places
        self.frame_shape = frame_shape

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Pickles of version 0.1 spell two attributes with a leading underscore.
        vars(self).update({name.lstrip("_"): value for name, value in state.items()})

    @property
    def shape(self) -> tuple[int, ...]:
        """``(n_trials, n_times, n_planes, grid_size, grid_size)``."""
        n_times = max(signals.shape[2] for signals in self.trials.signals.values())
        return len(self), n_times, *self.frame_shape

    @property
    def metadata(self) -> pd.DataFrame:
        """The trials' metadata, from which splitters read groups."""
        return self.trials.metadata

    def __len__(self) -> int:
        return len(self.trials)

    def __getitem__(self, key: Any) -> "ScalpTensors":
        return ScalpTensors(self.trials[key], self.places, self.frame_shape)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        if copy is False:
            raise ValueError("The grids are built on demand, so copy=False is not possible.")
        batch = {name: signals.data for name, signals in self.trials.signals.items()}
        return np.asarray(fill_grids(batch, self.places, self.frame_shape), dtype=dtype)

    def __repr__(self) -> str:
        n_rows, n_times, n_planes, height, width = self.shape
        return (
            f"<ScalpTensors | {n_rows} rows of {n_times} frames, "
            f"{n_planes} planes of {height} x {width}>"
        )


def stack_frames(batch: Mapping[str, np.ndarray]) -> np.ndarray:
    """Join the modalities' channels, shape (n_trials, n_times, n_channels).

    The modality with fewer samples repeats each of them to fill the frames of the other.
    """
    n_times = max(data.shape[2] for data in batch.values())
    held = [data[:, :, np.arange(n_times) * data.shape[2] // n_times] for data in batch.values()]
    return np.concatenate([data.transpose(0, 2, 1) for data in held], axis=2)


def fill_grids(
    batch: Mapping[str, np.ndarray],
    places: Mapping[str, Mapping[str, list[int]]],
    frame_shape: tuple[int, ...],
) -> np.ndarray:
    """Put each channel in its cells, shape (n_trials, n_times, *frame_shape)."""
    frames = stack_frames(batch)
    targets = [cells for modality in batch for cells in places[modality].values()]
    sources = np.repeat(np.arange(len(targets)), [len(cells) for cells in targets])
    grids = np.zeros((*frames.shape[:2], np.prod(frame_shape)), dtype=frames.dtype)
    grids[:, :, np.concatenate(targets)] = frames[:, :, sources]
    return grids.reshape(*frames.shape[:2], *frame_shape)


class ScalpTensorizer(TransformerMixin, BaseEstimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Turn each instant of a trial into a map of the scalp, after Ghonchi et al. [1]_.

    Every electrode and every fNIRS pair has its own cell in a square grid, seen from above:
    left on the left, front at the top. There is a plane for each chromophore or wavelength, and
    each plane also holds the EEG. Other cells are zero, and values keep their units.

    If the modalities differ in their number of samples, each sample of the slower one is
    repeated to fill the frames of the other. Cut both to the same duration, with :class:`Crop` or
    :func:`sliding_windows`, so that a frame shows the same instant in both.

    Parameters
    ----------
    grid_size : int, default=17
        The number of rows, and of columns.
    layout : dict, optional
        The (row, column) of each EEG channel and fNIRS pair, such as
        ``{"Cz": (8, 8), "S1_D1": (7, 5)}``. By default, sensor positions are projected and each
        sensor gets the nearest cell that is free and on its side of the midline.
    planes : str or sequence of str, optional
        The chromophores or wavelengths to use, such as ``["hbo"]`` or ``["760", "850"]``. By
        default, all. For one modality alone, pass ``X.pick("eeg")`` or ``X.pick("fnirs")``.

    Attributes
    ----------
    layout_ : dict
        The (row, column) of each EEG channel and fNIRS pair. A pair that has an electrode's name
        is listed as ``"C3 (fNIRS)"``.
    planes_ : list of str
        What each plane holds besides the EEG; ``["eeg"]`` if there is no fNIRS.
    ch_names_, sfreq_ : dict
        The channels and the sampling rate of each modality at ``fit``.

    References
    ----------
    .. [1] Ghonchi, Fateh, Abolghasemi, Ferdowsi and Rezvani (2020),
       doi:10.1049/iet-spr.2019.0297.

    Examples
    --------
    >>> import numpy as np
    >>> from skbimod import PairedTrials, ScalpTensorizer
    >>> X = PairedTrials.from_arrays(
    ...     eeg=np.zeros((6, 4, 10)), eeg_sfreq=128, eeg_channels=["Fz", "C3", "C4", "Pz"]
    ... )
    >>> tensorizer = ScalpTensorizer(grid_size=5).fit(X)
    >>> tensorizer.layout_
    {'Fz': (0, 2), 'C3': (2, 0), 'C4': (2, 4), 'Pz': (4, 2)}
    >>> np.asarray(tensorizer.transform(X)[:2]).shape
    (2, 10, 1, 5, 5)
    """

    def __init__(
        self,
        grid_size: int = 17,
        *,
        layout: Mapping[str, Cell] | None = None,
        planes: str | Sequence[str] | None = None,
    ) -> None:
        self.grid_size = grid_size
        self.layout = layout
        self.planes = planes

    def fit(self, X: Any, y: Any = None) -> Self:
        """Assign each sensor to a cell.

        Parameters
        ----------
        X : PairedTrials or mne.Epochs
            Trials whose channels have positions, unless ``layout`` is given.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted transformer.
        """
        size = self.grid_size
        if not isinstance(size, Integral) or size < 1:
            raise ValueError(f"grid_size must be a whole number from 1 up; got {size!r}.")
        trials = check_trials(X)
        pairs = {} if trials.fnirs is None else _split_names(trials.fnirs)
        planes = self._choose_planes([plane for _, plane in pairs.values()] or ["eeg"])

        electrodes = [] if trials.eeg is None else trials.eeg.ch_names
        # Each channel's sensor, and the planes that it appears in.
        channels = {("eeg", name): (name, list(range(len(planes)))) for name in electrodes}
        for name, (pair, plane) in pairs.items():
            if plane in planes:
                sensor = f"{pair} (fNIRS)" if pair in electrodes else pair
                channels["fnirs", name] = sensor, [planes.index(plane)]
        positions = {
            channels[modality, name][0]: position
            for modality, signals in trials.signals.items()
            for name, position in zip(signals.ch_names, signals.positions, strict=True)
            if (modality, name) in channels
        }
        if len(positions) > size**2:
            raise ValueError(
                f"Too many sensors for the grid: {len(positions)} for {size} x {size} cells. "
                f"Set grid_size to {int(np.ceil(np.sqrt(len(positions))))} or more."
            )
        layout = self._place(positions) if self.layout is None else self._check(list(positions))

        self.layout_: dict[str, Cell] = layout
        self.planes_: list[str] = planes
        self._frame_shape: tuple[int, ...] = len(planes), int(size), int(size)
        self._sfreqs: dict[str, float] = {name: s.sfreq for name, s in trials.signals.items()}
        self._places: dict[str, dict[str, list[int]]] = {name: {} for name in trials.modalities}
        for (modality, name), (sensor, depths) in channels.items():
            row, column = layout[sensor]
            self._places[modality][name] = [(d * size + row) * size + column for d in depths]
        return self

    @property
    def ch_names_(self) -> dict[str, list[str]]:
        """The channels of each modality at ``fit``."""
        return {name: list(places) for name, places in self._places.items()}

    @property
    def sfreq_(self) -> dict[str, float]:
        """The sampling rate of each modality at ``fit``."""
        return self._sfreqs

    def transform(self, X: Any) -> ScalpTensors:
        """View trials as sequences of grids.

        Parameters
        ----------
        X : PairedTrials or mne.Epochs
            Trials with the channels and rates seen at ``fit``.

        Returns
        -------
        ScalpTensors
            A lazy array of shape (n_trials, n_times, n_planes, grid_size, grid_size). It can be
            split like ``X``, and ``np.asarray`` makes it dense.
        """
        check_is_fitted(self)
        trials = check_trials(X)
        matched = {
            name: check_signals(trials, name, ch_names=list(places), sfreq=self._sfreqs[name])
            for name, places in self._places.items()
        }
        return ScalpTensors(trials.replace(matched), self._places, self._frame_shape)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        return tags

    def _choose_planes(self, found: list[str]) -> list[str]:
        found = sorted(set(found))
        if self.planes is None:
            return found
        asked: Any = self.planes
        asked = [asked] if isinstance(asked, str | Integral) else asked
        planes = list(dict.fromkeys(str(plane).lower() for plane in asked))
        if not planes or not set(planes) <= set(found):
            raise ValueError(f"planes must be among {listing(found)}; got {self.planes!r}.")
        return planes

    def _place(self, positions: dict[str, np.ndarray]) -> dict[str, Cell]:
        if unknown := [name for name, xyz in positions.items() if not np.isfinite(xyz).all()]:
            raise ValueError(
                f"No position on the head is known for {listing(unknown)}. Give the channels "
                "positions (a flat fNIRS probe has none), pass ScalpTensorizer a layout, or leave "
                "them out with X.pick."
            )
        cells = _assign_cells(np.array(list(positions.values())), self.grid_size)
        return dict(zip(positions, cells, strict=True))

    def _check(self, sensors: list[str]) -> dict[str, Cell]:
        """Check the user's layout, and return the cells of these sensors."""
        given: Any = self.layout
        if missing := [name for name in sensors if name not in given]:
            raise ValueError(
                f"layout has no cell for {listing(missing)}. Add them, or leave them out with "
                "X.pick."
            )
        owners: dict[Cell, str] = {}
        for name in sensors:
            if np.shape(given[name]) != (2,) or not set(given[name]) <= set(range(self.grid_size)):
                raise ValueError(
                    f"layout must give (row, column), each from 0 to {self.grid_size - 1}; "
                    f"got {given[name]!r} for {name}."
                )
            cell = int(given[name][0]), int(given[name][1])
            if owners.setdefault(cell, name) != name:
                raise ValueError(
                    f"layout puts {owners[cell]} and {name} in the same cell, {cell}. Move one."
                )
        return {name: cell for cell, name in owners.items()}


def electrodes_of(tensorizer: ScalpTensorizer) -> list[str]:
    """List the sensors in ``layout_`` that are EEG electrodes."""
    return list(tensorizer._places.get("eeg", ()))
