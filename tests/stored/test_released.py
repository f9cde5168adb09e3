"""Programs, files and pickles of earlier releases keep working."""

import importlib
import pickle
import runpy
from contextlib import chdir
from pathlib import Path

import pytest

from skbimod import studies
from skbimod._cli import main

# Every class and function that a pickle of version 0.1 can name, by its module then.
PICKLED_BY_0_1 = {
    "_continuous._settings": "Preprocessing",
    "_evaluation._audit": "LeakageAudit LeakageWarning",
    "_evaluation._inflation": "PermutationResult",
    "_evaluation._result": "Evaluation",
    "_features._band_power": "EEGBandPower",
    "_features._hrf_beta": "HRFBeta",
    "_features._slope": "FNIRSSlope",
    "_features._tensorizer": "ScalpTensorizer ScalpTensors",
    "_features._window_mean": "FNIRSWindowMean",
    "_fusion._defaults": "OAS",
    "_fusion._hybrid": "HybridClassifier",
    "_io._match": "MarkerMatch match_markers",
    "_io._pair": "pair_recordings",
    "_nets._adam": "FusedAdam",
    "_nets._batches": "Standardizer",
    "_nets._cnn": "BimodalCNNClassifier UnimodalCNNClassifier",
    "_nets._cooney": "BatchNorm LateFusion SingleStepGRU TemporalSpatialConv",
    "_nets._custom": "PairedNetClassifier",
    "_nets._dense": "DenseClassifier",
    "_nets._ghonchi": "RecurrentCNN",
    "_nets._layers": "Dropout HeLinear",
    "_nets._perceptron": "Perceptron",
    "_nets._recurrent": "RecurrentCNNClassifier",
    "_preprocessing._band_pass": "BandPass",
    "_preprocessing._baseline": "Baseline",
    "_preprocessing._crop": "Crop",
    "_preprocessing._on_modality": "OnModality",
    "_preprocessing._resample": "Resample",
    "_preprocessing._scale": "Scale",
    "_sampling": "PairedSMOTE",
    "_selection": "MutualInfoSelector",
    "_splitting": "GroupedKFold",
    "_trials._channels": "Channels",
    "_trials._log": "LogEntry",
    "_trials._paired": "PairedTrials",
    "_trials._signals": "Signals _Memo",
    "stats._accuracy": "McNemarResult",
}


@pytest.mark.parametrize("module", PICKLED_BY_0_1)
def test_pickle_finds_the_classes_of_version_0_1(module):
    for name in PICKLED_BY_0_1[module].split():
        assert callable(pickle.loads(f"cskbimod.{module}\n{name}\n.".encode()))


@pytest.mark.parametrize("name", ["figures", "simulate"])
def test_pickle_finds_the_functions_of_a_study(name):
    for study in studies.__all__:
        found = pickle.loads(f"cskbimod.studies.{study}._{name}\n{name}\n.".encode())
        assert found is getattr(getattr(studies, study), name)


def test_an_unknown_name_is_still_an_error():
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("skbimod._preprocessing._nothing")
    with pytest.raises(AttributeError):
        pickle.loads(b"cskbimod._preprocessing._crop\nNothing\n.")


RELEASED = Path(__file__).resolve().parents[3] / "shared" / "released"


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("release", ["54934b9", "5632c62"])
@pytest.mark.parametrize(
    "part", ["names_and_flags", "trials_and_model", "pickles_and_weights", "results_folder"]
)
def test_the_recorded_releases_still_work(release, part, capsys):
    if not RELEASED.is_dir():
        pytest.skip("the files of earlier releases are absent")
    pytest.importorskip("pandas", "3.0", reason="their pickles were written with pandas 3")

    def command(*words, cwd="."):
        with chdir(cwd):
            try:
                status = main(words)
            except SystemExit as stop:  # --help
                status = stop.code
        printed = capsys.readouterr()
        assert status == 0, printed.err
        return printed.out

    check = runpy.run_path(RELEASED / "check")[part]
    check.__globals__["command"] = command  # in this process, which saves the imports
    check(RELEASED / release)
