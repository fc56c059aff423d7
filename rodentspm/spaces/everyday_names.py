"""The names that biologists use for regions, where an atlas has other names or none."""

import re
from typing import NamedTuple

from rodentspm.spaces.regions import Region, RegionTree, plain_name
from rodentspm.support.arguments import argument
from rodentspm.support.errors import InputError
from rodentspm.support.notices import log

# Everyday names, and what atlases call that region, best first. A plus joins the parts of one meaning.
_ATLAS_NAMES = {
    ("hippocampus", "hippocampi"): ("Hippocampal region", "Hippocampus", "Hippocampal formation"),
    ("cortex", "neocortex", "isocortex"): ("Isocortex", "Neocortex", "Cerebral cortex", "Cortex"),
    ("ventricles", "ventricle"): ("ventricular systems", "Ventricular system", "Ventricles"),
    ("amygdala", "amygdalae"): (
        "Lateral amygdalar nucleus + Basolateral amygdalar nucleus + Basomedial amygdalar nucleus + "
        "Posterior amygdalar nucleus + Striatum-like amygdalar nuclei + Cortical amygdalar area",
        "Amygdala",
        "Amygdaloid area, unspecified",
    ),
    ("striatum", "dorsal striatum", "caudate putamen", "caudate-putamen"): (
        "Caudoputamen",
        "Caudate putamen",
    ),
    ("ventral striatum",): ("Striatum ventral region",),
    ("accumbens",): ("Nucleus accumbens",),
    ("globus pallidus",): ("Globus pallidus external segment + Globus pallidus internal segment",),
    ("substantia nigra",): ("Substantia nigra reticular part + Substantia nigra compact part",),
    ("superior colliculus",): ("Superior colliculus sensory related + Superior colliculus motor related",),
    ("septum",): ("Lateral septal complex + Medial septal complex", "Septal region"),
    ("habenula",): ("Medial habenula + Lateral habenula",),
    ("olfactory bulb", "olfactory bulbs"): ("Main olfactory bulb + Accessory olfactory bulb",),
    ("brainstem",): ("Brain stem",),
    ("white matter", "fibre tracts"): ("fiber tracts", "White matter"),
    ("grey matter", "gray matter"): ("Basic cell groups and regions", "Gray matter", "Grey matter"),
    ("brain", "whole brain"): ("root",),
    ("motor cortex",): ("Somatomotor areas",),
    ("somatosensory cortex",): ("Somatosensory areas",),
    ("visual cortex",): ("Visual areas",),
    ("auditory cortex",): ("Auditory areas",),
    ("cingulate cortex", "anterior cingulate cortex"): ("Anterior cingulate area",),
    ("retrosplenial cortex",): ("Retrosplenial area",),
    ("entorhinal cortex",): ("Entorhinal area",),
    ("piriform cortex",): ("Piriform area",),
    ("insula", "insular cortex"): ("Agranular insular area",),
}
_MEANINGS = {name: meanings for names, meanings in _ATLAS_NAMES.items() for name in names}

# Names that Allen's hierarchy has, but for more than a biologist expects: a region there, and the advice.
_WIDER_THAN_EXPECTED = {
    "striatum": ("LSX", "the accumbens, the lateral septum and part of the amygdala", "caudate putamen"),
    "cerebral cortex": ("OLF", "the hippocampus and the olfactory areas", "cortex"),
}
# What a summary adds to an atlas's name that a biologist would not know at once.
_EVERYDAY_WORDS = {
    "hippocampal region": "hippocampus",
    "isocortex": "cortex",
    "ventricular systems": "ventricles",
    "fiber tracts": "white matter",
    "ammon's horn": "CA1 to CA3",
}


class Meaning(NamedTuple):
    """What a name stands for: one `region` to call it by, and the atlas's regions that make it up."""

    region: Region
    parts: tuple[Region, ...]


def find_meaning(tree: RegionTree, text: str) -> Meaning:
    """Find a region by its acronym, its name or an everyday name, and say what the last was taken to mean.

    The atlas's own names come first.
    """
    if not tree.matching(text):
        if meaning := everyday_meaning(tree, text):
            log.info("'%s' is taken to mean %s.", text, " + ".join(map(str, meaning.parts)))
            return meaning
        _refuse_side_in_name(tree, text)
    region = tree.find(text)
    _explain_wide_region(tree, region, text)
    return Meaning(region, (region,))


def familiar_name(name: str) -> str:
    """Return an atlas's name for a region, followed by the everyday word if that is another."""
    word = _EVERYDAY_WORDS.get(plain_name(name))
    return f"{name} ({word})" if word else name


def everyday_meaning(tree: RegionTree, text: str) -> Meaning | None:
    """Return the first meaning of an everyday name that this atlas has all the parts of."""
    wanted = plain_name(text)
    for meaning in _MEANINGS.get(wanted, ()):
        matches = [tree.matching(name) for name in meaning.split(" + ")]
        if not all(matches):
            continue
        parts = tuple(tree.named(regions[0].id) for regions in matches)
        joined = Region(0, wanted, wanted.capitalize(), None, parts[0].colour)
        return Meaning(parts[0] if len(parts) == 1 else joined, parts)
    return None


def _refuse_side_in_name(tree: RegionTree, text: str) -> None:
    """Show the right form for a name such as 'left hippocampus'."""
    match = re.fullmatch(r"(left|right) (.+)", plain_name(text))
    if match and (tree.matching(match[2]) or everyday_meaning(tree, match[2])):
        raise InputError(
            f"There is no region '{text}'. Give '{match[2]}', with {argument('side', match[1])} where the "
            "command takes a side."
        )


def _explain_wide_region(tree: RegionTree, region: Region, text: str) -> None:
    if plain_name(text) not in _WIDER_THAN_EXPECTED:
        return
    acronym, included, narrower = _WIDER_THAN_EXPECTED[plain_name(text)]
    if any(region in tree.lineage(other) for other in tree.matching(acronym)):
        log.info(
            "'%s' is taken to mean %s, which in this atlas includes %s. Without those, it is '%s'.",
            text,
            region,
            included,
            narrower,
        )
