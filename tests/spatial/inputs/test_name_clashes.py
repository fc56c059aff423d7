"""Which earlier outputs a scan may replace."""

import nibabel as nib
import numpy as np
import pytest

from rodentspm import InputError
from rodentspm.images.metadata import attach_metadata
from rodentspm.images.reading import open_image
from rodentspm.spatial.inputs.name_clashes import origin_of, require_same_origin


def saved(path, **metadata):
    image = nib.Nifti1Image(np.ones((4, 5, 6), np.float32), np.eye(4))
    attach_metadata(image, **metadata)
    nib.save(image, path)
    return open_image(path)


def test_an_output_belongs_to_its_scan_even_after_the_scan_is_moved(tmp_path):
    scan = saved(tmp_path / "scan.nii")
    elsewhere = saved(tmp_path / "elsewhere.nii")
    output = saved(tmp_path / "y_scan.nii", origin=origin_of(scan), made_from=["digest"]).path
    require_same_origin([(scan, output)])
    require_same_origin([(elsewhere, output)], ["digest"])
    with pytest.raises(InputError, match=r"another scan.*`overwrite=True`"):
        require_same_origin([(elsewhere, output)], ["another digest"])


def test_an_image_of_unknown_origin_is_protected_only_on_request(tmp_path):
    scan = saved(tmp_path / "scan.nii")
    unknown = saved(tmp_path / "unknown.nii").path
    require_same_origin([(scan, unknown)])
    require_same_origin([(scan, tmp_path / "absent.nii")], protect_unknown=True)
    with pytest.raises(InputError, match="exists already"):
        require_same_origin([(scan, unknown)], protect_unknown=True)
