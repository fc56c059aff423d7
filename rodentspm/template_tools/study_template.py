"""A study's own template of intensities, tied to the species' space."""

import shutil
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from rodentspm.images.grid import translation
from rodentspm.population.average import Average, average_brains
from rodentspm.population.stereotaxic import register_to_space
from rodentspm.registration.brain import Brain, prepare_brain
from rodentspm.registration.quality import Quality, report_quality
from rodentspm.segmentation.segmenter import Segmenter, without_bias
from rodentspm.spaces.set_folder import load_set_folder, read_set_record, save_set_folder
from rodentspm.spaces.template_set import Route, TemplateSet
from rodentspm.spatial.extraction import extract
from rodentspm.spatial.inputs.scans import Scan, map_scans, most_voxels
from rodentspm.support.disk_list import DiskList
from rodentspm.support.errors import InputError
from rodentspm.support.files import make_folder
from rodentspm.support.notices import log
from rodentspm.support.resume import Checkpoint, fingerprint_of

STAGES = "stages.jpg"  # the picture of how a reference brain became the template


def template_fingerprint(scans: Sequence[Scan], *settings: object) -> str:
    """Digest the scans' contents, in any order, and the settings that decide their template."""
    return fingerprint_of(sorted(scan.digest for scan in scans), *settings)


def set_checkpoint(folder: Path, fingerprint: str) -> Checkpoint:
    """Compare the `fingerprint` of the template set that is wanted with that of the set in `folder`."""
    return Checkpoint(folder, wanted=fingerprint, stored=read_set_record(folder).get("fingerprint"))


def average_scans(
    scans: Sequence[Scan],
    space: TemplateSet,
    scale: float,
    voxel_size: float,
    brains: DiskList[Brain],
    *,
    symmetric: bool = False,
    quick: bool = False,
) -> Average:
    """Put each scan's brain on the shelf, and average them.

    A `quick` average corrects no bias but a slope.
    """
    segmenter, names = Segmenter(space), [scan.name for scan in scans]

    def brain_of(scan: Scan) -> Brain:
        volume, lesion = scan.fill_lesion(scan.file.volume(scale))
        if scan.head:
            volume = extract(scan, volume, segmenter).brain
        elif not quick:
            volume = without_bias(volume, scan.file.label)
        return prepare_brain(volume, scan.file.label, lesion=lesion, stack=scan.is_section_stack)

    for number, brain in enumerate(map_scans(brain_of, scans, "Template, reading")):
        brains[number] = brain
    poses = [
        scan.head.matrix if scan.head else translation(-space.bregma) if scan.is_section_stack else None
        for scan in scans
    ]
    rounds = scans[0].work and scans[0].work / "rounds"
    average = average_brains(
        brains,
        names,
        poses,
        space,
        voxel_size,
        symmetric=symmetric,
        quick=quick,
        work=rounds,
        voxels=most_voxels(scan.file for scan in scans),
    )
    if rounds:
        shutil.rmtree(rounds, ignore_errors=True)
    return average


def tie_to_space(
    own: TemplateSet, space: TemplateSet, method: str = "intensity"
) -> tuple[TemplateSet, Quality]:
    """The species' space, reached by way of the study's own template, and how well the two match."""
    field, quality = register_to_space(own, space, method, np.eye(4))
    return replace(space, route=Route(own, field.positions)), quality


def study_template(
    scans: Sequence[Scan], space: TemplateSet, scale: float, voxel_size: float, folder: Path
) -> TemplateSet:
    """`space`, reached by way of the scans' average.

    That is kept in `folder`, and made again only for others.
    """
    fingerprint = template_fingerprint(scans, space.frame.key, scale, voxel_size)
    record = read_set_record(folder)
    if record.get("fingerprint") == fingerprint:
        log.info("The study's template is built already.")
    elif "animals" in record:
        raise InputError(
            f"{folder} holds a set from 'rodentspm template'. Use it with --template, or choose another "
            "--out."
        )
    else:
        with DiskList[Brain](make_folder(folder)) as brains:
            # In the order of their contents, so that the table's order changes no digit.
            ordered = sorted(scans, key=lambda scan: scan.digest)
            average = average_scans(ordered, space, scale, voxel_size, brains, quick=True)
        tied, quality = tie_to_space(average.template, space)
        (folder / STAGES).unlink(missing_ok=True)
        record = {
            "fingerprint": fingerprint,
            "changes": {"template": average.changes},
            "to_atlas": asdict(quality),
        }
        save_set_folder(folder, tied, record)
    report_quality(Quality(**record["to_atlas"]), "the study's template to the atlas")
    return load_set_folder(folder)
