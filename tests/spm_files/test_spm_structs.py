from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest
from scipy.io import loadmat

from rodentspm.analysis.estimate.stored_analysis import StoredAnalysis
from rodentspm.images.reading import open_image
from rodentspm.images.volume import Frame
from rodentspm.spm_files import spm_structs
from rodentspm.stats.design.matrix import Contrast
from rodentspm.stats.model.glm import fit_model
from rodentspm.stats.model.maps import MapWriter
from rodentspm.support.mat_files import read_mat, write_mat
from rodentspm.support.mat_values import Structs


def through_a_file(struct, folder):
    return read_mat(write_mat(folder / "SPM.mat", {"SPM": struct}))["SPM"]


@pytest.fixture
def estimated(specification, tmp_path):
    """The fitted model, the writer of its images, and its SPM.mat as it is read back."""
    with specification.stored_scans(Frame(None, "the scans", 10), tmp_path) as (store, mask):
        model = fit_model(store, specification.design, mask, specification.factors)
    writer = MapWriter(tmp_path, specification.files[0].grid, None)
    spm = spm_structs.specification_struct(specification)
    return (
        model,
        writer,
        through_a_file(spm_structs.with_model(spm, model, 10, writer.write_model(model)), tmp_path),
    )


def test_a_header_says_how_to_read_one_volume_from_the_files_bytes(tmp_path):
    values = np.random.default_rng(0).uniform(5, 9, (5, 4, 3, 2))
    nib.save(nib.Nifti1Image(values, np.diag([2.0, 2, 2, 1]), dtype="i2"), tmp_path / "a.nii")
    header = spm_structs.volume_struct(open_image(f"{tmp_path / 'a.nii'},2"), "a.nii", factor=3)
    slope, intercept, offset = np.ravel(header["pinfo"])
    stored = np.fromfile(tmp_path / "a.nii", "<i2", offset=int(offset)).reshape(header["dim"], order="F")
    np.testing.assert_allclose(slope * stored + intercept, 3 * values[..., 1], atol=1e-3)
    assert (header["dt"], header["n"]) == ([4, False], [2, 1])
    assert (header["mat"] @ [1, 1, 1, 1]).tolist() == [0, 0, 0, 1]  # SPM counts voxels from 1


def test_every_image_has_the_object_that_spm_needs_even_in_an_earlier_folder(estimated, tmp_path):
    _, _, spm = estimated
    for header in (*spm["xY"]["VY"], *spm["Vbeta"], spm["xVol"]["VRpv"]):
        del header["private"]  # as the first release wrote them
    spm["Vbeta"] = Structs(spm["Vbeta"])
    spm["xY"]["VY"] = Structs(spm["xY"]["VY"], column=True)
    saved = loadmat(StoredAnalysis(tmp_path, spm).save())["SPM"][0, 0]
    for headers in (
        saved["xY"][0, 0]["VY"],
        saved["xVol"][0, 0]["VRpv"],
        saved["Vbeta"],
        saved["VResMS"],
        saved["VM"],
    ):
        for private in headers["private"].flat:
            assert (private.classname, private.dtype.names) == ("nifti", ("hdr", "dat", "extras"))


def test_columns_and_replications_count_from_one(specification):
    design = spm_structs.specification_struct(specification)["xX"]
    assert [design[field].tolist() for field in ("iH", "iC", "iB", "iG")] == [[[1, 2]], [[]], [[3]], [[]]]
    assert design["I"].T.tolist() == [[1, 2, 3, 4] * 2, [1] * 4 + [2] * 4, [1] * 8, [1] * 8]


def test_a_specification_is_read_back_from_its_file(specification, tmp_path):
    written = replace(
        specification, globals=np.arange(8.0), masks=specification.files[:1], full_factorial=[("genotype", 2)]
    )
    spm = through_a_file(spm_structs.specification_struct(written), tmp_path)
    read = spm_structs.read_specification(spm, locate=str)
    for name in ("title", "globals", "factors", "floors", "zero_is_missing", "full_factorial"):
        np.testing.assert_array_equal(getattr(read, name), getattr(written, name), err_msg=name)
    for name in ("matrix", "columns", "roles", "components"):
        np.testing.assert_array_equal(getattr(read.design, name), getattr(written.design, name), err_msg=name)
    assert [file.path for file in read.files] == [file.path for file in written.files]
    assert [file.path for file in read.masks] == [written.files[0].path]


def test_what_is_absent_stays_absent(specification, tmp_path):
    written = replace(specification, design=replace(specification.design, components=()))
    spm = through_a_file(spm_structs.specification_struct(written), tmp_path)
    read = spm_structs.read_specification(spm, locate=str)
    assert read.globals is None
    assert len(read.design.components) == len(read.masks) == len(read.full_factorial) == 0


def test_the_estimated_fields_agree_with_their_definitions(estimated):
    model, _, spm = estimated
    whitening = spm_structs.dense(spm["xX"]["W"])
    precision = np.linalg.inv(spm_structs.dense(spm["xVi"]["V"]))
    matrix = model.design.matrix
    np.testing.assert_allclose(whitening @ whitening, precision, atol=1e-10)
    np.testing.assert_allclose(spm["xX"]["xKXs"]["X"], whitening @ matrix)
    np.testing.assert_allclose(spm["xX"]["Bcov"], np.linalg.pinv(matrix.T @ precision @ matrix, 1e-10))
    assert spm_structs.scalar(spm["xX"]["erdf"]) == 6
    assert spm["xVol"]["XYZ"][:, :2].T.tolist() == [[1, 1, 1], [2, 1, 1]]
    np.testing.assert_allclose(spm["xVol"]["M"], spm["VM"]["mat"])
    assert [beta["fname"] for beta in spm["Vbeta"]] == ["beta_0001.nii", "beta_0002.nii", "beta_0003.nii"]


def test_a_contrast_splits_the_design_into_orthogonal_parts(estimated):
    model, writer, spm = estimated
    contrast = Contrast("ko > wt", np.array([1, -1]))
    statistic = model.test(contrast)
    rows = model.design.contrast_rows(contrast)
    struct = spm_structs.contrast_struct(spm, rows, statistic, writer.write_statistic(statistic, 1))
    reduced = struct["X0"]["ukX0"]
    tested = struct["X1o"]["ukX1o"]
    np.testing.assert_allclose(tested.T @ reduced, 0, atol=1e-10)
    np.testing.assert_allclose(tested.T @ tested, rows @ spm["xX"]["Bcov"] @ rows.T)
    assert spm_structs.read_contrast(struct).same_as(contrast)
