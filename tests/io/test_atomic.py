import errno

import pytest

from projnet import InputError
from projnet.io.atomic import atomic_path, write_text


def fill_the_disk(target):
    with atomic_path(target) as draft:
        draft.write_text("half")
        raise OSError(errno.ENOSPC, "full")


def test_a_failed_write_keeps_the_old_file_and_leaves_nothing(tmp_path):
    write_text(tmp_path / "a.txt", "old")
    with pytest.raises(InputError, match=r"a\.txt: No space left"):
        fill_the_disk(tmp_path / "a.txt")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_folder_is_replaced_whole(tmp_path):
    for name in ("first", "second"):
        with atomic_path(tmp_path / "series") as draft:
            draft.mkdir()
            (draft / name).touch()
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["second", "series"]
