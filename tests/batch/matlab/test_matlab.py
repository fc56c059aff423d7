"""The reader of .m files."""

import contextlib
import json
import math
from pathlib import Path

import pytest
from hypothesis import given, settings, strategies as st

import rodentspm
from rodentspm import InputError
from rodentspm.batch.fillings import Filling
from rodentspm.batch.reading import list_steps
from rodentspm.batch.scripts.job import Job


def batch_from_script(text, name):
    folder = Path(__file__).with_name("no such folder")
    return list_steps(Job(name, folder, text=text, path=folder / name), [Filling()], {}).steps


def value_of(expression, before=""):
    return batch_from_script(f"{before}\nmatlabbatch{{1}}.x = {expression};", "job.m")[0]["x"]


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("[1 -1]", [1, -1]),
        ("[1 - 1]", 0),
        ("[1-1, - 2]", [0, -2]),
        ("[1 -1/2 -.5e0 2^-1 -2^2]", [1, -0.5, -0.5, 0.5, -4]),
        ("[1 2 % comment\n 3 4]", [[1, 2], [3, 4]]),
        ("[1 2 ... more\n 3 4]", [1, 2, 3, 4]),
        ("[1 2; 3 4]'", [[1, 3], [2, 4]]),
        ("[(1:2)' [5;6]]", [[1, 5], [2, 6]]),
        ("5:-2:0", [5, 3, 1]),
        ("1:0", []),
        ("[eye(2) zeros(2,1)]", [[1, 0, 0], [0, 1, 0]]),
        ("[ones(1,2)/2 true Inf]", [0.5, 0.5, 1, math.inf]),
        ("'it''s 100% ...'", "it's 100% ..."),
        ('"a ""b"""', 'a "b"'),
        (r"{'C:\a\b.nii,1' 'c'}", [r"C:\a\b.nii,1", "c"]),
        ("{''}", [""]),
        ("{{'a'}\n{'b';'c'}}'", [["a"], ["b", "c"]]),
        ("['a' filesep 'b']", "a/b"),
        ("[{'a'}; {'b'; 'c'}]", ["a", "b", "c"]),
        ("fullfile('a/', '', {'b', 'c'})", ["a/b", "a/c"]),
        ("cellstr(['ab '; 'cde'])", ["ab", "cde"]),
        ("struct('c', {}, 'cname', {})", []),
        ("struct('a', {1, 2}, 'b', 'x')", [{"a": 1, "b": "x"}, {"a": 2, "b": "x"}]),
    ],
)
def test_expressions_mean_what_they_do_in_matlab(expression, expected):
    assert value_of(expression) == expected


def test_variables_are_copied_indexed_and_grown():
    before = """clear all; clc
        %{
        system('not read')
        %}
        a.f = {'p'}; b = a; b.f{end+1} = 'q', b.f{4,1-0} = 'r'
        v = 1:5; v(end+1) = 9; m(2,3) = 7;"""
    expected = [["p"], "q", [2, 3, 4, 5, 9], [[0, 0, 0], [0, 0, 7]], [0, 7]]
    assert value_of("{a.f, b.f{1,2}, v(2:end)', m, m(:,3)}", before) == expected
    script = "matlabbatch{1}.old = 1\r\nclear matlabbatch\r\nmatlabbatch = {};\r\n"
    script += "matlabbatch{end+1}.a = 1; matlabbatch{end}.b(2).c = 2; matlabbatch{end+1}.d = 3"
    assert batch_from_script(script, "job.m") == [{"a": 1, "b": [{}, {"c": 2}]}, {"d": 3}]


def test_dependencies_of_today_and_of_spm8():
    source = "substruct('.','val', '{}',{3}, '.','val', '{}',{1})"
    script = f"""
        matlabbatch{{1}}.x(1) = cfg_dep('', {source}, ...
            substruct('.','tiss', '()',{{1}}, '.','c', '()',{{':'}}));
        matlabbatch{{1}}.x(2) = cfg_dep;
        matlabbatch{{1}}.x(2).tgt_spec{{1}}(1).name = 'filter';
        matlabbatch{{1}}.x(2).src_exbranch = {source};
        matlabbatch{{1}}.x(2).src_output = substruct('()',{{2}}, '.','files');
        matlabbatch{{1}}.y{{1}}(1) = cfg_dep('named', {source}, substruct('.','files', '{{}}',{{2}}));"""
    assert batch_from_script(script, "job.m")[0] == {
        "x": [{"step": 3, "output": "tiss(1).c"}, {"step": 3, "output": "(2).files"}],
        "y": [{"step": 3, "output": "files{2}"}],
    }


@pytest.mark.parametrize(
    ("line", "word"),
    [
        ("for i = 1:3", "for"),
        ("spm_realign(matlabbatch);", "spm_realign"),
        ("x = system('ls');", "system"),
        ("x = [folder 'a'];", "folder"),
        ("!ls", "!"),
        ("x = @eval;", "eval"),
        ("x = 'open", "open"),
        ("x = {'a'", "{"),
        ("x = [1 2; 3];", "["),
        ("x = 1:1e12;", ":"),
        ("x{1e9} = 1;", "{"),
        ("x = " + "(" * 5000, "("),
        ("x = 1" + "+1" * 5000, "+"),
        ("x = 1;" + "x = [x x];" * 60, "["),
    ],
)
def test_anything_else_is_refused_with_its_line_and_word(line, word):
    with pytest.raises(InputError) as refusal:
        batch_from_script(f"% a batch\nmatlabbatch{{1}}.a = [1 ...\n2];\n{line}\n", "job.m")
    place = str(refusal.value).partition(": ")[0]
    assert place.startswith("job.m, line 4, at ") and word in place[18:]


def test_a_value_nested_in_itself_is_refused_at_once():
    with pytest.raises(InputError, match="larger or more deeply nested"):
        batch_from_script("a = 1;" + "a = {a a};" * 200 + "matlabbatch = a", "job.m")


NAMES = st.from_regex(r"[a-v][a-z0-9_]{0,5}", fullmatch=True)
NUMBERS = st.floats(allow_nan=False) | st.integers(-(10**6), 10**6)
TEXT = st.text(st.characters(exclude_characters="\r\n", codec="utf-8"), max_size=12)
MATRICES = st.integers(2, 3).flatmap(
    lambda n: st.lists(st.lists(NUMBERS, min_size=n, max_size=n), min_size=2, max_size=3)
)
LEAVES = NUMBERS | TEXT | st.lists(NUMBERS, min_size=2, max_size=4) | st.lists(TEXT, max_size=3) | MATRICES
STRUCTS = st.recursive(
    st.dictionaries(NAMES, LEAVES, min_size=1, max_size=3),
    lambda inner: st.dictionaries(
        NAMES, inner | st.lists(inner, min_size=2, max_size=3), min_size=1, max_size=3
    ),
    max_leaves=6,
)


def assignments(target, value, brackets):
    """A value as SPM's editor would save it."""
    if isinstance(value, dict):
        for name, field in value.items():
            yield from assignments(f"{target}.{name}", field, brackets)
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        for number, item in enumerate(value, 1):
            yield from assignments(f"{target}{brackets[0]}{number}{brackets[1]}", item, brackets)
    else:
        yield f"{target} = {literal(value)};"


def literal(value):
    if isinstance(value, str):
        return "'" + value.replace("'", "''") + "'"
    if not isinstance(value, list):
        return repr(value)
    if all(isinstance(item, str) for item in value):
        return "{\n" + "".join(f"  {literal(item)}\n" for item in value) + "}"
    rows = value if isinstance(value[0], list) else [value]
    return "[" + "\n".join(" ".join(map(repr, row)) for row in rows) + "]"


@pytest.mark.slow
@settings(max_examples=150)
@given(
    st.lists(STRUCTS, min_size=1, max_size=3), st.sampled_from(["()", "{}"]), st.sampled_from(["\n", "\r\n"])
)
def test_a_batch_written_as_m_reads_back_equal(batch, brackets, line_end):
    lines = [
        line for n, step in enumerate(batch, 1) for line in assignments(f"matlabbatch{{{n}}}", step, brackets)
    ]
    assert batch_from_script("\n".join(lines).replace("\n", line_end), "job.m") == batch


SIGNS = "= ; , : . ( ) [ ] { } ' \" + - * / ^ ~ % ... .* == 0 1 2 1e9 .5 end x y matlabbatch clear"
CALLS = "struct substruct cfg_dep cell char cellstr fullfile zeros eye Inf NaN 'a' '' {} [] x(1) x{2} x.a"
WORDS = st.sampled_from([*SIGNS.split(), *CALLS.split(), " ", "\n", "\nx = ", "\nmatlabbatch{1}.a = "])
ATOMS = "0 1 2 -1 NaN 'a' '' [] {} x end : cfg_dep struct"
PAIRS = [
    "[{} {}]",
    "[{};{}]",
    "{{{},{}}}",
    "{{{};{}}}",
    "{}:{}",
    "{}*{}",
    "({})'+{}",
    "x({},{})",
    "x{{{}}}({})",
    *(f"{name}({{}},{{}})" for name in ("struct", "substruct", "fullfile", "cell", "char", "zeros")),
    "cfg_dep('', {}, {})",
]
VALUES = st.recursive(
    st.sampled_from(ATOMS.split()),
    lambda inner: st.builds(str.format, st.sampled_from(PAIRS), inner, inner),
    max_leaves=5,
)
TARGETS = st.sampled_from(
    ["x", "x(2)", "x{2}", "x(1,:)", "x(end+1).a", "x.a{1}", "x(:)", "x{2,2}(3)", "x([1 2])"]
)
SCRIPTS = st.lists(st.builds("{} = {};".format, TARGETS, VALUES), max_size=4).map("\n".join)


@pytest.mark.slow
@settings(max_examples=600)
@given(
    st.text() | st.lists(WORDS, max_size=25).map("".join) | SCRIPTS.map("{}\nmatlabbatch{{1}}.a = x".format)
)
def test_any_text_gives_a_batch_or_a_clear_error(text):
    try:
        batch = batch_from_script(text, "job.m")
    except InputError as error:
        assert "job.m" in str(error)
    else:
        assert all(isinstance(step, dict) for step in json.loads(json.dumps(batch)))


def places(value):
    for key, item in value.items() if isinstance(value, dict) else enumerate(value):
        yield value, key
        if isinstance(item, dict | list):
            yield from places(item)


@pytest.mark.slow
@settings(max_examples=300)
@given(st.data())
def test_any_value_in_any_field_passes_the_check_or_gives_a_clear_error(request, data):
    jobs = sorted((request.path.parents[2] / "spm_answers").glob("*/job.m"))
    batch = rodentspm.read_batch(data.draw(st.sampled_from(jobs)))
    holder, key = data.draw(st.sampled_from(list(places(batch))))
    holder[key] = data.draw(
        LEAVES | STRUCTS | st.sampled_from([None, {}, [[]], math.nan, 0, 1, 2, 3, "<UNDEFINED>"])
    )
    with contextlib.suppress(InputError):
        assert len(rodentspm.run(batch, check=True)) == len(batch)
