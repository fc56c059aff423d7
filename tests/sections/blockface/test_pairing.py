"""Pairing sections with the photographs of their block."""

import pytest

from rodentspm import InputError
from rodentspm.sections.blockface.pairing import pair_names
from rodentspm.sections.pictures.ordering import Correction

LABELS = ("cells", "photos")
BY_TENS = [f"b{number}.jpg" for number in range(10, 70, 10)]


def test_names_are_paired_by_number_or_by_stem():
    def paired(sections, photos):
        return list(pair_names(dict.fromkeys(sections, Correction()), photos, ("a", "b"))[0].values())

    assert paired(["m1_s002.png", "m1_s005.png", "m1_s008.png"], [f"b{n}.jpg" for n in range(1, 9)]) == [
        2,
        5,
        8,
    ]
    assert paired(["b.png", "d.png"], ["a.jpg", "b.jpg", "c.jpg", "d.jpg"]) == [2, 4]


def test_positions_rise_by_one_and_the_table_gives_a_photographs_number():
    corrections = {"s20.png": Correction(), "s30.png": Correction(), "s40.png": Correction(position=60)}
    pairing = pair_names(corrections, BY_TENS, LABELS)
    assert list(pairing.photographs.values()) == [1, 2, 3, 4, 5, 6]
    assert list(pairing.sections.values()) == [2, 3, 6]


def test_a_section_between_two_photographs_is_named():
    with pytest.raises(InputError, match=r"no photograph are 's25.png'.*no section are 'b10.jpg'"):
        pair_names(dict.fromkeys(["s20.png", "s25.png", "s30.png"], Correction()), BY_TENS, LABELS)
