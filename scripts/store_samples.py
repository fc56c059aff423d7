"""Store a small sample of each of our formats, from simulated mice.  usage: store_samples.py NEW.zip

It is run once for each new format version. Images are thinned, since only their form matters.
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


def make_scans() -> None:
    simulator = MouseSimulator(0, voxel_size=0.45)
    regions = rodentspm.load_atlas().parcellation(["Isocortex", "CP", "CB"], sides=True)
    regions.lut[["index", "name"]].to_csv("names.csv", index=False)
    for number in range(3):
        scan = simulator.scan()
        nib.save(scan.image, f"m{number}.nii")
        nib.save(
            nib.Nifti1Image(
                sample_at(open_image(regions.maps).volume(dtype=None), scan.truth, "nearest"),
                scan.image.affine,
            ),
            f"l{number}.nii",
        )


def make_results() -> None:
    random, affine = np.random.default_rng(0), nib.affines.from_matvec(0.4 * np.eye(3), (-4.4, -2.2, -6.2))
    blob = np.exp(-np.square(np.indices((11, 13, 11)).T - (6, 7, 7)).sum(-1).T / 6)
    for number in range(8):
        values = (
            100
            + 20 * ndimage.gaussian_filter(random.standard_normal(blob.shape), 1.5)
            + 30 * blob * (number % 2)
        )
        nib.save(nib.Nifti1Image(values.astype("f4"), affine), f"s{number}.nii")
    Path("subjects.csv").write_text("image,group\n" + "".join(f"s{n}.nii,{'ba'[n % 2]}\n" for n in range(8)))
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
    scans = [f"m{number}.nii" for number in range(3)]
    rodentspm.normalise("m0.nii", species="mouse", voxel_size=0.8, out="normalised")[0].deformation.resample(
        "m0.nii"
    ).to_filename("warped_m0.nii")
    rodentspm.build_template(scans, species="mouse", voxel_size=0.45, out="set")
    rodentspm.build_atlas(
        scans[:2], ["l0.nii", "l1.nii"], table="names.csv", species="mouse", name="sample", voxel_size=0.45
    )
    Path("merge.csv").write_text("region,into\nCaudoputamen,Deep\n")
    rodentspm.merge_atlas("sample", "merge.csv", name="merged")


def make_stack_and_batch() -> None:
    simulator = FilmSimulator(0, 0.2)
    Path("film").mkdir()
    for number, section in enumerate(simulator.sections(4.2 - 0.6 * np.arange(20))):
        Image.fromarray(simulator.expose(section.activity, 0)).save(f"film/s{number}.png")
    rodentspm.reconstruct("film", pixel_size=0.2, spacing=0.6, species="mouse", unwarp=True, out="stack")
    Path("batch").mkdir()
    shutil.copy("m0.nii", "batch")
    steps = [
        {"spatial": {"preproc": {"channel": {"vols": "m0.nii"}}}},
        {"util": {"tvol": {"matfiles": "m0_seg8.mat", "outf": "earlier.csv"}}},
        {
            "tools": {
                "oldnorm": {"est": {"subj": {"source": "m0.nii"}, "eoptions": {"template": "../m1.nii"}}}
            }
        },
    ]
    rodentspm.run([{"spm": step} for step in steps], folder="batch")


def thin() -> None:
    for pattern in (
        "film",
        "set/spm",
        "set/quality",
        "home/*/*/quality",
        "home/*/*/meshes",
        "results/animals",
    ):
        for folder in Path().glob(pattern):
            shutil.rmtree(folder)
    for pattern in (
        "[ml][12].nii",
        "s?.nii",
        "*.csv",
        "set/[wy]*m?.nii",
        "[hnrs]*/**/*.html",
        "*/**/*atlas.jpg",
        "batch/c*.nii",
    ):
        for path in Path().glob(pattern):
            path.write_text("<!-- atlas --><!-- atlas -->") if path == Path(
                "stack/quality.html"
            ) else path.unlink()
    scratch = bytes(Path.cwd())
    for path in [
        *Path().rglob("*.mat"),
        Path("batch/earlier.csv"),
    ]:  # with as many bytes, so that the files stay whole
        path.write_bytes(path.read_bytes().replace(scratch, b"/study".ljust(len(scratch), b"_")))
    for path in Path().rglob("y_*.nii.gz"):
        image = nib.load(path)
        steps = [max((length - 1) // 12, 1) for length in image.shape[:3]]
        small = image.slicer[:: steps[0], :: steps[1], :: steps[2]]
        nib.save(nib.Nifti1Image(np.array(small.dataobj), small.affine, image.header), path)


if __name__ == "__main__":
    target = Path(sys.argv[1]).absolute()
    if target.exists():
        sys.exit(f"{target} exists, and a stored sample is never replaced.")
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        os.environ["RODENTSPM_HOME"] = str(Path(scratch, "home"))
        for step in (make_scans, make_results, make_spaces, make_stack_and_batch, thin):
            step()
        shutil.make_archive(str(target.with_suffix("")), "zip", scratch)
