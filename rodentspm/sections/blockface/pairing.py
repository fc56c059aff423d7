"""Which photograph of the block each section was cut from: by their names, or by the numbers in them."""

from collections.abc import Mapping, Sequence

from rodentspm.sections.pictures.ordering import Correction, counting_numbers, without_ending
from rodentspm.support.errors import InputError, quoted
from rodentspm.support.limits import MOST_SECTIONS
from rodentspm.support.text_table import fold_text

_FULLEST, _LEAST_MATCHED = 0.3, 0.5


def pair_names(
    said: Mapping[str, Correction], photos: Sequence[str], labels: tuple[str, str]
) -> tuple[dict[str, int], dict[str, int]]:
    """The position of each section that is `said` of, and of each photograph: one more from one
    photograph to the next.

    Both come in natural order. A position that the user gave is the number of a photograph.
    """
    sections = list(said)
    counted, own = counting_numbers(photos, _FULLEST), counting_numbers(sections, _FULLEST)
    numbers = dict(zip(photos, counted[0].tolist() if counted else range(1, len(photos) + 1), strict=True))
    by_stem = {_stem(name): number for name, number in numbers.items()}
    found = {name: by_stem[_stem(name)] for name in sections if _stem(name) in by_stem}
    if (
        counted
        and own
        and all(
            found.get(name, number) == number for name, number in zip(sections, own[0].tolist(), strict=True)
        )
    ):
        found = dict(zip(sections, own[0].tolist(), strict=True))
    found |= {name: one.position for name, one in said.items() if one.position is not None}
    step, offset = counted[1] if counted else 1, min(numbers.values())
    lost = [
        name
        for name in sections
        if not said[name].exclude and (name not in found or (found[name] - offset) % step)
    ]
    alone = [name for name in sections if found.get(name) not in numbers.values()]
    if (
        lost
        or len(alone) > _LEAST_MATCHED * len(sections)
        or max(found.values()) - min(found.values()) > MOST_SECTIONS
    ):
        unused = [name for name, number in numbers.items() if number not in found.values()]
        raise InputError(
            f"The sections in {labels[0]} cannot be matched to the photographs in {labels[1]}. The first "
            f"with no photograph are {quoted((lost or alone)[:3])}, and the first photographs with no "
            f"section are {quoted(unused[:3]) or 'none'}. Give them the same names or numbers, or list each "
            "section's photograph number as its position in --table."
        )
    return {name: found.get(name, offset) // step for name in sections}, {
        name: number // step for name, number in numbers.items()
    }


def _stem(name: str) -> str:
    return fold_text(without_ending(name))
