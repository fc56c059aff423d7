"""Which of a header's matrices places an image, and what doubt that leaves."""

import nibabel as nib
import numpy as np
from nibabel.spatialimages import SpatialImage

from rodentspm.images.grid import Grid

_APART = 0.1  # voxels
_SHEAR = 1e-3  # a cosine


def forms_of(image: SpatialImage) -> dict[str, np.ndarray]:
    """Those of a NIfTI header's sform and qform that are set, the one that is used first."""
    header, forms = image.header, {}
    if isinstance(header, nib.Nifti1Header):
        for name, read in (("sform", header.get_sform), ("qform", header.get_qform)):
            if header[f"{name}_code"]:
                try:
                    forms[name] = read()
                except ValueError:  # a quaternion longer than one, beside a sound sform
                    forms[name] = np.full((4, 4), np.nan)
    return forms


def orientation_doubts(image: SpatialImage) -> list[str]:
    """What a user should know of how the image was placed. As in SPM, the sform comes before the qform."""
    forms, grid = forms_of(image), Grid(image.shape[:3], image.affine)
    doubts = [image.extra["doubt"]] if image.extra.get("doubt") else []
    if not forms and isinstance(image.header, nib.AnalyzeHeader):
        side = "right to left" if np.linalg.det(grid.affine) < 0 else "left to right"
        beside = "mat" in image.file_map and not np.allclose(image.affine, image.header.get_best_affine())
        source = "The .mat file beside it says that it is" if beside else "It is taken to be"
        doubts.append(f"its header has no orientation. {source} stored {side}")
    axes = grid.affine[:3, :3] / grid.voxel_size
    sheared = np.abs(axes.T @ axes - np.eye(3)).max() > _SHEAR
    if sheared:
        doubts.append("its axes are not at right angles. The shear is kept")
    # In DARTEL's imported images the two differ by design.
    if len(forms) == 2 and b"import" not in image.header["descrip"].item().lower():
        apart = np.abs(Grid(grid.shape, forms["qform"]).corners() - grid.corners()).max() / grid.spacing
        if np.linalg.det(np.nan_to_num(forms["qform"])) * np.linalg.det(forms["sform"]) < 0:
            doubts.append("its qform and sform disagree on left and right. The sform is used")
        elif not (sheared or apart <= _APART):
            doubts.append("its qform and sform differ. The sform is used, as in SPM")
    return doubts
