import csv
import io
from contextlib import ExitStack

import pandas as pd
import pytest

from projmort.errors import SettingError, StorageError
from projmort.io.writing import atomic_write, csv_bytes


def test_a_write_replaces_the_file_and_keeps_its_mode(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text("old")
    path.chmod(0o640)
    with atomic_write(path) as file:
        file.write(b"new")
        assert path.read_text() == "old"
    assert path.read_text() == "new"
    assert path.stat().st_mode & 0o777 == 0o640
    assert list(tmp_path.iterdir()) == [path]


def test_a_failure_leaves_every_file_as_it_was(tmp_path):
    old = tmp_path / "old"
    old.write_text("old")
    with pytest.raises(StorageError, match="No space left"), ExitStack() as stack:
        for name in ("old", "new"):
            stack.enter_context(atomic_write(tmp_path / name)).write(b"half")
        raise OSError(28, "No space left on device")
    assert list(tmp_path.iterdir()) == [old]
    assert old.read_text() == "old"


def test_a_link_is_written_through(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "real")
    with atomic_write(tmp_path / "link") as file:
        file.write(b"new")
    assert (tmp_path / "link").is_symlink()
    assert (tmp_path / "real").read_text() == "new"


def test_bad_places_are_named(tmp_path):
    for path, error, words in [
        (tmp_path, StorageError, "is a folder"),
        (tmp_path / "absent" / "file", StorageError, "no folder"),
        (None, SettingError, "name of a file"),
    ]:
        with pytest.raises(error, match=words), atomic_write(path):
            pass


def test_labels_stay_text_in_csv():
    labels = ["=1+1", " @x", "-a", "+1", "a,\rb", "10 least", 3]
    frame = pd.DataFrame({"group": labels, "=name": -1.5})
    rows = list(csv.reader(io.StringIO(csv_bytes(frame).decode(), newline="")))
    assert rows[0] == ["group", "'=name"]
    assert [row[0] for row in rows[1:]] == ["'=1+1", "' @x", "'-a", "+1", "a,\rb", "10 least", "3"]
    assert {row[1] for row in rows[1:]} == {"-1.5"}
    assert list(frame["group"]) == labels
