import pytest

from rodentspm import InputError
from rodentspm.support.errors import counted, quoted, require_between, require_choice


def test_a_long_list_is_cut_after_twelve():
    assert quoted(range(12)).endswith("'10', '11'")
    assert quoted(range(15)).endswith("'11' and 3 more")


def test_only_one_thing_is_singular():
    assert [counted(count, "gap") for count in range(3)] == ["0 gaps", "1 gap", "2 gaps"]


def test_a_wrong_choice_gets_the_closest_in_any_letter_case():
    require_choice("plane", "axial", ["axial", "coronal"])
    with pytest.raises(InputError, match=r"no plane 'CORONL'\. Did you mean 'coronal'\? The choices are 'ax"):
        require_choice("plane", "CORONL", ["axial", "coronal"])


@pytest.mark.parametrize("value", [0, 1, float("nan")])
def test_the_bounds_themselves_and_nan_are_refused(value):
    with pytest.raises(InputError, match="p must be a number above 0 and below 1, not"):
        require_between("p", value, 0, 1)
