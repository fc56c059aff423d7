import h5py
import numpy as np
import pytest
from scipy import io

from rodentspm.support.mat_files import read_mat, unpacked_size, write_mat
from rodentspm.support.mat_values import Structs, cell, elements


def test_values_survive_writing_and_reading(tmp_path):
    scans = Structs([{"name": "a"}, {"name": "b", "age": 3}], column=True)
    write_mat(tmp_path / "a.mat", {"job": {"fwhm": [1, 2], "files": cell(["x", "y"]), "scans": scans}})
    job = read_mat(tmp_path / "a.mat")["job"]
    np.testing.assert_array_equal(job["fwhm"], np.array([[1.0, 2.0]]), strict=True)
    assert elements(job["files"]) == ["x", "y"]
    assert job["scans"].column
    assert [(scan["name"], scan["age"].size) for scan in job["scans"]] == [("a", 0), ("b", 1)]


@pytest.mark.parametrize("compressed", [False, True])
def test_the_unpacked_size_is_that_of_the_values(tmp_path, compressed):
    io.savemat(tmp_path / "a.mat", {"a": np.zeros(1000), "b": np.zeros(500)}, do_compression=compressed)
    with (tmp_path / "a.mat").open("rb") as stream:
        assert unpacked_size(stream) == pytest.approx(8 * 1500, abs=200)


def test_version_7_3_is_read_from_hdf5(tmp_path):
    def with_class(node, matlab_class, **attributes):
        node.attrs.update(MATLAB_class=np.bytes_(matlab_class), **attributes)
        return node

    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        text = with_class(file.create_dataset("#refs#/a", data=np.array([[104], [105]], "u2")), "char")
        references = np.array([[text.ref], [text.ref]], h5py.ref_dtype)
        job = with_class(file.create_group("job"), "struct")
        with_class(job.create_dataset("matrix", data=np.arange(6.0).reshape(3, 2)), "double")
        with_class(job.create_dataset("none", data=[0, 0]), "char", MATLAB_empty=1)
        with_class(job.create_dataset("words", data=references), "cell")
        with_class(job.create_group("scans"), "struct").create_dataset("name", data=references)
        with_class(job.create_group("zeros"), "double", MATLAB_sparse=3)["jc"] = [0, 0, 0]
    (job,) = read_mat(tmp_path / "a.mat").values()
    np.testing.assert_array_equal(job["matrix"], [[0, 2, 4], [1, 3, 5]])
    assert job["none"] == ""
    assert elements(job["words"]) == ["hi", "hi"]
    assert job["scans"] == [{"name": "hi"}, {"name": "hi"}]
    assert job["zeros"].shape == (3, 2)
