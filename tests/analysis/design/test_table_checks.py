"""What the subject table and the headers show of a study, before any scan is read."""

import json

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from rodentspm.analysis.design.study import read_study
from rodentspm.analysis.settings import Settings
from rodentspm.support.checklist import merged

GROUP = ["ko"] * 6 + ["wt"] * 6
SPREAD = np.tile([-2.0, -1, 0, 0, 1, 2], 2)
IS_KO = np.repeat([1, 0], 6)


@pytest.fixture
def problems(tmp_path):
    """Return the text of each failed check, for twelve scans with these columns."""

    def check(columns=(), voxel_sizes=((0.2,) * 3,) * 12, sidecars=(), **options):
        for number, size in enumerate(voxel_sizes):
            nib.save(
                nib.Nifti1Image(np.ones((3, 3, 3), "f4"), np.diag([*size, 1])), tmp_path / f"{number}.nii"
            )
        for number, fields in enumerate(sidecars):
            (tmp_path / f"{number}.json").write_text(json.dumps(fields))
        images = [tmp_path / f"{number}.nii" for number in range(12)]
        table = pd.DataFrame({"image": images, "group": GROUP, **dict(columns)})
        compare = None if "formula" in options else ("group", "ko", "wt")
        study = read_study(table, compare, Settings.from_arguments(options))
        return {name: " ".join(found) for name, found in merged(study.checks) if found}

    return check


def test_thick_slices_in_one_group_are_named_with_the_way_out(problems):
    text = problems(voxel_sizes=[(0.2, 0.6, 0.2)] * 6 + [(0.2, 0.2, 0.2)] * 6)["acquisition"]
    assert "(ko: 0.2 x 0.2 x 0.6; wt: 0.2 x 0.2 x 0.2)" in text
    assert "`common_smoothness=True`" in text


@pytest.mark.parametrize(
    "voxel_sizes",
    [
        [(0.2, 0.6, 0.2), (0.2, 0.2, 0.2)] * 6,
        [(0.2, 0.6, 0.2)] * 6 + [(0.6, 0.2, 0.2)] * 6,
        [(0.2, 0.2, 0.21)] * 6 + [(0.2, 0.2, 0.2)] * 6,
    ],
    ids=["balanced", "only turned", "nearly equal"],
)
def test_voxels_that_cannot_pass_for_the_group_are_no_problem(problems, voxel_sizes):
    assert problems(voxel_sizes=voxel_sizes) == {}


def test_a_scanner_and_a_date_that_go_with_the_group_are_named(problems):
    sidecars = [
        {
            "StationName": "east" if n < 6 else "west",
            "AcquisitionDateTime": f"2024-0{1 + n // 6}-1{n % 6}T10:00",
        }
        for n in range(12)
    ]
    text = problems(sidecars=sidecars)["acquisition"]
    assert "scanner (ko: east; wt: west)" in text
    assert "date (ko: 2024-01-10 to 2024-01-15; wt: 2024-02-10 to 2024-02-15)" in text
    assert problems(sidecars=sidecars[::2] + sidecars[1::2]) == {}


def test_a_column_of_the_acquisition_counts_unless_it_is_in_the_model(problems):
    assert "the column 'Scan date'" in problems({"Scan date": ["3 May"] * 6 + ["9 May"] * 6})["acquisition"]
    assert problems({"birth date": ["3 May"] * 6 + ["9 May"] * 6}) == {}


@pytest.mark.parametrize(
    "form", ["{day}/{month}/2024", "{month}/{day}/24", "{day}.0{month}.2024", "45{month}{day}"]
)
def test_typed_dates_count_as_time(problems, form):
    dates = [form.format(day=14 + n % 6, month=1 + n // 6) for n in range(12)]
    assert "the column 'date'" in problems({"date": dates})["acquisition"]
    assert problems({"date": dates[::2] + dates[1::2]}) == {}


def test_the_visits_of_one_animal_may_differ_in_date(problems):
    columns = {"animal": list(range(6)) * 2, "date": ["2024-01-01"] * 6 + ["2024-03-01"] * 6}
    assert problems(columns, paired_by="animal") == {}


@pytest.mark.parametrize("title", ["animal", "Mouse ID", "subject_no", "ID"])
def test_an_animal_that_is_listed_twice_is_named(problems, title):
    text = problems({title: ["a", "A", *"cdefghijkl"]})["repeated scans"]
    assert "1 animal more than once ('a', 'A')" in text
    assert f"paired_by='{title}'" in text


def test_numbers_that_restart_in_each_group_and_shared_cages_are_not_repeats(problems):
    assert problems({"animal": list(range(6)) * 2, "cage id": [1, 1, 1, 2, 2, 2] * 2}) == {}


def test_visits_with_no_pairing_are_repeats(problems):
    columns = {"animal": list(range(6)) * 2, "visit": ["pre"] * 6 + ["post"] * 6}
    assert "6 animals more than once" in problems(columns, formula="visit")["repeated scans"]
    assert problems(columns, formula="visit", paired_by="animal") == {}


def test_drop_outs_are_named_with_what_they_do_to_a_comparison_of_groups(problems):
    columns = {"animal": list("aabcddeeffgg"), "week": [0, 9, 0, 0, 0, 9, 0, 9, 0, 9, 0, 9]}
    text = problems(columns, formula="group + week", paired_by="animal")["drop-outs"]
    assert "2 of 7 animals have fewer than 2 scans ('b', 'c')" in text
    assert "the groups' mean 'week' differs by 2." in text


def test_a_covariate_that_nearly_is_the_group_is_named(problems):
    text = problems({"weight": SPREAD + 6 * IS_KO}, covariates="weight")["covariates"]
    assert "'group' and 'weight' are confounded: they share 84%" in text
    assert problems({"weight": SPREAD + IS_KO}, covariates="weight") == {}


def test_two_covariates_that_only_together_are_the_group_are_named(problems):
    columns = {"weight": 10 * SPREAD + 3 * IS_KO + np.tile([0.2, -0.2], 6), "length": 10 * SPREAD}
    text = problems(columns, covariates=["weight", "length"])["covariates"]
    assert "'weight' and 'length' are confounded" in text
    assert "'ko > wt' is confounded with 'weight'" in text
