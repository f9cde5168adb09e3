"""The shape of each study: its sensors, classes and timing."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from .._trials import Window
from ._montages import Pair, grid_probe, shin_electrodes, shin_probe, star_probe, whole_head


@dataclass(frozen=True, kw_only=True)
class Preset:
    """One simulated experiment. Times are in seconds."""

    labels: tuple[str, ...]
    sites: tuple[str, ...]  # where each class acts on the brain
    n_classes: int = 4
    n_trials: int
    n_runs: int
    n_sessions: int = 1
    block_size: int | None = None
    task_seconds: float
    rest_seconds: tuple[float, float]
    electrodes: Callable[[], Sequence[str]] = whole_head
    n_eeg_channels: int
    mastoids: bool = False
    eeg_sfreq: float
    eeg_window: Window
    probe: Callable[[], Sequence[Pair]]
    wavelengths: tuple[int, int] = (760, 850)
    ppf: tuple[float, float] = (6.0, 6.0)
    keeps_short: bool = False
    fnirs_sfreq: float = 10.0
    fnirs_at_eeg_rate: bool = False
    fnirs_window: Window
    # Peak HbO in mol/L at an effect of 1. It is larger if trials end before the peak.
    response: float


# The six tasks of cooney2022 cross these with the three stimuli.
WORDS = {
    "action": ("squeeze", "jump", "kiss", "smile"),
    "combination": ("red ball", "green hat", "red green", "ball hat"),
}
STIMULI = ("text", "image", "audio")

PRESETS = {
    "hons2026": Preset(
        labels=("a", "i", "b", "k"),
        sites=("FC5", "CP6", "CP5", "FC6"),
        n_trials=320,
        n_runs=4,
        n_sessions=2,
        block_size=20,
        task_seconds=5,
        rest_seconds=(2, 4),
        n_eeg_channels=45,
        mastoids=True,
        eeg_sfreq=500,
        eeg_window=(-1, 5),
        probe=grid_probe,
        fnirs_sfreq=10.17,
        fnirs_window=(-1, 5),
        response=1.8e-6,
    ),
    "chiarelli2018": Preset(
        labels=("left", "right", "feet", "tongue"),
        sites=("C4", "C3", "Cz", "FC5"),
        n_classes=2,
        n_trials=40,
        n_runs=4,
        task_seconds=5,
        rest_seconds=(9, 11),
        n_eeg_channels=123,
        eeg_sfreq=250,
        eeg_window=(-1, 5),
        probe=lambda: star_probe([(35, 0), (0, 35), (-35, 0), (0, -15)]),
        wavelengths=(690, 830),
        ppf=(6.5, 5.5),
        keeps_short=True,
        fnirs_window=(-1, 5),
        response=1.3e-6,
    ),
    "cooney2022": Preset(
        labels=WORDS["action"],
        sites=("FC3", "CP4", "CP3", "FC4"),
        n_trials=200,
        n_runs=2,
        task_seconds=2,
        rest_seconds=(2, 3),
        n_eeg_channels=64,
        eeg_sfreq=250,
        eeg_window=(-0.5, 2),
        probe=lambda: star_probe([(21.2, 21.2), (21.2, -21.2), (-21.2, 21.2), (-21.2, -21.2)]),
        fnirs_at_eeg_rate=True,
        fnirs_window=(-0.5, 3.5),
        response=2.0e-6,
    ),
    "ghonchi2020": Preset(
        labels=("left", "right", "arithmetic", "rest"),
        sites=("C4", "C3", "AFz", "POz"),
        n_trials=120,
        n_runs=6,
        task_seconds=10,
        rest_seconds=(17, 19),
        electrodes=shin_electrodes,
        n_eeg_channels=30,
        eeg_sfreq=200,
        eeg_window=(0, 10),
        probe=lambda: list(shin_probe().values()),
        fnirs_window=(0, 10),
        response=0.65e-6,
    ),
}
