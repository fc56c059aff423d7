"""Which photograph of the block each section was cut from: by their names, or by the numbers in them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from rodentspm.sections.pictures.ordering import Correction, find_numbering, without_ending
from rodentspm.support.arguments import argument
from rodentspm.support.errors import InputError, quoted
from rodentspm.support.limits import MOST_SECTIONS
from rodentspm.support.text_table import fold_text

_LEAST_COMPLETE = 0.3  # of a run of numbers: low, since one of several interleaved series has many gaps
_MOST_UNPAIRED = 0.5  # of the sections: if more have no photograph, the two are numbered differently
_NAMES_SHOWN = 3  # of each kind, in the error: enough to show the pattern


class Pairing(NamedTuple):
    """The positions of the `sections` and of the `photographs`, by name. A pair has one position."""

    sections: dict[str, int]
    photographs: dict[str, int]


def pair_names(
    corrections: Mapping[str, Correction], photographs: Sequence[str], labels: tuple[str, str]
) -> Pairing:
    """Give sections and photographs their positions, which rise by one from one photograph to the next.

    `corrections` has an entry for every section, and a position there is the number of a photograph. Both
    come in natural order. `labels` are what the error calls the sections and the photographs.
    """
    numbering = find_numbering(photographs, _LEAST_COMPLETE)
    numbers = numbering.numbers.tolist() if numbering else range(1, len(photographs) + 1)
    photograph_numbers = dict(zip(photographs, numbers, strict=True))
    step = numbering.step if numbering else 1
    first = min(numbers)
    section_numbers = _number_sections(corrections, photograph_numbers, by_number=numbering is not None)

    def has_a_place(name: str) -> bool:
        return name in section_numbers and (section_numbers[name] - first) % step == 0

    unplaced = [name for name in corrections if not (corrections[name].exclude or has_a_place(name))]
    unpaired = [name for name in corrections if section_numbers.get(name) not in numbers]
    taken = list(section_numbers.values())
    mostly_unpaired = len(unpaired) > _MOST_UNPAIRED * len(corrections)
    if unplaced or mostly_unpaired or max(taken) - min(taken) > MOST_SECTIONS:
        raise _mismatch(unplaced or unpaired, photograph_numbers, taken, labels)
    return Pairing(
        sections={name: section_numbers.get(name, first) // step for name in corrections},
        photographs={name: number // step for name, number in photograph_numbers.items()},
    )


def _number_sections(
    corrections: Mapping[str, Correction], photograph_numbers: Mapping[str, int], *, by_number: bool
) -> dict[str, int]:
    """Return the number of each section's photograph, where it can be told.

    A section takes the photograph of the same name. With `by_number`, the numbers that count the sections
    serve instead, unless a name contradicts them. A position in the user's table overrides both.
    """
    sections = list(corrections)
    by_stem = {_stem(name): number for name, number in photograph_numbers.items()}
    numbers = {name: by_stem[_stem(name)] for name in sections if _stem(name) in by_stem}

    numbering = find_numbering(sections, _LEAST_COMPLETE)
    if by_number and numbering:
        in_names = dict(zip(sections, numbering.numbers.tolist(), strict=True))
        if numbers.items() <= in_names.items():
            numbers = in_names

    for name, correction in corrections.items():
        if correction.position is not None:
            numbers[name] = correction.position
    return numbers


def _stem(name: str) -> str:
    """Return a picture's name with no file ending, and in lower case."""
    return fold_text(without_ending(name))


def _mismatch(
    sections: Sequence[str],
    photograph_numbers: Mapping[str, int],
    taken: Sequence[int],
    labels: tuple[str, str],
) -> InputError:
    """Make an error that names the unpaired `sections`, and photographs whose number is not `taken`."""
    photographs = [name for name, number in photograph_numbers.items() if number not in taken]
    return InputError(
        f"The sections in {labels[0]} cannot be matched to the photographs in {labels[1]}. The first "
        f"with no photograph are {quoted(sections[:_NAMES_SHOWN])}, and the first photographs with no "
        f"section are {quoted(photographs[:_NAMES_SHOWN]) or 'none'}. Give them the same names or numbers, "
        f"or list each section's photograph number as its position in {argument('table')}."
    )
