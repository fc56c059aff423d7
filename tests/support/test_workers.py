import numba
import pytest

from rodentspm import InputError, workers
from rodentspm.support.notices import collected_warnings, log
from rodentspm.support.workers import parallel_map


@pytest.mark.parametrize("threads", [1, 2])
def test_results_and_warnings_keep_the_order_of_the_items(threads):
    def square(number):
        log.warning("item %d", number)
        return number**2

    with workers(threads=threads), collected_warnings() as warnings:
        assert list(parallel_map(square, range(6))) == [0, 1, 4, 9, 16, 25]
    assert warnings == [f"item {number}" for number in range(6)]


def test_every_item_is_tried_before_the_faults_are_listed():
    tried = []

    def refuse(number):
        tried.append(number)
        raise InputError(f"Fault {number // 2}.")

    with pytest.raises(InputError) as error:
        list(parallel_map(refuse, range(14)))
    assert sorted(tried) == list(range(14))
    assert str(error.value).splitlines() == [*(f"Fault {number}." for number in range(5)), "And 2 more."]


def test_the_number_of_threads_is_checked_and_restored():
    before = numba.get_num_threads()
    with workers(threads=2):
        pass
    assert numba.get_num_threads() == before
    with pytest.raises(InputError, match="`threads` takes 1 or more"), workers(threads=0):
        pass
