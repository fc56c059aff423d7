import numpy as np

from rodentspm.stats.design import factorial
from rodentspm.stats.design.factorial import Column, Factor

GROUP = np.array([1, 1, 2, 2])
TIME = np.array([1, 2, 1, 2])


def test_cells_are_named_as_in_spm_with_the_first_factor_slowest():
    columns = factorial.effect_columns([Factor("A", np.array([2, 1, 1])), Factor("B", np.array([1, 2, 1]))])
    assert [column.name for column in columns] == ["A*B_{1,1}", "A*B_{1,2}", "A*B_{2,1}"]
    assert [column.values.tolist() for column in columns] == [[0, 0, 1], [0, 1, 0], [1, 0, 0]]


def test_columns_are_sorted_by_role_and_a_new_covariate_is_centred():
    constant = Column("mean", np.ones(4), "block")
    design = factorial.assemble([constant, *factorial.effect_columns([Factor("A", GROUP)])])
    design = factorial.with_covariate(design, "age", np.array([1.0, 2, 3, 6]))
    assert design.columns == ("A_{1}", "A_{2}", "age", "mean")
    assert design.matrix[:, 2].tolist() == [-2, -1, 0, 3]


def test_level_means_and_a_covariate_by_level():
    age = np.array([1.0, 3, 10, 20])
    assert factorial.level_means(age, 5 * GROUP).tolist() == [2, 2, 15, 15]
    first, second = factorial.split_by(Column("age", age, "covariate"), Factor("A", GROUP))
    assert (first.name, first.values.tolist()) == ("age@A_{1}", [1, 3, 0, 0])
    assert (second.name, second.values.tolist()) == ("age@A_{2}", [0, 0, 10, 20])


def test_plain_errors_need_no_components():
    assert factorial.covariance_components([Factor("A", GROUP)], np.arange(4)) == ()
    assert factorial.covariance_components([Factor("A", np.ones(4), unequal=True)], np.arange(4)) == ()


def test_unequal_variance_has_a_diagonal_for_each_group():
    components = factorial.covariance_components([Factor("A", GROUP, unequal=True)], np.arange(4))
    np.testing.assert_array_equal(components, [np.diag([1, 1, 0, 0]), np.diag([0, 0, 1, 1])])


def test_repeated_scans_covary_only_within_an_animal():
    components = factorial.covariance_components([Factor("time", TIME, dependent=True)], units=GROUP)
    np.testing.assert_array_equal(components, [np.eye(4), np.kron(np.eye(2), [[0, 1], [1, 0]])])


def test_the_standard_contrasts_of_two_by_three():
    contrasts = factorial.standard_contrasts([("A", 2), ("B", 3)])
    f_weights = {contrast.name: contrast.weights.tolist() for contrast in contrasts[:4]}
    assert f_weights == {
        "Average effect of condition": [[1, 1, 1, 1, 1, 1]],
        "Main effect of A": [[1, 1, 1, -1, -1, -1]],
        "Main effect of B": [[1, -1, 0, 1, -1, 0], [0, 1, -1, 0, 1, -1]],
        "Interaction: A x B": [[1, -1, 0, -1, 1, 0], [0, 1, -1, 0, -1, 1]],
    }
    assert [contrast.stat for contrast in contrasts] == ["F"] * 4 + ["T"] * 6
    assert contrasts[-1].name == "Positive Interaction: A x B_2"
    assert factorial.standard_contrasts([]) == []
