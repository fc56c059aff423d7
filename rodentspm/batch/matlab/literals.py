"""Reading a value that is written out, such as [8 8 8] or {'a', 'b'}, with no variables and no calls."""

import math

from rodentspm.batch.matlab import operators
from rodentspm.batch.matlab.budget import spend
from rodentspm.batch.matlab.errors import MatlabError, Misuse
from rodentspm.batch.matlab.joining import concatenate
from rodentspm.batch.matlab.syntax import Node, parse_expression
from rodentspm.batch.matlab.tokens import number_value
from rodentspm.batch.matlab.values import Value, as_value, cell

_NAMED = {"true": True, "false": False, "Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan}


def read_literal(text: str) -> Value | None:
    """Return the value that a text writes out, or None if it is anything else."""
    spend(len(text))
    try:
        return _value_of(parse_expression(text))
    except (MatlabError, Misuse, RecursionError):
        return None


def _value_of(node: Node) -> Value:
    word = node.token.word
    match node.kind:
        case "number":
            return as_value(number_value(node.token))
        case "text" | "string":
            return as_value(word)
        case "name" if word in _NAMED:
            return as_value(_NAMED[word])
        case "prefix":
            return operators.prefix(word, _value_of(node.children[0]))
        case "range":
            return operators.make_range([_value_of(child) for child in node.children])
        case "matrix" | "cell":
            rows = [[_value_of(child) for child in row.children] for row in node.children]
            if node.kind == "cell":
                return concatenate([cell(row) for row in rows] or [cell([], (0, 0))], axis=0)
            return concatenate([concatenate(row, axis=1) for row in rows], axis=0)
    raise Misuse("this is not written out.")
