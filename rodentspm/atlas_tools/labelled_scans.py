"""Reading the label images that were drawn on scans."""

from collections.abc import Sequence

from rodentspm.images.reading import ImageFile, ImageLike, open_image
from rodentspm.images.volume import Volume
from rodentspm.spaces.label_images import cropped_to_labels, read_labels
from rodentspm.spaces.regions import Region
from rodentspm.support.arguments import argument
from rodentspm.support.errors import InputError


def open_labels(labels: Sequence[ImageLike], scan_files: Sequence[ImageFile]) -> list[ImageFile]:
    """Open one label image for each scan, and refuse any that does not lie on its scan's grid."""
    if len(labels) != len(scan_files):
        raise InputError(
            f"There are {len(labels)} label images for {len(scan_files)} scans. Give {argument('labels')} "
            "once for each scan, in their order."
        )
    label_files = [open_image(image) for image in labels]
    for label_file, scan_file in zip(label_files, scan_files, strict=True):
        if not label_file.grid.matches(scan_file.grid):
            raise InputError(
                f"The labels {label_file.label} lie on another grid than their scan {scan_file.label}: "
                f"{label_file.grid.describe()}, against {scan_file.grid.describe()}. Give them in the "
                "scans' order, or reslice them by nearest neighbour."
            )
    return label_files


def labels_in_mm(file: ImageFile, scale: float, regions: Sequence[Region] = ()) -> Volume:
    """Read a label image with `scale` header units to a millimetre, cropped to its labels, in true mm.

    The `regions` restore any ids that float32 has rounded.
    """
    labels = cropped_to_labels(read_labels(file, (region.id for region in regions)))
    return Volume(labels.data, labels.grid.scaled(1 / scale))
