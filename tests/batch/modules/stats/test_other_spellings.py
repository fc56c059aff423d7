"""Fields of SPM5, SPM8 and SPM12 that change nothing in a group model, and exports that are skipped."""

import nibabel as nib
import numpy as np
import pytest
from scipy import stats

import rodentspm
from rodentspm import InputError


def test_a_paired_test_passes_over_fields_that_cannot_change_it(model, save_scans, noise):
    paths = save_scans(noise)
    design = {"pt": {"pair": [{"scans": paths[n::6]} for n in range(6)], "dept": 0, "variance": 1}}
    contrasts = [
        {"tcon": {"name": "t", "convec": [1, -1], "sessrep": "replsc"}},
        {"fcon": {"name": "F", "weights": [[[1, -1], [-1, 1]]], "sessrep": "both"}},
    ]
    steps = rodentspm.run(model(design, ("con", {"consess": contrasts})), spm_defaults="fmri")
    t_map, f_map = (nib.load(path).get_fdata() for path in steps[-1].outputs["spm"])
    expected = stats.ttest_rel(noise[:6], noise[6:]).statistic
    np.testing.assert_allclose(t_map, expected, atol=1e-4)
    np.testing.assert_allclose(f_map, expected**2, rtol=1e-4, atol=1e-4)


def test_a_regression_passes_over_an_interaction_with_nothing(model, scans):
    def batch(interaction):
        covariate = {"c": list(range(10)), "cname": "age", "iCFI": interaction}
        return model({"mreg": {"scans": scans, "mcov": covariate}})

    rodentspm.run(batch(1), check=True)
    with pytest.raises(InputError, match="iCFI"):
        rodentspm.run(batch(2), check=True)


@pytest.mark.slow
@pytest.mark.parametrize("check", [False, True])
def test_an_export_that_cannot_be_made_is_skipped(check, model, save_scans, noise, caplog):
    fields = {
        "conspec": {"contrasts": 1},
        "units": 2,
        "print": "xls",
        "export": [{"nidm": {"modality": "PET", "group": {"nsubj": 12}}}, {"fig": 1}, {"csv": 1}],
    }
    contrast = ("con", {"consess": {"tcon": {"name": "mean", "weights": [1]}}})
    batch = model({"t1": {"scans": save_scans(noise)}}, contrast, ("results", fields))
    steps = rodentspm.run(batch, check=check)
    assert [caplog.text.count(f"'{kind}' is not supported") for kind in ("nidm", "fig", "xls")] == [1, 1, 1]
    if not check:
        assert [path[-4:] for path in steps[-1].outputs["exports"]] == [".csv"]
