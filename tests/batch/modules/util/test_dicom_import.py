"""Importing series that the tests write with pydicom."""

import json
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from pydicom import Dataset, uid

from rodentspm import InputError

IMPORT = "spm.util.import.dicom"
VALUES = np.random.default_rng(0).integers(1, 4000, (6, 5, 4), np.int16)
AFFINE = nib.affines.from_matvec(np.diag([-0.5, -0.25, 2]), [5, 8, -3])  # of the slices below, in RAS
NAME = "sm01-0004-00001-000001-01"


@pytest.fixture
def write_series(tmp_path):
    """Write axial slices of VALUES, a file for each, and list the files. `fields` replace the defaults."""

    def write(name, slices=4, **fields):
        (tmp_path / "dicom").mkdir(exist_ok=True)
        paths = [tmp_path / "dicom" / f"{name}{depth}.dcm" for depth in range(slices)]
        for depth, path in enumerate(paths):
            dataset = Dataset()
            dataset.set_pixel_data(VALUES[..., depth].T.copy(), "MONOCHROME2", 16)
            defaults = {
                "SOPClassUID": uid.MRImageStorage,
                "SeriesInstanceUID": "1.2.3",
                "SeriesNumber": 4,
                "InstanceNumber": depth + 1,
                "PatientID": "m01",
                "PatientName": "Mouse^One",
                "ProtocolName": "T2 RARE",
                "StudyDate": "20200131",
                "StudyTime": "140559",
                "EchoTime": 30,
                "PixelSpacing": [0.25, 0.5],
                "ImageOrientationPatient": [1, 0, 0, 0, 1, 0],
                "ImagePositionPatient": [-5, -8, 2 * depth - 3],
            }
            dataset.update(defaults | fields)
            dataset.save_as(path, enforce_file_format=True)
        return paths

    return write


@pytest.mark.parametrize(
    ("root", "folder"),
    [
        ("flat", ""),
        ("series", "T2_RARE_0004"),
        ("date_time", "20200131-1405/T2_RARE_0004"),
        ("patid", "m01/T2_RARE_0004"),
        ("patid_date", "m01/20200131-1405/T2_RARE_0004"),
        ("patname", "Mouse_One/T2_RARE_0004"),
    ],
)
def test_a_series_keeps_its_values_and_its_place(root, folder, run, write_series, tmp_path, caplog):
    (path,) = run((IMPORT, {"data": write_series("a")[::-1], "root": root, "outdir": "out"}))["files"]
    assert Path(path) == tmp_path / "out" / folder / f"{NAME}.nii"
    np.testing.assert_array_equal(nib.load(path).dataobj, VALUES)
    np.testing.assert_allclose(nib.load(path).affine, AFFINE)
    assert "WARNING" not in caplog.text


def test_spm8s_step_writes_a_pair_of_only_the_listed_slices(run, write_series, tmp_path):
    run(("spm.util.dicom", {"data": write_series("a")[:3], "convopts": {"format": "img", "meta": 1}}))
    np.testing.assert_array_equal(nib.load(tmp_path / f"{NAME}.hdr").dataobj, VALUES[..., :3])
    assert json.loads((tmp_path / f"{NAME}.json").read_text())["EchoTime"] == 0.03


def test_a_pet_series_gives_a_rescaled_file_for_each_frame_with_its_times(run, write_series):
    pet = {"Units": "BQML", "ActualFrameDuration": 60000}
    late = write_series("a", AcquisitionNumber=2, AcquisitionTime="140700", RescaleSlope=0.5, **pet)
    early = write_series("b", AcquisitionNumber=1, AcquisitionTime="140600", RescaleSlope=2, **pet)
    first, second = map(Path, run((IMPORT, {"data": late + early}))["files"])
    np.testing.assert_array_equal(nib.load(first).dataobj, VALUES * 2)
    np.testing.assert_array_equal(nib.load(second).dataobj, VALUES / 2)
    sidecar = json.loads(second.with_suffix(".json").read_text())
    assert (sidecar["Units"], sidecar["FrameTimesStart"], sidecar["FrameDuration"]) == ("Bq/mL", [60], [60])


def test_series_are_filtered_and_sorted_and_a_localiser_is_told_of(run, write_series, caplog):
    write_series("a", SeriesNumber=10)
    write_series("b", SeriesNumber=2)
    write_series("c", SeriesNumber=3, ProtocolName="FLASH")
    write_series("d", slices=1, SeriesNumber=1)
    paths = run((IMPORT, {"data": "dicom", "protfilter": "^T2"}))["files"]
    assert [Path(path).name[:9] for path in paths] == ["sm01-0002", "sm01-0010"]
    assert "Not converted" in caplog.text
    with pytest.raises(InputError, match="matches none of 'T2 RARE', 'FLASH'"):
        run((IMPORT, {"data": "dicom", "protfilter": "EPI"}))


def test_scans_of_two_days_never_replace_each_other(run, write_series):
    first = write_series("a")
    second = write_series("b", SeriesInstanceUID="1.2.4", StudyDate="20200207")
    with pytest.raises(InputError, match="would both be written"):
        run((IMPORT, {"data": first + second}))
    run((IMPORT, {"data": first}), (IMPORT, {"data": first}))
    with pytest.raises(InputError, match="came from another series"):
        run((IMPORT, {"data": second}))
    assert len(run((IMPORT, {"data": first + second, "root": "patid_date"}))["files"]) == 2


def test_a_headers_text_cannot_lead_out_of_the_folder(run, write_series, tmp_path):
    data = write_series("a", PatientID="../x", ProtocolName="..")
    (path,) = run((IMPORT, {"data": data, "root": "patid", "outdir": "out"}))["files"]
    assert Path(path).parent == tmp_path / "out/x/_0004"


def test_a_lost_slice_and_a_list_with_no_image_are_refused(run, write_series, make_files):
    first, second, _, fourth = write_series("a")
    with pytest.raises(InputError, match="not evenly spaced"):
        run((IMPORT, {"data": [first, second, fourth]}))
    with pytest.raises(InputError, match="no DICOM image"):
        run((IMPORT, {"data": make_files("notes.txt")}))
