import numpy as np

from rodentspm.stats.checks.likeness import find_alike

MATRIX = np.repeat(np.eye(2), 6, axis=0)


def detail_of(animals):
    random = np.random.default_rng(0)
    return random.standard_normal((12, 3000))[animals] + 0.4 * random.standard_normal((12, 3000))


def test_the_scans_of_one_animal_are_found_within_and_across_groups():
    detail = detail_of([0, 0, 2, 3, 4, 5, 6, 7, 8, 9, 10, 5])
    assert [scans.tolist() for scans in find_alike(detail, MATRIX, np.arange(12))] == [[0, 1], [5, 11]]


def test_scans_that_are_known_to_be_linked_do_not_count():
    animals = np.repeat(range(6), 2)
    assert find_alike(detail_of(animals), MATRIX, animals) == []


def test_different_animals_with_one_shared_artefact_are_not_alike():
    detail = detail_of(list(range(12)))
    detail[:2, :150] += 1000
    assert find_alike(detail, MATRIX, np.arange(12)) == []


def test_neither_a_like_gain_nor_a_like_protocol_makes_one_animal():
    random = np.random.default_rng(1)
    anatomy, blur = 30 * random.standard_normal((2, 3000))
    detail = detail_of(list(range(12)))
    assert find_alike(detail + anatomy * random.uniform(0.5, 2, (12, 1)), MATRIX, np.arange(12)) == []
    assert find_alike(detail + anatomy + blur * np.tile([[0], [1]], (6, 1)), MATRIX, np.arange(12)) == []
