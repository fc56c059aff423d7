"""Writers of each format, made from its specification: `write(kind, values, affine, folder)`."""

import h5py
import nibabel as nib
import nrrd
import numpy as np
import pytest
from pydicom import Dataset, uid
from scipy.io import netcdf_file, savemat

TO_LPS = np.diag([-1.0, -1, 1, 1])


def nibabel_writer(kind, name):
    def write(values, affine, folder):
        nib.save(kind(values, affine), folder / name)
        return folder / name

    return write


def analyze(values, affine, folder):
    nib.save(nib.AnalyzeImage(values, np.eye(4)), folder / "a.img")
    savemat(folder / "a.mat", {"mat": affine @ nib.affines.from_matvec(np.eye(3), [-1, -1, -1])})
    return folder / "a.hdr"


def minc_axes(affine):
    names = ["xyz"[int(axis)] + "space" for axis in nib.io_orientation(affine)[:, 0]]
    steps = np.linalg.norm(affine[:3, :3], axis=0) * nib.io_orientation(affine)[:, 1]
    cosines = affine[:3, :3] / steps
    return zip(names, steps, np.linalg.solve(cosines, affine[:3, 3]), cosines.T, strict=True)


def minc1(values, affine, folder):
    with netcdf_file(folder / "a.mnc", "w") as file:
        names = []
        for (name, step, start, cosines), size in zip(minc_axes(affine), values.shape, strict=True):
            file.createDimension(name, size)
            axis = file.createVariable(name, "d", (name,))
            axis.spacing, axis.direction_cosines = b"regular__", cosines
            axis.step, axis.start, axis[:] = np.float64(step), np.float64(start), 0
            names.append(name)
        file.createVariable("image", "f", names)[:] = values
        for name in ("image-min", "image-max"):
            file.createVariable(name, "d", names[:1])[:] = 0
    return folder / "a.mnc"


def minc2(values, affine, folder):
    """With a range of its own for each slice, as MINC's tools write."""
    with h5py.File(folder / "a.mnc", "w") as file:
        names = []
        for (name, step, start, cosines), size in zip(minc_axes(affine), values.shape, strict=True):
            fields = {"step": step, "start": start, "direction_cosines": cosines, "length": size}
            axis = file.create_dataset(f"minc-2.0/dimensions/{name}", data=0)
            axis.attrs.update(fields, spacing=np.bytes_("regular__"))
            names.append(name)
        low = values.min(axis=(1, 2)).astype(float)
        group = file.create_group("minc-2.0/image/0")
        group["image"] = (values - low[:, None, None]).astype("u2") * 2
        group["image"].attrs.update(dimorder=np.bytes_(",".join(names)), valid_range=[0.0, 65534.0])
        for name, ends in (("image-min", low), ("image-max", low + 32767)):
            group[name] = ends
            group[name].attrs["dimorder"] = np.bytes_(names[0])
    return folder / "a.mnc"


def nrrd_writer(name, space, signs, encoding):
    def write(values, affine, folder):
        in_space = np.diag([*signs, 1]) @ affine
        directions = np.vstack([np.full((values.ndim - 3, 3), np.nan), in_space[:3, :3].T])
        header = {"space": space, "space directions": directions, "space origin": in_space[:3, 3]}
        nrrd.write(
            str(folder / name), np.moveaxis(values, range(3), range(-3, 0)), header | {"encoding": encoding}
        )
        return folder / name

    return write


def item(**fields):
    dataset = Dataset()
    dataset.update(fields)
    return dataset


def dicom_slices(values, affine):
    """Each slice's pixels and fields, with a slope and an intercept of its own."""
    lps = TO_LPS @ affine
    stack = values.reshape(*values.shape[:3], -1)
    sizes = np.linalg.norm(lps[:3, :2], axis=0)

    def text(numbers):
        return [f"{number:.9g}" for number in numbers]

    for depth, volume in np.ndindex(stack.shape[2:]):
        slope = 0.5 ** (depth % 3)
        intercept = -3 * depth
        yield (
            ((stack[:, :, depth, volume].T - intercept) / slope).astype("<i2"),
            {
                "PlanePositionSequence": {"ImagePositionPatient": text(lps[:3] @ (0, 0, depth, 1))},
                "PlaneOrientationSequence": {
                    "ImageOrientationPatient": text((lps[:3, :2] / sizes).T.ravel())
                },
                "PixelMeasuresSequence": {"PixelSpacing": text(sizes[::-1]), "SliceThickness": 0.01},
                "PixelValueTransformationSequence": {"RescaleSlope": slope, "RescaleIntercept": intercept},
                "FrameContentSequence": {"TemporalPositionIndex": volume + 1},
            },
        )


def save_dicom(path, pixels, kind, **fields):
    instance = uid.generate_uid(entropy_srcs=[str(path)])
    dataset = item(SeriesInstanceUID="1.2.3", SOPInstanceUID=instance, SOPClassUID=kind, Modality="MR")
    dataset.set_pixel_data(pixels, "MONOCHROME2", 16, generate_instance_uid=False)
    dataset.update(fields)
    dataset.save_as(path, enforce_file_format=True)
    return path


def dicom_series(values, affine, folder, **more):
    """With names and instance numbers in no useful order."""
    slices = list(dicom_slices(values, affine))
    (folder / "series").mkdir(exist_ok=True)
    for number, index in enumerate(np.random.default_rng(0).permutation(len(slices))):
        pixels, groups = slices[index]
        fields = {name: value for group in groups.values() for name, value in group.items()}
        path = folder / "series" / f"IM{more.get('SeriesNumber', '')}_{number}"
        save_dicom(path, pixels, uid.CTImageStorage, InstanceNumber=number, **fields, **more)
    return folder / "series"


def dicom_multiframe(values, affine, folder):
    slices = list(dicom_slices(values, affine))[::-1]
    shared = {
        name: [item(**slices[0][1][name])] for name in ("PlaneOrientationSequence", "PixelMeasuresSequence")
    }
    each = [
        item(**{name: [item(**fields)] for name, fields in groups.items() if name not in shared})
        for _, groups in slices
    ]
    return save_dicom(
        folder / "frames.dcm",
        np.array([pixels for pixels, _ in slices]),
        uid.EnhancedMRImageStorage,
        SharedFunctionalGroupsSequence=[item(**shared)],
        PerFrameFunctionalGroupsSequence=each,
    )


def bruker(values, affine, folder, position="Head_Supine", scan="7"):
    """A ParaVision scan of 2D slices, echoes varying fastest, each frame with its own slope and offset."""
    lps = TO_LPS @ affine
    stack = values.reshape(*values.shape[:3], -1)
    sizes = np.linalg.norm(lps[:3, :2], axis=0)
    axes = (lps[:3, :2] / sizes).T
    slices, echoes = stack.shape[2:]
    count = slices * echoes
    slopes = 0.5 ** (np.arange(count) % 3)
    offsets = -2.0 * np.arange(count)

    def array(numbers):
        numbers = np.asarray(numbers)
        return f"( {', '.join(map(str, numbers.shape))} )\n" + " ".join(map(str, numbers.ravel()))

    groups = [f"({slices}, <FG_SLICE>, <>, 0, 2)"]
    if echoes > 1:
        groups.insert(0, f"({echoes}, <FG_ECHO>, <>, 0, 0)")
    fields = {
        "CreatorVersion": "( 65 )\n<6.0.1>",
        "CoreFrameCount": count,
        "CoreDim": 2,
        "CoreSize": array(values.shape[:2]),
        "CoreDimDesc": "( 2 )\nspatial spatial",
        "CoreExtent": array(sizes * values.shape[:2]),
        "CoreFrameThickness": array([0.01]),
        "CoreOrientation": array([[*axes.ravel(), *np.cross(*axes)]] * slices),
        "CorePosition": array([lps[:3] @ (0, 0, depth, 1) for depth in range(slices)]),
        "CoreDataOffs": array(offsets),
        "CoreDataSlope": array(slopes),
        "CoreFrameType": "MAGNITUDE_IMAGE",
        "CoreWordType": "_16BIT_SGN_INT",
        "CoreByteOrder": "littleEndian",
        "FGOrderDescDim": len(groups),
        "FGOrderDesc": f"( {len(groups)} )\n" + " ".join(groups),
        "GroupDepVals": "( 2 )\n(<VisuCoreOrientation>, 0) (<VisuCorePosition>, 0)",
        "SubjectPosition": position,
    }
    data = folder / "study" / scan / "pdata/1"
    data.mkdir(parents=True)
    lines = [
        "##TITLE=Parameter List",
        "##JCAMPDX=4.24",
        *(f"##$Visu{k}={v}" for k, v in fields.items()),
        "##END=",
    ]
    (data / "visu_pars").write_text("\n".join(lines) + "\n")
    frames = stack.reshape(*values.shape[:2], count)
    (data / "2dseq").write_bytes(((frames - offsets) / slopes).astype("<i2").tobytes("F"))
    return data.parent.parent


WRITERS = {
    "nifti1": nibabel_writer(nib.Nifti1Image, "a.NII.GZ"),
    "nifti2": nibabel_writer(nib.Nifti2Image, "a.nii"),
    "pair": nibabel_writer(nib.Nifti1Pair, "a.img"),
    "analyze": analyze,
    "minc1": minc1,
    "minc2": minc2,
    "nrrd": nrrd_writer("a.nrrd", "left-posterior-superior", (-1, -1, 1), "gzip"),
    "nhdr": nrrd_writer("a.nhdr", "RAS", (1, 1, 1), "raw"),
    "dicom": dicom_series,
    "multiframe": dicom_multiframe,
    "bruker": bruker,
}


@pytest.fixture(scope="session")
def write():
    return lambda kind, *arguments, **options: WRITERS[kind](*arguments, **options)
