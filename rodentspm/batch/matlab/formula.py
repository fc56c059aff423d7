"""ImCalc's expressions: MATLAB's arithmetic on images, worked out from a parsed tree.

An image is a row (1, voxels), and the data matrix X has a row for each image.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from rodentspm.batch.matlab.builtins import require_size
from rodentspm.batch.matlab.syntax import Node
from rodentspm.batch.matlab.tokens import MatlabError

_SIGNS: dict[str, Callable[..., Any]] = {
    **{"+": np.add, "-": np.subtract, ".*": np.multiply, "./": np.divide, ".^": np.power, "==": np.equal},
    **{"~=": np.not_equal, "<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal},
    **{"&": np.logical_and, "|": np.logical_or, "&&": np.logical_and, "||": np.logical_or},
}
_CONSTANTS = {
    "pi": np.pi,
    "eps": np.finfo(float).eps,
    "NaN": np.nan,
    "nan": np.nan,
    "Inf": np.inf,
    "inf": np.inf,
    "true": 1,
    "false": 0,
}
_AS_IN_NUMPY = (
    "abs sqrt exp log log2 log10 sin cos tan sinh cosh tanh floor ceil sign isnan isinf isfinite real"
)
_OF_ONE: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in _AS_IN_NUMPY.split()},
    **{name: getattr(np, f"arc{name[1:]}") for name in ("asin", "acos", "atan", "atanh")},
    **{"fix": np.trunc, "double": np.asarray, "single": np.float32, "not": np.logical_not},
    "round": lambda x: np.trunc(x + np.copysign(0.5, x)),
    "logical": lambda x: x != 0,
}
_OF_TWO: dict[str, Callable[..., Any]] = {
    **{"max": np.fmax, "min": np.fmin, "rem": np.fmod, "atan2": np.arctan2, "power": np.power},
    **{"and": np.logical_and, "or": np.logical_or, "xor": np.logical_xor, "hypot": np.hypot},
    "mod": lambda x, y: np.where(y == 0, x, np.mod(x, y)),  # MATLAB's mod(x, 0) is x
}
_OVER_IMAGES: dict[str, Callable[..., Any]] = {
    **{
        name: getattr(np, name)
        for name in ("mean", "sum", "median", "prod", "any", "all", "nanmean", "nansum")
    },
    **{
        "max": np.fmax.reduce,
        "min": np.fmin.reduce,
        "std": partial(np.std, ddof=1),
        "var": partial(np.var, ddof=1),
    },
}


def work_out(node: Node, variables: Mapping[str, np.ndarray], voxels: int) -> np.ndarray:
    """The value of an expression as a float matrix. An image has `voxels` columns."""
    try:
        with np.errstate(all="ignore"):
            return np.atleast_2d(np.asarray(_value(node, variables, voxels), float))
    except (IndexError, TypeError, ValueError):
        raise MatlabError(node.token, "the values here do not fit together.") from None
    except RecursionError:
        raise MatlabError(node.token, "the expression is too long.") from None


def _value(node: Node, variables: Mapping[str, np.ndarray], voxels: int) -> Any:
    word, each = node.token.word, partial(work_out, variables=variables, voxels=voxels)
    if node.kind == "number":
        return float(word.lower().replace("d", "e"))
    if node.kind == "name":
        if word not in variables and word not in _CONSTANTS:
            raise MatlabError(node.token, f"there is no such variable. There are {', '.join(variables)}.")
        return variables.get(word, _CONSTANTS.get(word))
    if node.kind == "index" and node.parts[0].kind == "name" and word == "(":
        return _call(node.parts[0], node.parts[1:], variables, each)
    if node.kind == "matrix":
        return (
            np.block([[each(part) for part in row.parts] for row in node.parts])
            if node.parts
            else np.zeros((0, 0))
        )
    parts = [each(part) for part in node.parts]
    if node.kind == "prefix":
        return {"-": -parts[0], "+": parts[0], "~": parts[0] == 0}[word]
    if node.kind == "transpose" and parts[0].shape[1] != voxels:
        return parts[0].T
    if node.kind == "range":
        first, *step, last = (part.item() for part in parts)
        require_size(abs(last - first) / (abs(step[0]) or 1e-300 if step else 1))
        return np.arange(first, last + np.copysign(1e-9, (step or [1])[0]), *step)
    if node.kind != "binary":
        raise MatlabError(node.token, "this has no place in an expression.")
    if word in "*/^":
        if not {
            "*": 1 in (parts[0].size, parts[1].size),
            "/": parts[1].size == 1,
            "^": parts[0].size == parts[1].size == 1,
        }[word]:
            if word == "*" and parts[0].shape[1] == len(parts[1]):
                return np.einsum("ai,in->an", *parts)
            raise MatlabError(
                node.token, f"this is matrix algebra in MATLAB. For each voxel on its own, write .{word}"
            )
        word = f".{word}"
    return _SIGNS[word](*parts)


def _call(
    name: Node,
    arguments: tuple[Node, ...],
    variables: Mapping[str, np.ndarray],
    each: Callable[[Node], np.ndarray],
) -> Any:
    word = name.token.word
    if word in variables:
        if len(arguments) == 2 and arguments[1].kind == "all":
            rows = slice(None) if arguments[0].kind == "all" else _from_one(each(arguments[0]))
            return variables[word][rows]
        if (
            len(arguments) == 1
            and arguments[0].kind != "all"
            and variables[word].size < 1000
            and word[0] not in "iX"
        ):
            return variables[word].ravel(order="F")[_from_one(each(arguments[0]))]
        raise MatlabError(name.token, "only whole images can be selected, as in X(2,:).")
    if word not in {*_OF_ONE, *_OF_TWO, *_OVER_IMAGES}:
        raise MatlabError(name.token, "this function is not supported. The manual lists those that are.")
    values = [each(argument) for argument in arguments]
    if word in _OF_ONE and len(values) == 1:
        return _OF_ONE[word](values[0])
    if word in _OF_TWO and len(values) == 2:
        return _OF_TWO[word](*values)
    # After the matrix may come only what says "down the columns", which is what is done anyway.
    usual = {"max": [[], [1]], "min": [[], [1]], "std": [[0], [1]], "var": [[0], [1]]}.get(word, [[1]])
    rest = [value.ravel().tolist() for value in values[1:]]
    if (
        word in _OVER_IMAGES
        and values
        and rest == usual[: len(rest)]
        and (len(values[0]) > 1 or rest == usual)
    ):
        return _OVER_IMAGES[word](values[0], axis=0)
    raise MatlabError(
        name.token, f"it works on each voxel, or across the images as in {word}(X), but not across voxels."
    )


def _from_one(indices: np.ndarray) -> np.ndarray:
    if (indices < 1).any() or (indices % 1).any():
        raise IndexError
    return indices.ravel().astype(int) - 1
