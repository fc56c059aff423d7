"""Whatever a script holds, it runs or gets a clear error, and it writes only where it says.

The environment variable FUZZ_ROUNDS multiplies the number of scripts, for a longer search.
"""

import os
import random
import re
import shutil
from contextlib import suppress
from pathlib import Path

import pytest

import rodentspm
from rodentspm import InputError
from rodentspm.batch.matlab.library import FORBIDDEN, FUNCTIONS
from rodentspm.batch.scripts.session import Session

OCTAVE = Path(__file__).parents[1] / "matlab/octave"
SNIPPETS = [line for line in (OCTAVE / "snippets.txt").read_text().splitlines() if not line.startswith("%")]
ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "1"))
VALUES = [
    "0",
    "1",
    "2",
    "3",
    "-1",
    "0.5",
    "NaN",
    "Inf",
    "1e9",
    "1e300",
    "true",
    "[]",
    "''",
    "{}",
    "struct()",
    "struct([])",
    "[1,2,3]",
    "[1;2]",
    "eye(2)",
    "ones(2,2,2)",
    "zeros(0,3)",
    "int8(5)",
    "'a'",
    "'out'",
    "'out.txt'",
    "'scans'",
    "'numbers.txt'",
    "'animals.csv'",
    "'m1/pet.nii'",
    "'*'",
    "'%d'",
    "'%s%f'",
    "'('",
    "'(a)*'",
    "'w'",
    "'run'",
    "'FPList'",
    "'once'",
    "'all'",
    "':'",
    "['ab';'cd']",
    "{'a','b'}",
    "{1,{2}}",
    "struct('a',{1,2})",
    '"s"',
    '["a","b"]',
    "@numel",
    "@(v)v",
    "x",
    "x(1)",
    "x{1}",
    "x.a",
    "x(end)",
    "x(:)",
    "x{:}",
    "spm_vol('m1/pet.nii')",
    "readtable('animals.csv')",
    "containers.Map",
    "fopen('numbers.txt')",
    "times('m1/pet.nii',2,'out')",
    "char(0)",
    "char(55296)",
]
# Steps find their own paths, and these functions give paths outside the folder.
CALLED = sorted(set(FUNCTIONS) - {"filesep", "getenv", "spm", "which"})
OPERATORS = "+ - * / \\ ^ .* .^ == < & || : , ;".split()  # noqa: SIM905
TARGETS = "x x(2) x{2} x(1,:) x(end+1).a x.a{1} x(:) [x,y] [x{1:2}] [x.a] x.('a') x(:,:,2) x(x)".split()  # noqa: SIM905
WORDS = [
    *VALUES,
    *OPERATORS,
    *[
        "(",
        ")",
        "[",
        "]",
        "{",
        "}",
        "'",
        '"',
        "=",
        ".",
        "...",
        "%",
        "@",
        "~",
        "\n",
        "end",
        "if",
        "for",
        "while",
        "switch",
        "case",
        "try",
        "catch",
        "function",
    ],
]


def random_calls(draw):
    def value(depth):
        if depth and draw.random() < 0.7:
            arguments = ", ".join(value(depth - 1) for _ in range(draw.choice([0, 1, 1, 2, 2, 3, 4])))
            forms = [f"{draw.choice(CALLED)}({arguments})"] * 6 + [f"x({arguments})", f"{{{arguments}}}"]
            return draw.choice([*forms, f"[{value(depth - 1)} {draw.choice(OPERATORS)} {value(depth - 1)}]"])
        return draw.choice(VALUES)

    lines = [
        f"try, {draw.choice(TARGETS)} = {value(draw.choice([1, 1, 2]))}; end"
        for _ in range(draw.randint(1, 3))
    ]
    return f"x = {draw.choice(VALUES[:30])};\n" + "\n".join(lines)


def spoilt_snippet(draw):
    words = re.findall(r"'[^']*'|\w+|.", draw.choice(SNIPPETS))
    for _ in range(draw.randint(1, 3)):
        words[draw.randrange(len(words))] = draw.choice([draw.choice(WORDS), draw.choice(words), ""])
    return "".join(words)


def word_salad(draw):
    return " ".join(draw.choices([*WORDS, *FORBIDDEN, "x", "matlabbatch{1}.a ="], k=draw.randint(1, 15)))


@pytest.mark.slow
@pytest.mark.parametrize("make", [random_calls, spoilt_snippet, word_salad])
@pytest.mark.parametrize("seed", range(ROUNDS))
def test_any_script_runs_or_is_refused_and_loses_no_file(make, seed, study, tmp_path_factory, monkeypatch):
    monkeypatch.setattr("rodentspm.batch.matlab.budget.MOST_SCRIPT_OPERATIONS", 20_000)
    elsewhere = tmp_path_factory.mktemp("working directory")
    monkeypatch.chdir(elsewhere)
    monkeypatch.setattr(Session, "_locate", only_within(study.folder, Session._locate))
    shutil.copytree(OCTAVE / "files", study.folder, dirs_exist_ok=True)
    draw = random.Random(seed)
    for _ in range(400):
        script = make(draw)
        job = study.write("job.m", script)
        before = study.contents()
        with suppress(InputError):
            rodentspm.run(job, check=True)
        assert study.contents() == before, script
        with suppress(InputError):
            rodentspm.run(job)
        after = study.contents()
        writes = re.search(r"mkdir|copyfile|movefile|fopen|save|write|zip|times|spm_", script)
        assert after == before or writes, script
        kept = [content for content in after.values() if content]
        assert all(any(new.startswith(old) for new in kept) for old in before.values() if old), script
        assert not list(elsewhere.iterdir()), script
        if after != before:
            restore(study.folder, before)


def only_within(folder, locate):
    """Keep a script that happens to name a path outside the test's folder from touching it."""

    def guarded(session, current, text):
        path = locate(session, current, text)
        if not path.is_relative_to(folder):
            raise InputError("This lies outside the test's folder.")
        return path

    return guarded


def restore(folder, contents):
    shutil.rmtree(folder)
    folder.mkdir()
    for path, content in sorted(contents.items()):
        if content is False:
            path.mkdir()
        else:
            path.write_bytes(content)
