from functools import partial

import pytest

import rodentspm
from rodentspm.analysis.preprocess import preprocessor


@pytest.mark.slow
def test_a_repeat_keeps_later_tables_only_while_the_estimates_stay_the_same(
    small_study, tmp_path, monkeypatch
):
    out = tmp_path / "out"
    analyse = partial(
        rodentspm.analyse, small_study, ("group", "ko", "wt"), normalised=True, permutations=20, out=out
    )
    with monkeypatch.context() as patch:  # the first release's smoothing
        patch.setattr(preprocessor, "smooth", partial(preprocessor.smooth, keep_end_slices=False))
        analyse()
        table = rodentspm.results(out, weights={"ko": [1, 0]}).contrasts[0].table_path
        analyse()
        assert table.exists()
    analyse()
    assert not table.exists() and (out / "spmT_0003.nii").exists()
