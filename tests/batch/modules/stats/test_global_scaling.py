"""Scale factors and ANCOVA columns, worked out for four scans in two groups."""

from types import SimpleNamespace

import numpy as np
import pytest

from rodentspm import InputError
from rodentspm.batch.modules.stats.global_scaling import GlobalNormalisation, GlobalScaling
from rodentspm.batch.modules.stats.layout import ByLevel, Layout

GLOBALS = np.array([1.0, 3, 6, 10])
FILES = [SimpleNamespace(label=name) for name in "abcd"]


def scaling_of(globalm, by_group):
    layout = Layout("test", list("abcd"))
    layout.add_factor("group", np.array([1, 1, 2, 2]), ByLevel(**by_group))
    return GlobalScaling(layout, GlobalNormalisation.model_validate(globalm))


@pytest.mark.parametrize(
    ("globalm", "by_group", "expected"),
    [
        ({}, {}, [1, 1, 1, 1]),
        ({"glonorm": 2}, {}, [50, 50 / 3, 50 / 6, 5]),
        ({"gmsca": {"gmsca_yes": {"gmscv": 100}}}, {}, [20, 20, 20, 20]),
        ({}, {"gmsca": 1}, [25, 25, 6.25, 6.25]),
        ({"glonorm": 2}, {"ancova": 1}, [1, 1, 1, 1]),  # ANCOVA takes the place of proportional scaling
    ],
)
def test_scale_factors(globalm, by_group, expected):
    np.testing.assert_allclose(scaling_of(globalm, by_group).scale_factors(FILES, GLOBALS), expected)


@pytest.mark.parametrize(
    ("globalm", "by_group", "expected"),
    [
        ({"glonorm": 2}, {}, []),
        ({"glonorm": 3}, {}, [[-4, -2, 1, 5]]),
        ({}, {"ancova": 1}, [[-1, 1, 0, 0], [0, 0, -2, 2]]),
    ],
)
def test_ancova_columns(globalm, by_group, expected):
    columns = scaling_of(globalm, by_group).ancova_columns(GLOBALS)
    assert [column.values.tolist() for column in columns] == expected


def test_a_scan_whose_global_is_not_positive_is_named():
    with pytest.raises(InputError, match="'a' cannot be scaled"):
        scaling_of({"glonorm": 2}, {}).scale_factors(FILES, GLOBALS - 1)
