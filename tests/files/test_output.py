import csv
import io
from pathlib import Path

import pandas as pd
import pytest

from pp_droopcert._files.output import csv_text, write_all, write_files, write_whole
from pp_droopcert.errors import InputError


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def fail_on_call(monkeypatch, method, number, error):
    real, calls = getattr(Path, method), []

    def failing(*arguments):
        calls.append(arguments)
        if len(calls) == number:
            raise error
        return real(*arguments)

    monkeypatch.setattr(Path, method, failing)


def test_files_are_written_into_a_new_directory(tmp_path):
    write_all(tmp_path / "a" / "b", {"text": "Süd\n", "bytes": b"\0"})
    assert contents(tmp_path / "a" / "b") == {"text": "Süd\n".encode(), "bytes": b"\0"}


@pytest.mark.parametrize("method", ["write_bytes", "replace"])
@pytest.mark.parametrize("error", [OSError(28, "No space left"), KeyboardInterrupt()])
def test_a_failure_at_the_last_file_leaves_the_old_ones(tmp_path, monkeypatch, method, error):
    write_all(tmp_path, {"first": "old", "third": "old"})
    fail_on_call(monkeypatch, method, 3, error)
    with pytest.raises(InputError if isinstance(error, OSError) else KeyboardInterrupt):
        write_all(tmp_path, dict.fromkeys(["first", "second", "third"], "new"))
    assert contents(tmp_path) == {"first": b"old", "third": b"old"}


def test_a_failure_leaves_no_new_directory(tmp_path, monkeypatch):
    fail_on_call(monkeypatch, "write_bytes", 2, OSError(28, "No space left"))
    with pytest.raises(InputError, match="second: No space left"):
        write_all(tmp_path / "a" / "b", {"first": "", "second": ""})
    assert not list(tmp_path.iterdir())


def test_a_directory_is_not_replaced(tmp_path):
    (tmp_path / "taken").mkdir()
    with pytest.raises(InputError, match="not a regular file"):
        write_whole(tmp_path / "taken", "text")


def test_files_in_several_folders_are_written_all_or_none(tmp_path):
    (tmp_path / "plot.png").mkdir()
    with pytest.raises(InputError, match="plot.png"):
        write_files({tmp_path / "new" / "c.json": "{}", tmp_path / "plot.png": b""})
    assert [path.name for path in tmp_path.iterdir()] == ["plot.png"]


def test_a_link_and_the_permissions_survive(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.touch(0o600)
    link.symlink_to(target)
    write_whole(link, "new")
    assert link.is_symlink()
    assert (target.read_text(), target.stat().st_mode & 0o777) == ("new", 0o600)


@pytest.mark.parametrize("name", ["=1+1", "+1", "-A1", "@SUM(A1)", " =1", "a;=1", "a\t=1", "a\r=1"])
@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_no_cell_starts_a_formula_whatever_the_delimiter(name, dtype):
    frame = pd.DataFrame({name: pd.Series([name], pd.Index([name], name=name), dtype)})
    for delimiter in ",;\t":
        cells = [
            c for row in csv.reader(io.StringIO(csv_text(frame)), delimiter=delimiter) for c in row
        ]
        assert not [cell for cell in cells if cell.strip().startswith(tuple("=+-@"))]


def test_control_characters_are_written_as_escapes():
    frame = pd.DataFrame({"name": ["a\x1b[2J\0\nb"]})
    assert csv_text(frame, index=False) == "name\na\\x1b[2J\\x00\\nb\n"


def test_numbers_and_plain_names_are_untouched():
    frame = pd.DataFrame({"name": ["LV-1, north", None], "q": [-0.1, 1 / 3]}).rename_axis("bus")
    assert csv_text(frame) == frame.to_csv(lineterminator="\n")
