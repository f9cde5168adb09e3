from pathlib import Path

import pytest

from skbimod._report import results_folder


def write(folder, text):
    with results_folder(folder) as staged:
        for name in ("model.npz", "scores.csv"):
            (staged / name).write_text(text)


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


def lock(patch, is_locked):
    """Refuse to move or replace some files, as Windows does while Excel has them open."""

    move = Path.replace

    def replace(source, target):
        if is_locked(source) or is_locked(target):
            raise PermissionError(13, "The file is being used by another process")
        move(source, target)

    patch.setattr(Path, "replace", replace)


def test_a_locked_file_loses_nothing(tmp_path, monkeypatch, capsys):
    write(tmp_path, "first")
    with monkeypatch.context() as patch:
        lock(patch, lambda path: path == tmp_path / "scores.csv")
        write(tmp_path, "first")
        assert capsys.readouterr().err == ""
        write(tmp_path, "second")
    assert contents(tmp_path) == {
        "earlier/1/model.npz": "first",
        "scores.csv": "first",
        "model.npz": "second",
        "scores.new-1.csv": "second",
    }
    assert f"The new ones are in {tmp_path / 'scores.new-1.csv'}" in capsys.readouterr().err
    write(tmp_path, "third")
    assert contents(tmp_path / "earlier" / "2") == {
        "scores.csv": "first",
        "model.npz": "second",
        "scores.new-1.csv": "second",
    }
    assert sorted(path.name for path in tmp_path.glob("*.*")) == ["model.npz", "scores.csv"]


def test_results_that_cannot_be_moved_stay_where_the_error_says(tmp_path, monkeypatch):
    lock(monkeypatch, lambda path: path.parent == tmp_path)
    with pytest.raises(OSError, match="cannot be written") as raised:
        write(tmp_path, "only")
    kept = Path(str(raised.value).partition(" are in ")[2].removesuffix("."))
    assert contents(kept) == {"model.npz": "only", "scores.csv": "only"}


def test_an_unfinished_write_leaves_the_earlier_results(tmp_path):
    write(tmp_path, "first")
    with pytest.raises(ZeroDivisionError), results_folder(tmp_path) as staged:
        (staged / "scores.csv").write_text(str(1 / 0))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["model.npz", "scores.csv"]
