import signal
from pathlib import Path

import pytest

from projmort.errors import StorageError
from projmort.io.folder import Folder


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("fault", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_a_failure_at_any_move_is_undone(tmp_path, monkeypatch, fault):
    before = {"a": b"old a", "stale": b"old", "theirs": b"kept"}
    Folder(tmp_path, before).write(before)
    move, moves, failing = Path.replace, [], 0

    def unreliable(source, target):
        moves.append(target)
        if len(moves) == failing:
            raise fault
        return move(source, target)

    monkeypatch.setattr(Path, "replace", unreliable)
    # Two files are staged, two earlier ones moved out, and the two moved in.
    for failing in range(1, 7):
        moves.clear()
        with pytest.raises((StorageError, KeyboardInterrupt)):
            Folder(tmp_path, "ab").write({"a": b"new a", "b": b"new b"}, remove=["stale"])
        assert contents(tmp_path) == before, failing
    failing = 0
    Folder(tmp_path, "ab").write({"a": b"new a", "b": b"new b"}, remove=["stale"])
    assert contents(tmp_path) == {"a": b"new a", "b": b"new b", "theirs": b"kept"}


@pytest.mark.parametrize("by_signal", [False, True])
def test_an_interrupt_just_after_any_move_leaves_old_files_or_new_and_nothing_else(
    tmp_path, monkeypatch, by_signal
):
    old, new = {"a": b"old a"}, {"a": b"new a", "b": b"new b"}
    move, moves, failing = Path.replace, [], 0

    def interrupted(source, target):
        moves.append(move(source, target))
        if len(moves) == failing and by_signal:
            signal.raise_signal(signal.SIGINT)
        elif len(moves) == failing:
            raise KeyboardInterrupt

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    monkeypatch.setattr(Path, "replace", interrupted)
    try:
        for failing in range(1, 6):
            (folder := tmp_path / str(failing)).mkdir()
            (folder / "a").write_bytes(old["a"])
            moves.clear()
            with pytest.raises(KeyboardInterrupt):
                Folder(folder, new).write(new)
            assert contents(folder) == (new if by_signal and failing > 2 else old)
            assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, handler)


def test_files_are_staged_with_the_folders_own_permissions(tmp_path):
    modes = []
    (tmp_path / "plain").mkdir()
    Folder(tmp_path, "a").write(
        {"a": lambda path: (modes.append(path.parents[1].stat().st_mode), path.touch())}
    )
    assert modes == [(tmp_path / "plain").stat().st_mode]


def test_a_failure_leaves_no_new_folder(tmp_path):
    with pytest.raises(StorageError):
        Folder(tmp_path / "new" / "out", "a").write({"a": lambda path: (path / "absent").read_bytes()})
    assert not list(tmp_path.iterdir())


def test_a_link_is_replaced_and_what_it_points_to_is_left(tmp_path):
    (tmp_path / "theirs").write_bytes(b"kept")
    (tmp_path / "a").symlink_to("theirs")
    Folder(tmp_path, "a").write({"a": b"new"})
    assert contents(tmp_path) == {"a": b"new", "theirs": b"kept"}


def test_inputs_and_folders_are_never_replaced(tmp_path):
    (tmp_path / "a").touch()
    (tmp_path / "b").mkdir()
    with pytest.raises(StorageError, match="replace the input"):
        Folder(tmp_path, "a", [tmp_path / "b" / ".." / "a"])
    with pytest.raises(StorageError, match="it is a folder"):
        Folder(tmp_path, "b")
