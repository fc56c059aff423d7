import numpy as np
import pytest

from rodentspm import InputError
from rodentspm.cli.flags import as_flag
from rodentspm.stats.inference.permutation import Pooled
from rodentspm.stats.inference.permuted_table import InferenceMethod, pooled_q
from rodentspm.support.arguments import spelling_arguments


@pytest.mark.parametrize(
    ("settings", "in_python", "as_a_flag"),
    [
        ({"inference": "bayes"}, "no `inference` 'bayes'", "no --inference 'bayes'"),
        ({"cluster_measure": "k"}, "no `cluster_measure` 'k'", "no --cluster-measure 'k'"),
        ({"permutations": 1}, "`permutations` takes a whole", "--permutations takes a whole"),
        ({"seed": 0.5}, "`seed` takes a whole", "--seed takes a whole"),
        ({"cluster_measure": "mass"}, "needs `inference='permutation'`", "needs --inference permutation"),
    ],
)
def test_a_faulty_setting_is_named_as_its_reader_types_it(settings, in_python, as_a_flag):
    with pytest.raises(InputError, match=in_python):
        InferenceMethod(**settings)
    with spelling_arguments(as_flag), pytest.raises(InputError, match=as_a_flag):
        InferenceMethod(**settings)


def test_pooled_q_values_are_over_the_observed_clusters_and_have_a_floor():
    # The true labels have clusters of 50 and 3 voxels, whose pooled p-values are 1/10 and 4/10.
    pooled = Pooled(np.array([50.0, 3, 1, 1, 2, 8, 1, 2, 4, 1]), np.array([2, 3, 0, 5]))
    assert pooled_q(pooled, pooled.observed, smallest=0) == pytest.approx([0.2, 0.4])
    assert pooled_q(pooled, pooled.observed, smallest=0.25) == pytest.approx([0.25, 0.4])
