"""The trial windows and the decoder of Ghonchi et al. (2020)."""

from collections.abc import Sequence
from typing import Any

from imblearn.pipeline import Pipeline

from ... import Preprocessing, RecurrentCNNClassifier, ScalpTensorizer

SFREQ = 128


def pairing(*, wavelengths: bool = False) -> dict[str, Any]:
    """Return the paper's trial windows and its preprocessing.

    Parameters
    ----------
    wavelengths : bool, default=False
        Keep the optical density at each wavelength, instead of converting it to haemoglobin. The
        paper's comparison of the two wavelengths needs this.

    Returns
    -------
    dict
        Keyword arguments of :func:`skbimod.pair_recordings`.

    Examples
    --------
    >>> from skbimod.studies import ghonchi2020
    >>> ghonchi2020.pairing()["fnirs_window"]
    (0, 10)
    """
    preprocessing: str | Preprocessing = "ghonchi2020"
    if wavelengths:
        preprocessing = Preprocessing.preset("ghonchi2020", fnirs_beer_lambert=False)
    return {"eeg_window": (0, 10), "fnirs_window": (0, 10), "preprocessing": preprocessing}


def pipeline(
    architecture: str = "rcnn", *, planes: Sequence[str] | None = None, random_state: int = 0
) -> Pipeline:
    """Build the decoder: each instant becomes a 17 by 17 grid, which the network reads.

    Parameters
    ----------
    architecture : {"rcnn", "cnn", "rnn"}, default="rcnn"
        The whole network, or one of its ablations.
    planes : list of str, optional
        The chromophores or wavelengths to use; by default all.
    random_state : int, default=0
        Seeds the network.

    Returns
    -------
    imblearn.pipeline.Pipeline
        For clips: resample to 128 Hz, then cut ``sliding_windows(X, y, length=10 / 128)``.
        For one modality alone, pass it ``X.pick("eeg")`` or ``X.pick("fnirs")``.

    Examples
    --------
    >>> from skbimod.studies import ghonchi2020
    >>> ghonchi2020.pipeline("cnn")["net"].architecture
    'cnn'
    """
    net = RecurrentCNNClassifier(architecture, random_state=random_state)  # type: ignore[arg-type]
    return Pipeline([("grid", ScalpTensorizer(17, planes=planes)), ("net", net)])
