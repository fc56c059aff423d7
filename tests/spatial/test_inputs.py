"""Tables, folders and scans as labs have them."""

import shutil

import nibabel as nib
import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

import rodentspm
from rodentspm import InputError
from rodentspm.images.reading import open_image
from rodentspm.images.resampling import blur_to, resample, sample_at
from rodentspm.images.volume import Volume
from rodentspm.registration.deformation import field_of
from rodentspm.spaces.template_set import load_template_set

COMPARE = ("group", "ko", "wt")


def design(table, compare=COMPARE, **options):
    return rodentspm.check_design(table, compare, normalised=True, **options)


def test_a_workbook_gives_the_clean_tables_design(small_study):
    frame = pd.read_csv(small_study)
    book = openpyxl.Workbook()
    book.active.append(["Notes on the cohort"])
    sheet = book.create_sheet("Mice")
    for row in [["Cohort 3"], [], [f" {name.upper()}" for name in frame], *frame.to_numpy().tolist(), []]:
        sheet.append(row)
    for cell in sheet["E"]:
        cell.number_format = "000"
    path = small_study.with_name("mice.XLSX")
    book.save(path)
    options = {"covariates": ["weight"], "paired_by": "animal"}
    np.testing.assert_array_equal(design(path, **options), design(small_study, **options))
    assert design(path, **options).columns[-1] == "ANIMAL: 004"

    book.copy_worksheet(sheet)["C5"] = None
    book.save(path)
    with pytest.raises(InputError, match="sheets 'Mice', 'Mice Copy'"):
        design(path)
    with pytest.raises(InputError, match="row 5 has no WEIGHT"):
        design(f"{path},Mice Copy", covariates=["weight"])


def test_windows_paths_and_groups_named_na_and_1_are_taken(small_study, caplog):
    folder = small_study.parent / "Données"
    folder.mkdir()
    lines = ["image;group"]
    for number in range(10):
        shutil.copy(small_study.with_name(f"s{number}.nii"), folder)
        lines.append(f"D:\\Lab\\DONNÉES\\S{number}.nii;{('1', 'NA')[number % 2]}")
    small_study.write_bytes("\r\n".join(lines).encode("cp1252"))
    assert design(small_study, ("group", "NA", "1")).sum().to_dict() == {"NA": 5, "1": 5}
    assert "D:\\Lab is taken to be" in caplog.text


@pytest.fixture
def bids(small_study):
    root = small_study.parent / "bids"
    lines = ["participant_id\tgroup"]
    for number in range(10):
        animal = f"sub-{number // 2:02}"
        session = "ses-post" if number % 2 else "ses-pre"
        anat = root / animal / session / "anat"
        anat.mkdir(parents=True)
        for kind in ("acq-rare_T2w", "T1w"):
            shutil.copy(small_study.with_name(f"s{number}.nii"), anat / f"{animal}_{session}_{kind}.nii")
        if session == "ses-post":
            lines.append(f"{animal}\t{'ko' if number < 4 else 'wt'}")
    (root / "participants.tsv").write_text("\n".join(lines))
    return root


@pytest.mark.slow
def test_a_bids_folder_stands_in_for_the_table(bids, small_study, tmp_path):
    with pytest.raises(InputError, match="kinds 'T1w', 'acq-rare_T2w'"):
        design(bids)
    with pytest.raises(InputError, match="sub-00 has 2 sessions"):
        design(bids, image_column="T2w")
    assert design(bids, image_column="T2w", only={"session": "pre"}).sum().tolist() == [2, 3]
    from_bids = rodentspm.analyse(
        bids,
        ("session", "post", "pre"),
        image_column="T2w",
        paired_by="participant_id",
        normalised=True,
        out=tmp_path / "a",
    )
    plain = rodentspm.analyse(small_study, COMPARE, paired_by="animal", normalised=True, out=tmp_path / "b")
    assert len(plain.contrasts[0].table)
    pd.testing.assert_frame_equal(from_bids.contrasts[0].table, plain.contrasts[0].table)


@pytest.mark.parametrize("scale", [1, 10, 1000])
def test_inspect_finds_the_scale_and_that_the_animal_lay_supine(mouse, scale, command, tmp_path):
    turn = nib.affines.from_matvec(scale * Rotation.from_euler("y", 180, degrees=True).as_matrix())
    nib.save(nib.Nifti1Image(mouse.image.dataobj, turn @ mouse.image.affine), tmp_path / "m.nii")
    facts = rodentspm.inspect_image(tmp_path / "m.nii", picture=tmp_path / "m.png")
    assert (facts.scale, facts.species, facts.content) == (scale, "mouse", "extracted brain")
    assert facts.voxel_size == pytest.approx((0.2,) * 3)
    assert facts.rotation > 160
    assert facts.header_axes == ("left", "anterior", "ventral")
    assert facts.found_axes == ("right", "anterior", "dorsal")
    assert f"x{scale}" in command("inspect", tmp_path / "m.nii")[1] and (tmp_path / "m.png").exists()


def test_inspect_describes_what_is_no_brain_too(command, tmp_path):
    nib.save(nib.Nifti1Image(np.zeros((4, 5, 6), "u1"), np.eye(4)), tmp_path / "blank.nii")
    code, printed, _ = command("inspect", tmp_path / "blank.nii", "--json")
    assert code == 0 and '"species": null' in printed and "is blank" in printed


def errors(deformation, truth):
    """Return how far from its true place each voxel of the brain lands, and the voxels' positions."""
    field = field_of(deformation)
    brain = load_template_set("mouse").mask_on(field.grid)
    landed = np.array(
        [sample_at(Volume(axis, open_image(truth.image).grid), field.positions) for axis in truth.truth]
    )
    return np.linalg.norm(landed - field.grid.positions(), axis=0)[brain], field.grid.positions()[:, brain]


@pytest.mark.slow
def test_a_cavity_does_not_steer_the_registration_with_a_mask_or_without(mouse):
    centre = np.array([3.5, -1, -2.5])
    lesion = np.linalg.norm(mouse.truth.T - centre, axis=-1).T < 2
    scan = nib.Nifti1Image(np.asarray(mouse.image.dataobj) * ~lesion, mouse.image.affine)
    mask = nib.Nifti1Image(np.uint8(lesion & (mouse.image.get_fdata() > 0)), mouse.image.affine)
    mean_errors = []
    for given in (None, mask):
        distances, positions = errors(rodentspm.register(scan, species="mouse", lesion=given), mouse)
        mean_errors.append(distances[np.linalg.norm(positions.T - centre, axis=1) < 2.5].mean())
    # The animal's own shape, 0.22 mm from the template's, cannot be seen in the lesion.
    unmasked_error, masked_error = mean_errors
    assert masked_error < unmasked_error < 0.35
    brain = nib.Nifti1Image(np.uint8(mouse.image.get_fdata() > 0), mouse.image.affine)
    with pytest.raises(InputError, match="covers most"):
        rodentspm.register(scan, species="mouse", lesion=brain)


def test_slices_ten_times_thicker_than_the_pixels_register(mouse):
    volume = open_image(mouse.image).volume()
    thick = resample(
        blur_to(volume, np.array([0.1, 1, 0.1])), volume.grid.with_voxel_size(np.array([0.1, 1, 0.1]))
    )
    deformation = rodentspm.register(nib.Nifti1Image(thick.data, thick.grid.affine), species="mouse")
    assert np.median(errors(deformation, mouse)[0]) < 0.25


@pytest.mark.slow
def test_a_second_command_does_not_replace_a_namesakes_files(mouse, command, tmp_path):
    for number, folder in enumerate("ab", 1):
        (tmp_path / folder).mkdir()
        nib.save(
            nib.Nifti1Image(mouse.image.get_fdata() * number, mouse.image.affine),
            tmp_path / folder / "t2.nii",
        )
    for words in (["convert"], ["normalise", "--species", "mouse", "--affine-only"]):
        a, b = ([*words, tmp_path / folder / "t2.nii", "--out", tmp_path / "out"] for folder in "ab")
        assert [command(*a)[0], command(*a)[0]] == [0, 0]
        code, _, error = command(*b)
        assert code == 2 and "another scan with the name" in error
        assert command(*b, "--overwrite")[0] == 0
    both = [str(tmp_path / folder / "t2.nii") for folder in "ab"]
    pull = {"fnames": both, "savedir": {"saveusr": str(tmp_path / "out")}}
    with pytest.raises(InputError, match="would both be written"):
        rodentspm.run(
            {"spm": {"util": {"defs": {"comp": [{"id": {"space": both[0]}}], "out": [{"pull": pull}]}}}}
        )
