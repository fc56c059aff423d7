import pytest

from rodentspm.support.files import atomic_write


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(tmp_path):
    (tmp_path / "table.tsv").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_write(tmp_path / "table.tsv") as temporary:
        temporary.write_text("ha")
        raise KeyboardInterrupt
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("table.tsv", "old")]
