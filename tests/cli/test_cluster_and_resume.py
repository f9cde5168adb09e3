import socket
import subprocess
import sys
import threading
import time

import pandas as pd
import pytest
from distributed import LocalCluster

from skbimod._cli import main
from skbimod.datasets import simulate_trials

N_FOLDS = 15  # 3 classifiers by 5 folds


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Return a study's command, and its predictions from an unbroken serial run."""
    folder = tmp_path_factory.mktemp("serial")
    X, y = simulate_trials(n_trials=20, n_eeg_channels=8, random_state=0)
    X.pick("eeg").save(folder / "trials.npz", y)
    data = str(folder / "trials.npz")
    command = ["reproduce", "chiarelli2018", "--quick", "--protocol", "paper", "--data", data]
    assert main([*command, "--n-jobs", "1", "--out", str(folder)]) == 0
    assert len(finished(folder)) == N_FOLDS
    return command, folder


def finished(folder):
    return {path: path.stat().st_mtime_ns for path in folder.glob("folds/*.npz")}


def wait_for_folds(folder, count):
    deadline = time.monotonic() + 240
    while len(finished(folder)) < count:
        assert time.monotonic() < deadline, "no fold finished"
        time.sleep(0.01)


def assert_same_results(folder, serial):
    for name in ("scores.csv", "predictions.csv"):
        pd.testing.assert_frame_equal(
            pd.read_csv(folder / name), pd.read_csv(serial / name), check_exact=True
        )


def test_a_dask_cluster_gives_the_serial_results_also_when_a_worker_dies(study, tmp_path, capsys):
    command, serial = study
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, processes=True, **options) as cluster:
        done_at_death = []

        def kill_a_worker():
            wait_for_folds(tmp_path, 3)
            cluster.workers[0].process.process._process.kill()
            done_at_death.append(len(finished(tmp_path)))

        killer = threading.Thread(target=kill_a_worker)
        killer.start()
        on_cluster = ["--scheduler", cluster.scheduler_address, "--n-jobs", "1"]
        assert main([*command, *on_cluster, "--out", str(tmp_path)]) == 0
        killer.join()
        assert cluster.scheduler.n_tasks >= N_FOLDS  # the folds ran there, not here
    assert "all workers are used" in capsys.readouterr().err
    assert done_at_death[0] < N_FOLDS
    assert_same_results(tmp_path, serial)


def test_a_killed_run_resumes(study, tmp_path):
    command = [*study[0], "--n-jobs", "1", "--out", str(tmp_path)]
    with subprocess.Popen([sys.executable, "-m", "skbimod", *command, "--quiet"]) as process:
        try:
            wait_for_folds(tmp_path, 3)
        finally:
            process.kill()
    before = finished(tmp_path)
    assert len(before) < N_FOLDS
    assert main(command) == 0
    assert len(finished(tmp_path)) == N_FOLDS
    assert before.items() <= finished(tmp_path).items()  # these were not done again
    assert_same_results(tmp_path, study[1])


def test_an_absent_scheduler_is_named(skbimod, tmp_path, monkeypatch):
    monkeypatch.setattr("skbimod._cli._options._PATIENCE", 0.2)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))  # ours, and not listening
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        status, _, errors = skbimod(
            "reproduce", "hons2026", "--scheduler", address, "--out", tmp_path
        )
    assert status == 1
    assert f"No Dask scheduler answers at {address}" in errors
