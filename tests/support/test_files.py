import pytest

from rodentspm import InputError
from rodentspm.support.files import atomic_write, find_listed, find_path, protect_inputs, replace_path_start


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(tmp_path):
    (tmp_path / "table.tsv").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_write(tmp_path / "table.tsv") as temporary:
        temporary.write_text("ha")
        raise KeyboardInterrupt
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("table.tsv", "old")]


@pytest.mark.parametrize("written", ["scans/bébé.nii", "scans\\bébé.nii", "Scans/BE\u0301BE\u0301.NII"])
def test_a_path_is_found_as_another_system_spells_it(tmp_path, written):
    (tmp_path / "scans").mkdir()
    (tmp_path / "scans/bébé.nii").touch()
    assert find_path(tmp_path, written).samefile(tmp_path / "scans/bébé.nii")


def test_a_path_on_a_windows_drive_is_found_by_its_end(tmp_path):
    (tmp_path / "a.nii").touch()
    assert find_listed(tmp_path, "Q:\\study\\a.nii,2") == tmp_path / "a.nii,2"
    with pytest.raises(InputError, match="lies on a Windows drive"):
        find_listed(tmp_path, "Q:\\study\\b.nii")


def test_the_longest_old_start_is_replaced_and_only_at_a_separator():
    replacements = {"C:\\data": "/short", "C:\\data\\mice": "/long"}
    assert replace_path_start("c:\\DATA\\mice\\a.nii", replacements) == "/long/a.nii"
    assert replace_path_start("C:\\database\\a.nii", replacements) == "C:\\database\\a.nii"


def test_an_output_may_not_replace_an_input(tmp_path):
    protect_inputs([tmp_path / "a.nii"], [tmp_path / "b.nii"])
    with pytest.raises(InputError, match=r"would be replaced by an output\. Choose another `out`"):
        protect_inputs([tmp_path / "a.nii"], [tmp_path / "out/../a.nii"])
