"""Store a small sample of each of rodentspm's file formats, made from simulated mice.

usage: python scripts/store_samples.py NEW.zip

It is run once for each new format version. Images are thinned, since only their form matters. Every step
works in the current folder, which is a temporary one.
"""

import os
import shutil
import sys
import tempfile
from pathlib import Path

import nibabel as nib
import numpy as np
from PIL import Image
from scipy import ndimage

import rodentspm
from rodentspm.images.reading import open_image
from rodentspm.images.resampling import sample_at
from rodentspm.simulation.films import FilmSimulator
from rodentspm.simulation.mice import MouseSimulator

SCANS = ["m0.nii", "m1.nii", "m2.nii"]
VOXEL_MM = 0.45  # coarse, so that the sample is small
FILM_PIXEL_MM = 0.2  # likewise
FILM_SPACING_MM = 0.6  # likewise
DEFORMATION_STEPS = 12  # a thinned deformation keeps at least this many steps along each axis

# What is left out of the sample, to keep it small.
UNNEEDED_FOLDERS = (
    "film",
    "set/spm",
    "set/quality",
    "home/*/*/quality",
    "home/*/*/meshes",
    "results/animals",
)
UNNEEDED_FILES = (
    "[ml][12].nii",
    "s?.nii",
    "*.csv",
    "set/[wy]*m?.nii",
    "[hnrs]*/**/*.html",
    "*/**/*atlas.jpg",
    "batch/c*.nii",
)


def make_scans() -> None:
    """Write three scans, each one's labels as l0.nii and so on, and the labels' names."""
    simulator = MouseSimulator(0, voxel_size=VOXEL_MM)
    regions = rodentspm.load_atlas().parcellation(["Isocortex", "CP", "CB"], sides=True)
    regions.lut[["index", "name"]].to_csv("names.csv", index=False)
    atlas_labels = open_image(regions.maps).volume(dtype=None)
    for number, path in enumerate(SCANS):
        scan = simulator.scan()
        nib.save(scan.image, path)
        labels = sample_at(atlas_labels, scan.truth, "nearest")
        nib.save(nib.Nifti1Image(labels, scan.image.affine), f"l{number}.nii")


def make_results() -> None:
    """Analyse eight tiny normalised images, of which those of group a have a bright blob."""
    random = np.random.default_rng(0)
    affine = nib.affines.from_matvec(0.4 * np.eye(3), (-4.4, -2.2, -6.2))
    squared_distance = np.square(np.indices((11, 13, 11)).T - (6, 7, 7)).sum(-1).T
    blob = np.exp(-squared_distance / 6)
    table = "image,group\n"
    for number in range(8):
        group = "a" if number % 2 else "b"
        values = 100 + 20 * ndimage.gaussian_filter(random.standard_normal(blob.shape), 1.5)
        if group == "a":
            values += 30 * blob
        nib.save(nib.Nifti1Image(values.astype("f4"), affine), f"s{number}.nii")
        table += f"s{number}.nii,{group}\n"
    Path("subjects.csv").write_text(table)
    rodentspm.analyse(
        "subjects.csv",
        ("group", "a", "b"),
        normalised=True,
        atlas="allen-mouse",
        scale=1,
        variance="equal",
        out="results",
    )


def make_spaces() -> None:
    """Make a deformation, a template set, an atlas built from labelled scans, and a merged atlas."""
    normalised = rodentspm.normalise("m0.nii", species="mouse", voxel_size=0.8, out="normalised")[0]
    normalised.deformation.resample("m0.nii").to_filename("warped_m0.nii")
    rodentspm.build_template(SCANS, species="mouse", voxel_size=VOXEL_MM, out="set")
    rodentspm.build_atlas(
        SCANS[:2],
        ["l0.nii", "l1.nii"],
        table="names.csv",
        species="mouse",
        name="sample",
        voxel_size=VOXEL_MM,
    )
    Path("merge.csv").write_text("region,into\nCaudoputamen,Deep\n")
    rodentspm.merge_atlas("sample", "merge.csv", name="merged")


def make_stack() -> None:
    """Reconstruct a brain from twenty simulated film sections."""
    simulator = FilmSimulator(0, FILM_PIXEL_MM)
    Path("film").mkdir()
    for number, section in enumerate(simulator.sections(4.2 - FILM_SPACING_MM * np.arange(20))):
        Image.fromarray(simulator.expose(section.activity, 0)).save(f"film/s{number}.png")
    rodentspm.reconstruct(
        "film", pixel_size=FILM_PIXEL_MM, spacing=FILM_SPACING_MM, species="mouse", unwarp=True, out="stack"
    )


def make_batch_files() -> None:
    """Run a batch that writes a _seg8.mat, a table of tissue volumes and an _sn.mat."""
    Path("batch").mkdir()
    shutil.copy("m0.nii", "batch")
    old_normalise = {"subj": {"source": "m0.nii"}, "eoptions": {"template": "../m1.nii"}}
    steps = [
        {"spatial": {"preproc": {"channel": {"vols": "m0.nii"}}}},
        {"util": {"tvol": {"matfiles": "m0_seg8.mat", "outf": "earlier.csv"}}},
        {"tools": {"oldnorm": {"est": old_normalise}}},
    ]
    rodentspm.run([{"spm": step} for step in steps], folder="batch")


def remove_unneeded() -> None:
    """Remove the inputs, pages and pictures. Of the stack's quality page, only its markers are kept."""
    for pattern in UNNEEDED_FOLDERS:
        for folder in Path().glob(pattern):
            shutil.rmtree(folder)
    for pattern in UNNEEDED_FILES:
        for path in Path().glob(pattern):
            if path == Path("stack/quality.html"):
                path.write_text("<!-- atlas --><!-- atlas -->")
            else:
                path.unlink()


def hide_paths() -> None:
    """Replace the temporary folder's path in the files that record it."""
    folder = bytes(Path.cwd())
    stand_in = b"/study".ljust(len(folder), b"_")  # with as many bytes, so that the .mat files stay whole
    for path in [*Path().rglob("*.mat"), Path("batch/earlier.csv")]:
        path.write_bytes(path.read_bytes().replace(folder, stand_in))


def thin_deformations() -> None:
    """Keep only every few voxels of each compressed deformation."""
    for path in Path().rglob("y_*.nii.gz"):
        image = nib.load(path)
        strides = [max((length - 1) // DEFORMATION_STEPS, 1) for length in image.shape[:3]]
        thinned = image.slicer[:: strides[0], :: strides[1], :: strides[2]]
        nib.save(nib.Nifti1Image(np.array(thinned.dataobj), thinned.affine, image.header), path)


def main(archive: Path) -> None:
    """Make the sample in a temporary folder with its own atlas library, and zip it as `archive`."""
    if archive.exists():
        sys.exit(f"{archive} exists, and a stored sample is never replaced.")
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        os.environ["RODENTSPM_HOME"] = str(Path(scratch, "home"))
        make_scans()
        make_results()
        make_spaces()
        make_stack()
        make_batch_files()
        remove_unneeded()
        hide_paths()
        thin_deformations()
        shutil.make_archive(str(archive.with_suffix("")), "zip", scratch)


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
