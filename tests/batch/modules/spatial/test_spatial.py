"""The spatial and temporal batch modules, on planted moves."""

import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation

import rodentspm
from rodentspm import InputError
from rodentspm.images.grid import Grid, transform_points
from rodentspm.images.reading import open_image
from rodentspm.images.resampling import Sinc, Spline, sample_at
from rodentspm.images.volume import Volume

AFFINE = np.diag([0.25, 0.25, 0.4, 1])


def run(folder, path, **fields):
    for name in reversed(f"spm.{path}".split(".")):
        fields = {name: fields}
    return rodentspm.run(fields, folder=folder)[0].outputs


def save(path, values, affine=AFFINE):
    nib.save(nib.Nifti1Image(np.asarray(values, "f4"), affine), path)


def image(path):
    return nib.load(path).get_fdata()


def turned(degrees, axis, shift):
    rotation = Rotation.from_rotvec(np.radians(degrees) * np.array(axis) / np.linalg.norm(axis))
    return nib.affines.from_matvec(rotation.as_matrix(), shift)


@pytest.mark.parametrize("degree", range(2, 8))
def test_splines_pass_through_the_voxels_and_equal_scipys(degree):
    random = np.random.default_rng(0)
    volume = Volume(random.random((9, 10, 11), "f4"), Grid((9, 10, 11), np.eye(4)))
    points = 8 * random.random((3, 4, 5, 6), "f4")
    for kernel in (Spline(degree), Spline(degree, (True, False, True)), Sinc(degree)):
        np.testing.assert_allclose(sample_at(volume, volume.grid.positions(), kernel), volume.data, atol=1e-4)
    if degree <= 5:
        expected = ndimage.map_coordinates(volume.data, points, order=degree, mode="mirror")
        np.testing.assert_allclose(sample_at(volume, points, Spline(degree)), expected, atol=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cost", "move"),
    [
        *((cost, turned(10, (1, 2, 1), (1, -1, 0.5))) for cost in ("nmi", "mi", "ecc")),
        ("nmi", turned(170, (0, 1, 0.1), (80, 0, -40))),
    ],
)
def test_a_blurred_noisy_image_of_another_contrast_comes_back(cost, move, head, tmp_path):
    uptake = sum(
        level * head.tissues[name] for name, level in {"grey": 1, "white": 0.3, "soft": 0.25}.items()
    )
    blurred = ndimage.gaussian_filter(uptake, 2)[::2, ::2, ::2]
    affine = head.image.affine @ np.diag([2, 2, 2, 1])
    nib.save(head.image, tmp_path / "mri.nii")
    save(
        tmp_path / "pet.nii.gz",
        blurred + 0.05 * np.random.default_rng(0).standard_normal(blurred.shape),
        move @ affine,
    )
    other = nib.Nifti1Pair(np.int16(1000 * blurred), move @ affine)
    other.header.set_slope_inter(0.5, 0)
    nib.save(other, tmp_path / "other.img")
    pet_before = image(tmp_path / "pet.nii.gz")
    other_bytes_before = (tmp_path / "other.img").read_bytes()
    other_before = image(tmp_path / "other.img")
    outputs = run(
        tmp_path,
        "spatial.coreg.estwrite",
        ref="mri.nii",
        source="pet.nii.gz",
        other="other.img",
        eoptions={"cost_fun": cost},
    )
    brain = np.argwhere(blurred > 0.6)
    for path in outputs["cfiles"]:
        assert np.linalg.norm(transform_points(nib.load(path).affine - affine, brain), axis=1).mean() < 0.1
    assert (pet_before == image(tmp_path / "pet.nii.gz")).all()
    assert other_bytes_before == (tmp_path / "other.img").read_bytes()
    assert (other_before == image(tmp_path / "other.img")).all()
    resliced = image(outputs["rfiles"][1])
    assert np.corrcoef(resliced.ravel(), ndimage.gaussian_filter(uptake, 2).ravel())[0, 1] > 0.95


def test_a_failed_search_and_a_write_with_no_overlap_are_refused(head, tmp_path):
    nib.save(head.image, tmp_path / "mri.nii")
    save(
        tmp_path / "noise.nii",
        np.random.default_rng(0).random((60, 60, 40)),
        turned(0, (1, 0, 0), (90, 0, 0)) @ AFFINE,
    )
    for task, message in (("estimate", "No pose was found"), ("write", "does not overlap")):
        with pytest.raises(InputError, match=message):
            run(tmp_path, f"spatial.coreg.{task}", ref="mri.nii", source="noise.nii")


@pytest.mark.slow
def test_realignment_recovers_planted_motion_in_a_4d_file(tmp_path):
    random = np.random.default_rng(0)
    grid = Grid((40, 40, 24), nib.affines.from_matvec(AFFINE[:3, :3], (-5, -5, -4.6)))
    centres = random.uniform(-2.5, 2.5, (30, 3))
    points = np.moveaxis(grid.positions(), 0, -1)
    moves = [np.eye(4), turned(2, (1, 0, 0), (0.1, 0, 0)), turned(3, (0, 1, 1), (0, -0.4, 0.3))]
    series = [
        sum(np.exp(-np.square(transform_points(move, points) - centre).sum(axis=-1)) for centre in centres)
        for move in moves
    ]
    save(
        tmp_path / "f.nii",
        np.stack(series, -1) * (1, 1.1, 0.9) + 0.01 * random.standard_normal((*grid.shape, 3)),
        grid.affine,
    )
    outputs = run(tmp_path, "spatial.realign.estwrite", data=[["f.nii"]])
    for number, move in enumerate(moves, 1):
        estimated = open_image(f"{tmp_path}/f.nii,{number}").grid.affine @ grid.to_voxels
        assert np.abs(transform_points(estimated - move, centres)).max() < 0.025
    # SPM's pitch runs the other way round from a right-handed turn about x.
    np.testing.assert_allclose(
        np.loadtxt(outputs["sess(1).rpfile"][0])[1], [0.1, 0, 0, -np.radians(2), 0, 0], atol=0.005
    )
    assert np.nanmax(np.abs(image(tmp_path / "rf.nii")[..., 2] / 0.9 - series[0])) < 0.1
    assert np.abs(image(outputs["rmean"][0]) - series[0]).max() < 0.1
    run(tmp_path, "spatial.smooth", data="f.nii", fwhm=[0.5] * 3)
    assert open_image(f"{tmp_path}/sf.nii,3").grid.matches(open_image(f"{tmp_path}/f.nii,3").grid)


@pytest.mark.parametrize(("order", "reference"), [([1, 3, 2, 4], 3), ([0, 1000, 500, 1500], 500)])
def test_slice_timing_recovers_a_sinusoid(order, reference, tmp_path):
    times = 2 * np.arange(60) + np.array([0, 1, 0.5, 1.5])[:, None]
    save(tmp_path / "f.nii", np.broadcast_to(np.sin(times / 3), (2, 2, 4, 60)))
    run(tmp_path, "temporal.st", scans=[["f.nii"]], nslices=4, tr=2, ta=1.5, so=order, refslice=reference)
    assert np.abs(image(tmp_path / "af.nii") - np.sin(times[2] / 3))[..., 5:-5].max() < 0.02


@pytest.mark.parametrize(
    ("expression", "dmtx", "expected"),
    [
        ("-i1.^2 + 2*(i2 > 0.5 & ~(i1 < 0.2))", 0, lambda a, b: -(a**2) + 2 * ((b > 0.5) & (a >= 0.2))),
        ("max(i1, i2)./sqrt(i1)/2;", 0, lambda a, b: np.maximum(a, b) / np.sqrt(a) / 2),
        (
            "mean(X) + std(X) + max(X, [], 1)",
            1,
            lambda a, b: (a + b) / 2 + np.abs(a - b) / np.sqrt(2) + np.maximum(a, b),
        ),
        ("c*X + X(2,:)*c(1)", 1, lambda a, b: 3 * a - b + 3 * b),
    ],
)
def test_imcalc(expression, dmtx, expected, tmp_path):
    pair = np.random.default_rng(0).random((2, 5, 6, 7), "f4")
    save(tmp_path / "ab.nii", np.moveaxis(pair, 0, -1))
    options = {"dmtx": dmtx, "dtype": 16}
    run(
        tmp_path,
        "util.imcalc",
        input=["ab.nii,1", "ab.nii,2"],
        expression=expression,
        var={"name": "c", "value": [3, -1]},
        options=options,
    )
    np.testing.assert_allclose(image(tmp_path / "output.nii"), expected(*pair), rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("i1*i1", r"write \.\*"),
        ("i2", "no such variable"),
        ("eval(1)", "not supported"),
        ("i1/max(i1(:))", "whole images"),
        ("mean(i1)", "not across voxels"),
    ],
)
def test_imcalc_refuses_what_it_cannot_mean(expression, message):
    with pytest.raises(InputError, match=message):
        rodentspm.run(
            {"spm": {"util": {"imcalc": {"input": "a.nii,1", "expression": expression}}}}, check=True
        )


def test_reorient_scales_a_copy_of_an_analyze_image(tmp_path):
    values = np.arange(60, dtype="i2").reshape(3, 4, 5)
    nib.save(nib.AnalyzeImage(values, AFFINE), tmp_path / "a.img")
    before = nib.load(tmp_path / "a.img").affine
    run(
        tmp_path,
        "util.reorient",
        srcfiles="a.img,1",
        transform={"transprm": [1, 0, 0, 0, 0, 0, 10, 10, 10, 0, 0, 0]},
        prefix="x",
    )
    np.testing.assert_allclose(
        nib.load(tmp_path / "xa.img").affine, nib.affines.from_matvec(10 * np.eye(3), (1, 0, 0)) @ before
    )
    assert (image(tmp_path / "xa.img") == values).all()
    assert (nib.load(tmp_path / "a.img").affine == before).all()


def test_defs_composes_inverts_pulls_and_pushes(tmp_path):
    grid = Grid((30, 30, 20), nib.affines.from_matvec(AFFINE[:3, :3], (-3.6, -3.6, -3.8)))

    def blob(points):
        return np.exp(-np.square(points.T - (0.5, 0, 0)).sum(axis=-1).T)

    save(tmp_path / "a.nii", blob(grid.positions()), grid.affine)
    for name, positions in (("zoom", 1.2 * grid.positions()), ("shift", grid.positions() + 0.3)):
        save(tmp_path / f"y_{name}.nii", np.moveaxis(positions, 0, -1)[:, :, :, None], grid.affine)
    both = [{"def": "y_zoom.nii"}, {"def": "y_shift.nii"}]
    pulled = run(
        tmp_path, "util.defs", comp=both, out=[{"pull": {"fnames": "a.nii"}}, {"savejac": {"ofname": "both"}}]
    )
    assert np.nanmax(np.abs(image(pulled["warped"][0]) - blob(1.2 * (grid.positions() + 0.3)))) < 0.005
    assert np.nanmedian(image(pulled["jac"][0])) == pytest.approx(1.2**3, rel=1e-3)
    pushes = [{"push": {"fnames": "a.nii", "fov": {"file": "a.nii"}, "preserve": kind}} for kind in (0, 1)]
    pushed = run(tmp_path, "util.defs", comp={"inv": {"comp": both, "space": "a.nii"}}, out=pushes)
    level, amount = map(image, pushed["warped"])
    assert np.nanmax(np.abs(level - image(pulled["warped"][0]))) < 0.1
    assert amount.sum() == pytest.approx(image(tmp_path / "a.nii").sum(), rel=1e-3)


@pytest.mark.slow
def test_old_normalise_finds_a_bend_that_the_affine_cannot(mouse, tmp_path):
    volume = open_image(mouse.image).volume()
    x, y, z = (volume.grid.positions().T - volume.grid.corners().mean(axis=0)).T
    truth = 1.05 * volume.grid.positions() + np.float32(
        0.3 * np.array([np.sin(y / 2), np.cos(z / 2), np.sin(x / 2)])
    )
    times_ten = np.diag([10, 10, 10, 1]) @ volume.grid.affine
    template = sample_at(volume, truth)
    save(tmp_path / "m.nii", volume.data, times_ten)
    save(tmp_path / "t.nii", template, times_ten)
    errors = []
    for nits in (0, 16):
        run(
            tmp_path,
            "tools.oldnorm.estwrite",
            subj={"source": "m.nii", "resample": "m.nii"},
            eoptions={"template": "t.nii", "nits": nits},
        )
        field = run(
            tmp_path, "util.defs", comp={"sn2def": {"matname": "m_sn.mat"}}, out={"savedef": {"ofname": "m"}}
        )["def"][0]
        positions = np.moveaxis(image(field)[:, :, :, 0], -1, 0) / 10
        errors.append(np.linalg.norm(positions - truth, axis=0)[template > 0].mean())
    assert errors[0] > 0.15 and errors[1] < 0.08
    assert np.corrcoef(np.nan_to_num(image(tmp_path / "wm.nii")).ravel(), template.ravel())[0, 1] > 0.98


@pytest.mark.slow
def test_normalise_writes_on_spms_grid_and_names_the_space(mouse, tmp_path):
    nib.save(mouse.image, tmp_path / "m.nii")
    options = {"bb": [[-6, -9, -8], [6, 6, 0]], "vox": [0.25, 0.25, 0.25]}
    outputs = run(
        tmp_path, "spatial.normalise.estwrite", subj={"vol": "m.nii", "resample": "m.nii"}, woptions=options
    )
    warped = open_image(outputs["(1).files"][0])
    assert (warped.space, warped.grid.shape) == ("mouse", (49, 61, 33))
    np.testing.assert_allclose(warped.grid.affine[:3, 3], [6, -9, -8])
    truth = sample_at(
        Volume(mouse.truth[0], open_image(mouse.image).grid),
        np.moveaxis(image(outputs["(1).def"][0])[:, :, :, 0], -1, 0),
    )
    wanted = open_image(f"{outputs['(1).def'][0]},1").grid.positions()
    central = np.linalg.norm(wanted.T - (0, -2, -3.5), axis=-1).T < 3
    assert np.median(np.abs(truth - wanted[0])[central]) < 0.1
