from concurrent.futures import ThreadPoolExecutor

import pytest

from rodentspm.support.arguments import argument, arguments, as_python, current_spelling, spelling_arguments


def shouting(name, value):
    return name.upper() if value is None else f"{name.upper()}:{value}"


@pytest.mark.parametrize(
    ("value", "expected"),
    [(None, "`fwhm`"), ("none", "`fwhm='none'`"), (0, "`fwhm=0`"), (False, "`fwhm=False`")],
)
def test_python_reads_an_argument_as_in_a_call(value, expected):
    assert argument("fwhm", value) == expected


def test_several_arguments_make_a_list_in_a_sentence():
    assert arguments("a") == "`a`"
    assert arguments("a", "b") == "`a` and `b`"
    assert arguments("a", "b", "c", joined_by="or") == "`a`, `b` or `c`"


def test_a_spelling_holds_only_within_its_block():
    with spelling_arguments(shouting):
        assert current_spelling() is shouting
        assert arguments("a", "b") == "A and B"
        with spelling_arguments(as_python):
            assert argument("a") == "`a`"
        assert argument("a", 2) == "A:2"
    assert argument("a") == "`a`"


def test_an_error_restores_the_earlier_spelling():
    with pytest.raises(KeyError), spelling_arguments(shouting):
        raise KeyError
    assert current_spelling() is as_python


def test_the_threads_of_a_job_share_the_spelling():
    with spelling_arguments(shouting), ThreadPoolExecutor(1) as pool:
        assert pool.submit(argument, "out").result() == "OUT"
