"""What VBM does with brain volume, for volumes that are known."""

import numpy as np
import pytest

from rodentspm.analysis.design.study import read_study
from rodentspm.analysis.estimate.brain_volume import choose_brain_volume_use
from rodentspm.analysis.preprocess.preprocess_study import ScanSummary
from rodentspm.analysis.settings import Settings

SPREAD = np.tile([-2, -1, 0, 1, 2], 2)  # its variance is 2
IS_KO = np.repeat([1, 0], 5)


@pytest.fixture
def choose(small_study):
    def run(volumes, csf=10 + SPREAD, **options):
        settings = Settings.from_arguments({"species": "mouse", "measure": "vbm", **options})
        study = read_study(small_study, ("group", "ko", "wt"), settings)
        assert study.model.groups == ["ko"] * 5 + ["wt"] * 5
        summaries = [ScanSummary(None, volume, 0, fluid) for volume, fluid in zip(volumes, csf, strict=True)]
        return choose_brain_volume_use(study, summaries).use

    return run


@pytest.mark.parametrize(
    ("share", "use", "words"),
    [(0.2, "covariate", ""), (0.7, "covariate", "hides much"), (0.9, "none", "absolute")],
)
def test_the_default_follows_the_share_of_variance_that_the_group_explains(choose, share, use, words, caplog):
    difference = np.sqrt(8 * share / (1 - share))
    assert choose(500 + SPREAD - difference * IS_KO) == use
    assert words in caplog.text
    assert (f"share {share:.0%} of their variance" in caplog.text) == bool(words)


def test_a_use_that_is_asked_for_is_kept(choose, caplog):
    assert choose(500 + SPREAD - 100 * IS_KO, brain_volume="proportional") == "proportional"
    assert "confounded" not in caplog.text


def test_ventricles_of_twice_the_size_cast_doubt_on_a_gain_beside_them(choose, caplog):
    choose(500 + SPREAD, csf=10 + SPREAD + 10 * IS_KO)
    assert "CSF differs (ko > wt: +100.0%" in caplog.text
