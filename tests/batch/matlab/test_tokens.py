"""Cutting MATLAB text into tokens."""

import pytest

from rodentspm.batch.matlab.tokens import number_value, tokenise


def words(text):
    return [(token.kind, token.word) for token in tokenise(text)[:-1]]


def test_a_quote_transposes_right_after_a_value_and_else_opens_text():
    assert words("a'") == [("name", "a"), ("symbol", "'")]
    assert words("[a 'b']")[1:3] == [("name", "a"), ("text", "b")]
    assert words("='it''s'") == [("symbol", "="), ("text", "it's")]


@pytest.mark.parametrize(
    ("line", "arguments"),
    [
        (r"cd D:\study\scans % there", [r"D:\study\scans"]),
        ("cd ..; x = 1", [".."]),
        ("cd 'my scans'/m1", ["my scans/m1"]),
        ("save out.mat a -append", ["out.mat", "a", "-append"]),
        ("if x, spm fmri, end", ["fmri"]),
        ("a - 1", []),
        ("a = b", []),
        ("a (1)", []),
        ("a {1}.b = 2", []),
        ("a ...\n = 2", []),
    ],
)
def test_the_words_after_a_command_are_text(line, arguments):
    assert [word for kind, word in words(line) if kind == "bare_text"] == arguments


def test_a_dot_after_a_number_belongs_to_the_operator():
    assert words("2.*3.") == [("number", "2"), ("symbol", ".*"), ("number", "3.")]


def test_lines_keep_their_numbers_through_comments_and_continuations():
    text = "a ... more\nb % note\n%{\n%{\nx\n%}\ny\n%}\nc"
    lines = {token.word: token.line for token in tokenise(text) if token.kind == "name"}
    assert lines == {"a": 1, "b": 2, "c": 9}


@pytest.mark.parametrize(("text", "value"), [("1d3", 1000), ("2.5E-1", 0.25), (".5", 0.5)])
def test_numbers_have_their_values(text, value):
    assert number_value(tokenise(text)[0]) == value
