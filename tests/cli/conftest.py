import pandas as pd
import pytest
from mne_nirs.io import write_raw_snirf

from skbimod._cli import main
from skbimod.datasets import simulate_recordings


@pytest.fixture(scope="session")
def recordings(tmp_path_factory):
    """Three simulated runs as two devices' files."""
    folder = tmp_path_factory.mktemp("recordings")
    eeg, fnirs, _ = simulate_recordings(
        n_trials=36, n_runs=3, n_eeg_channels=8, eeg_sfreq=125, eeg_effect=2, lost_markers=1,
        random_state=0,
    )  # fmt: skip
    for run, (electrical, optical) in enumerate(zip(eeg, fnirs, strict=True)):
        electrical.save(folder / f"{run}_eeg.fif", verbose="error")
        write_raw_snirf(optical, folder / f"{run}.snirf")
    return sorted(folder.glob("*.fif")), sorted(folder.glob("*.snirf"))


@pytest.fixture
def no_figures(monkeypatch):
    """Leave the figures out of the report."""
    monkeypatch.setattr("skbimod._report._chapter.render", lambda drawings: {})


@pytest.fixture
def quick_report(no_figures, monkeypatch):
    """Leave out the figures and the time course, for a test that reruns a design tested before."""
    monkeypatch.setattr("skbimod._cli._decode.time_course", lambda *_, **how: pd.DataFrame())


@pytest.fixture
def skbimod(capsys):
    """Run the command; give its status and what it printed."""

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run
