"""Regular expressions.

They go through the package regex, which reads MATLAB's (?<name>...), and can stop an endless search.
"""

import time
from typing import Any

import numpy as np
import regex

from rodentspm.batch.matlab.budget import require_size, spend
from rodentspm.batch.matlab.errors import Misuse, Unsupported
from rodentspm.batch.matlab.formatting import unescaped
from rodentspm.batch.matlab.library.calls import Call, function, require_known
from rodentspm.batch.matlab.values import (
    Container,
    Strings,
    Value,
    cell,
    empty,
    is_text,
    map_texts,
    strings,
    struct,
    structs,
    text_of,
    texts_of,
)
from rodentspm.support.limits import LONGEST_SEARCH

_OUTPUTS = ("start", "end", "tokenextents", "match", "tokens", "names", "split")  # in MATLAB's order
_OPTIONS = ("once", "ignorecase", "matchcase", "lineanchors", "dotexceptnewline", "emptymatch")
_LONGEST_PATTERN = 10_000  # characters
_MOST_REPEATS = 100_000  # the product of a pattern's counts, as in a{3}{5}: the package writes them out
_SLOW_SEARCH = 0.01  # seconds: from here on, a search is charged by its time
_OPERATIONS_PER_SECOND = 200_000  # about what the interpreter does


def literal_pattern(texts: list[str], *, repeated: bool = False) -> regex.Pattern[str]:
    """Make a pattern that matches any of these texts, the longest first, or with `repeated` a run of them."""
    if sum(map(len, texts)) > _LONGEST_PATTERN:
        raise Unsupported(
            f"the text to look for is longer than the limit of {_LONGEST_PATTERN:,} characters."
        )
    spend(1 + sum(map(len, texts)))
    choices = "|".join(regex.escape(text) for text in sorted(filter(None, texts), key=len, reverse=True))
    return regex.compile(f"(?:{choices or '(?!)'}){'++' if repeated else ''}")


def compile_pattern(pattern: str, options: frozenset[str] | set[str] = frozenset()) -> regex.Pattern[str]:
    """Compile a pattern in MATLAB's dialect, in which a dot matches a line's end too."""
    if regex.search(r"\(\?[?@]", pattern):
        raise Unsupported("a script may not evaluate text as code, as this pattern would.")
    repeats = np.prod([float(count) or 1 for count in regex.findall(r"\{(\d+)", pattern)])
    if len(pattern) > _LONGEST_PATTERN or repeats > _MOST_REPEATS:
        raise Unsupported("the pattern is too long.")
    spend(1 + len(pattern) + repeats / 10)
    flags = 0 if "dotexceptnewline" in options else regex.DOTALL
    flags |= regex.IGNORECASE if "ignorecase" in options else 0
    flags |= regex.MULTILINE if "lineanchors" in options else 0
    # MATLAB marks a word's edges with \< and \>, and passes over a * that follows nothing.
    edges = {r"\<": r"\m", r"\>": r"\M"}
    translated = regex.sub(r"\\.", lambda escape: edges.get(escape[0], escape[0]), pattern)
    try:
        return regex.compile(regex.sub(r"^(\^?)\*", r"\1", translated), flags)
    except regex.error as error:
        raise Misuse(f"{pattern!r} is no regular expression ({error}).") from None


def find_matches(pattern: regex.Pattern[str], text: str, options: frozenset[str] | set[str]) -> list[Any]:
    """List the matches in a text. As in MATLAB, empty ones count only with the option "emptymatch"."""
    started = time.perf_counter()
    matches = []
    try:
        for match in pattern.finditer(text, timeout=LONGEST_SEARCH):
            spend(0.5)
            if match[0] or "emptymatch" in options:
                matches.append(match)
                if "once" in options:
                    break
    except TimeoutError:
        raise Unsupported(f"the search takes more than the limit of {LONGEST_SEARCH:g} seconds.") from None
    seconds = time.perf_counter() - started
    spend(1 + len(text) / 200 + (seconds * _OPERATIONS_PER_SECOND if seconds > _SLOW_SEARCH else 0))
    return matches


def _token_groups(pattern: regex.Pattern[str]) -> list[int]:
    """Number the groups that MATLAB calls tokens: those within no other token, or else the whole match."""
    groups = []
    is_token: list[bool] = []  # for each open bracket
    count = 0
    for piece in regex.findall(
        r"\\.|\[\^?\]?(?:\[:\w+:\]|\\.|[^\]])*\]|\((?:\?<[A-Za-z]|\?)?|\)", pattern.pattern
    ):
        if piece == ")" and is_token:
            is_token.pop()
        elif piece.startswith("("):
            captures = piece != "(?"
            count += captures
            if captures and not any(is_token):
                groups.append(count)
            is_token.append(captures)
    return groups or [0]


def _output_of(kind: str, text: str, pattern: regex.Pattern[str], matches: list[Any], once: bool) -> Any:
    """Make one of regexp's outputs. With `once`, it is that of the first match, and not a list."""
    if kind == "split":
        edges = [0, *(edge for match in matches for edge in match.span()), len(text)]
        return cell(text[start:stop] for start, stop in zip(edges[::2], edges[1::2], strict=True))
    if kind == "names":
        named = [match.groupdict("") for match in matches]
        return (
            structs(named, pattern.groupindex, (1, -1) if named else (0, 0))
            if pattern.groupindex
            else struct({})
        )
    groups = _token_groups(pattern)
    makers = {
        "start": lambda match: match.start() + 1,
        "end": lambda match: match.end(),
        "match": lambda match: match[0],
        "tokens": lambda match: cell(match[group] or "" for group in groups),
        "tokenextents": lambda match: np.array([match.span(group) for group in groups], float) + [1, 0],  # noqa: RUF005
    }
    items = [makers[kind](match) for match in matches]
    if once:
        return items[0] if items else {"match": "", "tokens": cell([], (0, 0))}.get(kind, empty())
    if kind in ("start", "end"):
        return np.array(items, float).reshape(1, len(items))
    return cell(items)


@function("regexp", "regexpi")
def _regexp(value: Value, patterns: Value, *arguments: Value, call: Call) -> Any:
    words = [text_of(argument).lower() for argument in arguments]
    require_known(words, _OUTPUTS + _OPTIONS)
    options = set(words) | ({"ignorecase"} if call.token.word == "regexpi" else set())
    kinds = list(dict.fromkeys([*(word for word in words if word in _OUTPUTS), *_OUTPUTS]))
    kinds = kinds[: max(call.output_count, 1)]
    texts = texts_of(value) if isinstance(value, Container) else [text_of(value)]
    compiled = [compile_pattern(pattern, options) for pattern in texts_of(patterns)]
    pairs = zip(
        texts * len(compiled) if len(texts) == 1 else texts,
        compiled * len(texts) if len(compiled) == 1 else compiled,
        strict=True,
    )
    results = []
    for text, pattern in pairs:
        matches = find_matches(pattern, text, options)
        results.append([_output_of(kind, text, pattern, matches, "once" in options) for kind in kinds])
    lists = [side for side in (value, patterns) if isinstance(side, Container) and not is_text(side)]
    if lists:
        shape = next(side.shape for side in lists if side.size == len(results))
        return tuple(cell((result[index] for result in results), shape) for index in range(len(kinds)))
    if isinstance(value, Strings):
        return tuple(map(_as_strings_if_text, kinds, results[0]))
    return tuple(results[0])


def _as_strings_if_text(kind: str, output: Any) -> Any:
    if kind not in ("match", "split"):
        return output
    return strings([output] if isinstance(output, str) else texts_of(output))


@function("regexprep")
def _regexprep(value: Value, patterns: Value, replacements: Value, *arguments: Value) -> Value:
    options = {text_of(argument).lower() for argument in arguments}
    require_known(options, _OPTIONS)
    compiled = [compile_pattern(pattern, options) for pattern in texts_of(patterns)]
    templates = texts_of(replacements) if isinstance(replacements, Container) else [text_of(replacements)]
    if any("${" in template for template in templates):
        raise Unsupported("a script may not evaluate text as code, as ${...} would.")
    if len(templates) == 1:
        templates *= len(compiled)

    def replaced(text: str) -> str:
        for pattern, template in zip(compiled, templates, strict=True):
            text = _replace_matches(text, find_matches(pattern, text, options), template)
        return text

    return map_texts(replaced, value)


def _replace_matches(text: str, matches: list[Any], template: str) -> str:
    pieces = []
    length = 0
    position = 0
    for match in matches:
        spend(1 + len(template) / 10)
        require_size(length + (template.count("$") + 1) * max(len(match[0]), len(template)))
        pieces += [text[position : match.start()], _fill(template, match)]
        length += len(pieces[-1])
        position = match.end()
    return "".join([*pieces, text[position:]])


def _fill(template: str, match: Any) -> str:
    """Put a match's tokens in the places $0, $1 or $<name> of a template."""
    groups = [0, *_token_groups(match.re)]

    def piece(reference: Any) -> str:
        if reference["number"]:
            number = int(reference["number"])
            return (match[groups[number]] or "") if number < len(groups) else ""
        if reference["name"]:
            return match[reference["name"]] or ""
        return unescaped(reference[0])[-1]

    return regex.sub(r"\$(?<number>\d)|\$<(?<name>\w+)>|\\.", piece, template)


@function("regexptranslate")
def _regexptranslate(kind: Value, value: Value) -> Value:
    if text_of(kind) == "escape":
        return map_texts(lambda text: regex.sub(r"[\\^$.|?*+()\[\]{}-]", r"\\\g<0>", text), value)
    require_known([text_of(kind)], ("wildcard",))
    return map_texts(lambda text: text.replace(".", r"\.").replace("*", ".*").replace("?", "."), value)
