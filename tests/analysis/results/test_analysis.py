"""What `analyse` returns."""

from types import SimpleNamespace

import pytest

import rodentspm
from rodentspm.analysis.results.analysis import ContrastResults


def named(*names):
    return ContrastResults(SimpleNamespace(name=name) for name in names)


def test_contrasts_are_found_by_name_and_stay_a_list():
    contrasts = named("treated > control", "control > treated")
    increases, decreases = contrasts
    assert contrasts["treated > control"] is contrasts[0] is increases
    assert contrasts["Control>Treated"] is contrasts[-1] is decreases
    assert contrasts[1:] == [decreases]
    assert isinstance(contrasts, list)
    assert "treated > control" in contrasts
    assert increases in contrasts
    assert "treated < control" not in contrasts


@pytest.mark.parametrize("caught", [KeyError, rodentspm.InputError])
def test_an_unknown_name_is_answered_with_the_known_ones(caught):
    with pytest.raises(caught, match=r"^There is no contrast 'ko < wt'.*'ko > wt', 'wt > ko'"):
        named("ko > wt", "wt > ko")["ko < wt"]


def test_a_name_that_two_contrasts_share_is_not_guessed():
    assert named("A > b", "a > b")["a > b"].name == "a > b"
    with pytest.raises(rodentspm.InputError, match="by its index"):
        named("age", "age")["age"]


@pytest.mark.slow
def test_results_have_short_reprs(small_study, tmp_path):
    analysis = rodentspm.analyse(
        small_study,
        ("group", "ko", "wt"),
        normalised=True,
        atlas="allen-mouse",
        extent=20,
        out=tmp_path / "out",
    )
    assert repr(analysis.contrasts["ko > wt"]) == "<ContrastResult 'ko > wt': 1 cluster, 1 significant>"
    assert repr(analysis).startswith(f"<Analysis in '{tmp_path / 'out'}': 2 contrasts, ")
    assert repr(rodentspm.name_clusters(analysis.contrasts[0].image)) == "<NamedClusters: 1 cluster>"
