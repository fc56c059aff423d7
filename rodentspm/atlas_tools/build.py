"""A probabilistic atlas from a few labelled animals (Lee et al. 2005)."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import reduce
from pathlib import Path

import numpy as np

from rodentspm.atlas_tools.atlas_folder import PICTURE, write_atlas, write_space
from rodentspm.atlas_tools.built_atlas_files import (
    write_animals,
    write_maps,
    write_tables,
)
from rodentspm.atlas_tools.install import checked_sides, named_tree, unnamed_regions
from rodentspm.atlas_tools.labelled_scans import brain_of, labels_in_mm, open_labels, sound_labels
from rodentspm.atlas_tools.landmark_table import choose_system, landmark_frames, read_landmarks
from rodentspm.images.grid import transform_points
from rodentspm.images.reading import ImageLike
from rodentspm.images.resampling import resample, sample_at
from rodentspm.images.volume import Volume
from rodentspm.population.atlas_space import as_template, tie_atlas
from rodentspm.population.labelled import (
    BEST,
    PAPER,
    STAGES,
    LabelledAnimal,
    average,
    equalised,
    grid_around,
    mean_dice,
    run_stages,
)
from rodentspm.population.landmarks import frames_from_sets, require_spread
from rodentspm.population.probabilities import above_threshold, count_labels, most_likely
from rodentspm.registration.brain import Brain, prepare_brain
from rodentspm.registration.brain_registration import prepare_template
from rodentspm.registration.engine import estimate_warp
from rodentspm.registration.rigid import rigid_part
from rodentspm.reporting.animals import write_quality_page
from rodentspm.spaces.atlas import Atlas, load_atlas
from rodentspm.spaces.hierarchy import as_tree
from rodentspm.spaces.label_images import ids_in, numbered, sizes_and_centres
from rodentspm.spaces.library import installing, require_free_name
from rodentspm.spaces.lookup_tables import read_lookup_table
from rodentspm.spaces.regions import RegionTree
from rodentspm.spatial.inputs.given_template import open_template
from rodentspm.spatial.inputs.heads import bundled_template, locate_brains
from rodentspm.spatial.inputs.scans import open_scans, read_scans, require_distinct
from rodentspm.support.errors import InputError, quoted, require_between, require_choice
from rodentspm.support.files import PathLike
from rodentspm.support.notices import collected_warnings, log
from rodentspm.support.text_table import write_rows


def build_atlas(
    images: Iterable[ImageLike],
    labels: Sequence[ImageLike],
    *,
    species: str,
    name: str,
    table: PathLike | None = None,
    landmarks: PathLike | None = None,
    system: str | None = None,
    stages: str | Sequence[str] = "best",
    threshold: float = 0.625,
    age: float | None = None,
    voxel_size: float | None = None,
    scale: float | None = None,
    overwrite: bool = False,
) -> Atlas:
    """Install a probabilistic atlas of labelled animals, with its morphometry tables (Lee et al. 2005).

    Parameters
    ----------
    images, labels
        Two or more scans of one contrast, and for each a label image on its grid.
    table
        A lookup table that names the labels.
    landmarks
        A table of image, name, x, y and z, in the headers' coordinates. Without it, the labels' centres
        serve.
    system
        "bregma-lambda", "neonatal", or two of the landmarks as "ORIGIN,SECOND". By default their names
        decide.
    stages
        "best", "paper", or some of "rigid", "affine", "polynomial", "labels" and "combined", which is a
        warp by intensities and labels together.
    threshold
        The probability at which a structure is drawn, before the gaps are filled.
    species, name, overwrite
        As for `import_atlas`.
    age, voxel_size, scale
        As for `normalise`.
    """
    require_free_name(name, overwrite)
    require_between("--threshold, a probability,", threshold, 0, 1.0001)
    stages = _stages(stages)
    if system and not landmarks:
        raise InputError("--system names landmarks. Give their table with --landmarks.")
    with collected_warnings() as warnings:
        files = open_scans(images)
        label_files, scans = open_labels(labels, files), read_scans(files)
        if len(scans) < 2:
            raise InputError(
                "An atlas is built of at least two animals. For one, use 'rodentspm atlas import'."
            )
        require_distinct(
            [scan.digest for scan in scans], [file.label for file in files], "hold the very same image"
        )
        regions = read_lookup_table(Path(table)) if table else []
        points = read_landmarks(Path(landmarks), scans) if landmarks else None
        chosen = choose_system(points, system) if points else None
        target = open_template(species, None, scale, age=age)
        (scans, scale), space = locate_brains(scans, target, scale), bundled_template(str(target.frame.key))
        names = [scan.name for scan in scans]
        drawn = [labels_in_mm(file, scale, regions) for file in label_files]
        ids = reduce(np.union1d, (ids_in(one.data).astype(np.int64) for one in drawn))
        tree = (
            named_tree(ids, regions, "the label images", str(table))
            if table
            else RegionTree(as_tree(unnamed_regions(ids[1:].tolist()), name))
        )

        brains = [
            prepare_brain(brain_of(scan, scale, space), scan.file.label, stack=scan.is_section_stack)
            for scan in scans
        ]
        fixed, size = prepare_template(space), float(np.mean([brain.size for brain in brains]))
        rough = [rigid_part(estimate_warp(brain, fixed, affine_only=True).matrix) for brain in brains]
        centres = np.array([sizes_and_centres(one, ids)[1][1:] for one in drawn])
        places = np.array(
            [transform_points(np.linalg.inv(pose), own) for pose, own in zip(rough, centres, strict=True)]
        )
        sound, meant = sound_labels(places, [tree.by_id[label] for label in ids[1:].tolist()], names, size)
        for index, order in enumerate(meant):
            relabelled = np.r_[0, ids[1:][order]][numbered(drawn[index].data, ids)]
            drawn[index] = Volume(relabelled.astype(np.min_scalar_type(ids.max())), drawn[index].grid)
            centres[index, order] = centres[index].copy()
        if points:
            frames = landmark_frames(points, chosen, brains, rough, names, scale)
        else:
            require_spread(
                centres[0][sound], "The centres of the labels that every animal has", "Give --landmarks."
            )
            frames = frames_from_sets(centres[:, sound], rough)
        members = [_member(*parts, ids) for parts in zip(names, brains, drawn, frames, strict=True)]
        kind = space.species and space.species.admitting(size**3)
        grid = grid_around(
            members,
            replace(space, species=kind)
            .output_grid([file.grid.spacing / scale for file in files], voxel_size)
            .spacing,
        )

        even, scores, placed = equalised(members), dict[str, float](), dict[str, list[np.ndarray]]()
        for stage, fields in run_stages(even, stages, grid, np.r_[False, sound]):
            placed["atlas"] = [
                sample_at(one.numbers, field.positions, "nearest")
                for one, field in zip(members, fields, strict=True)
            ]
            placed.setdefault("native", placed["atlas"])
            scores[stage] = mean_dice(placed["atlas"], len(ids))
            log.info("After the %s stage, the animals' labels overlap by %.3f (Dice).", stage, scores[stage])
        counts = {space: count_labels(own, len(ids)) for space, own in placed.items()}
        likeliest = most_likely(counts["atlas"])
        numbers = Volume(above_threshold(counts["atlas"], threshold, likeliest), grid)
        if (lost := np.setdiff1d(ids, ids[ids_in(numbers.data)])).size:
            log.warning(
                "Too few animals agree on %s, which the label image lacks.",
                quoted(tree.by_id[label].name for label in lost.tolist()),
            )
        ids = ids.astype(np.min_scalar_type(ids.max()))
        tie = tie_atlas(as_template(*average(even, fields, sharp=True), kind, name), space)
        tree = checked_sides(tie, Volume(ids[numbers.data], grid), tree)
        origin = chosen.words if chosen else "bregma, as estimated from the species' space"

        with installing(name) as folder:
            key = write_space(
                folder,
                name,
                tie,
                None
                if origin.startswith("bregma")
                else f"The coordinates of this atlas are from {origin}, not from bregma.",
            )
            write_maps(folder, key, counts["atlas"], Volume(likeliest, grid), numbers, ids)
            write_animals(folder, members, fields, ids, prepare_template(tie.template), numbers)
            write_tables(folder, members, [Volume(one, grid) for one in placed["atlas"]], counts, ids, tree)
            write_rows(
                folder / "stages.tsv", [{"stage": stage, "dice": score} for stage, score in scores.items()]
            )
            notes = {
                "origin": origin,
                "structures": ids[1:].tolist(),
                "animals": names,
                "stages": scores,
                "threshold": threshold,
                "warnings": warnings,
            }
            write_atlas(
                folder,
                key,
                Volume(ids[numbers.data], grid),
                tree,
                tie.template.image,
                description=f"Built of {len(names)} animals",
                **notes,
            )
            lines = [
                f"After the {stage} stage, every two animals' labels overlap by {score:.3f} (mean Dice)."
                for stage, score in scores.items()
            ]
            write_quality_page(
                folder, f"The atlas {name}", warnings, lines=lines, picture=(folder / PICTURE).read_bytes()
            )
    return load_atlas(name)


def _stages(given: str | Sequence[str]) -> list[str]:
    names = (
        [*{"best": BEST, "paper": PAPER}.get(given, given.split(","))]
        if isinstance(given, str)
        else list(given)
    )
    for name in names:
        require_choice("stage", name.strip(), STAGES)
    return [stage for stage in STAGES if stage in {"rigid", *map(str.strip, names)}]


def _member(name: str, brain: Brain, labels: Volume, frame: np.ndarray, ids: np.ndarray) -> LabelledAnimal:
    inside = resample(Volume(brain.mask, brain.grid), labels.grid, "nearest").data[labels.data > 0].mean()
    if inside < 0.7:
        raise InputError(
            f"Only {inside:.0%} of the labels of {name} lie on its brain. Give the label images in the "
            "scans' order."
        )
    back = np.linalg.inv(frame)
    return LabelledAnimal(
        name,
        replace(brain, volume=brain.volume.moved(back)),
        Volume(numbered(labels.data, ids), labels.grid).moved(back),
    )
