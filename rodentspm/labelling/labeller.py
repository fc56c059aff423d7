"""Labelling one scan after another from one atlas, and measuring what was labelled."""

from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd

from rodentspm.atlas_tools.built_atlas_files import ANIMALS, VARIATION, with_names
from rodentspm.images.grid import Grid, transform_points
from rodentspm.images.metadata import attach_metadata, read_metadata
from rodentspm.images.reading import ImageFile, digest, load_image, open_image
from rodentspm.images.resampling import sample_at
from rodentspm.images.volume import Volume
from rodentspm.images.writing import make_image, save_image
from rodentspm.labelling.own_labels import OwnLabels, guided_warp, read_own_labels
from rodentspm.population import morphometry
from rodentspm.population.fusion import Voter, fuse, register_voter
from rodentspm.registration.brain import Brain, prepare_brain
from rodentspm.registration.deformation import field_of
from rodentspm.registration.field import PositionField
from rodentspm.registration.quality import Quality, report_quality
from rodentspm.registration.rigid import nearest_rigid
from rodentspm.reporting.animals import save_check
from rodentspm.reporting.checks import plane_strip
from rodentspm.spaces.atlas import (
    Atlas,
    chosen_regions,
    identity_of,
    parts_of,
    record_of,
    right_shares,
)
from rodentspm.spaces.label_images import ids_in, numbered, sizes_and_centres
from rodentspm.spaces.parcellation import Selection
from rodentspm.spatial.inputs.name_clashes import origin_of
from rodentspm.spatial.inputs.scans import Scan
from rodentspm.spatial.scan_registration import ScanRegistration
from rodentspm.support.errors import InputError, quoted
from rodentspm.support.files import PathLike
from rodentspm.support.notices import log
from rodentspm.support.text_table import write_table
from rodentspm.support.version import __version__
from rodentspm.support.workers import parallel_map

_LEAST_SENSITIVITY = 0.4
_IMAGES, _TABLES = ("labels", "confidence", "y"), ("measures", "sides", "range", "matching")


@dataclass(frozen=True)
class Labelled:
    """One labelled scan.

    Attributes
    ----------
    paths
        Its files, by their prefixes: "labels", "confidence", "y", "w", "measures" and "sides"; from a built
        atlas "range"; and with labels of its own "matching".
    quality
        How well it fits the atlas's template.
    """

    paths: dict[str, Path]
    quality: Quality

    @property
    def image(self) -> nib.Nifti1Image:
        """The labels, on the scan's own grid."""
        return load_image(self.paths["labels"])

    @property
    def measures(self) -> pd.DataFrame:
        """Each structure's volume, extents and centre, in true mm along the atlas's axes."""
        return pd.read_csv(self.paths["measures"], sep="\t", dtype={"label": str, "structure": str})


class Labeller:
    """Writes into `folder`, and keeps what was made there from the same inputs.

    See `label` for the arguments.
    """

    def __init__(
        self,
        atlas: Atlas,
        scan_registration: ScanRegistration,
        folder: Path,
        method: str,
        regions: Selection,
        table: PathLike | None,
        guided_by: Selection | None,
    ) -> None:
        self._atlas = atlas
        self._scan_registration = scan_registration
        self._folder = folder
        self._method = method
        self._table = table
        (labels, self._tree), (self._source, self._record) = parts_of(atlas), record_of(atlas)
        self._ids = np.union1d(ids_in(labels.data).astype(np.int64), self._record.get("structures", [0]))
        self._numbers = Volume(numbered(labels.data, self._ids), labels.grid)
        self._merged = self._ids if regions == "all" else self._merging(regions)
        self._guides = set(self._tree.by_id) if guided_by == "all" else None
        if guided_by is not None and not self._guides:
            self._guides = {
                part for region in chosen_regions(atlas, guided_by) for part in self._tree.ids_under(region)
            }
        self._settings = [
            __version__,
            identity_of(atlas),
            scan_registration.scale,
            method,
            digest(self._merged),
            repr(guided_by),
        ]

    def paths(self, scan: Scan) -> dict[str, Path]:
        images = {prefix: self._folder / f"{prefix}_{scan.name}.nii" for prefix in _IMAGES} | {
            "w": self._folder / f"w{scan.name}.nii"
        }
        return images | {prefix: self._folder / f"{prefix}_{scan.name}.tsv" for prefix in _TABLES}

    def run(self, scan: Scan, own_file: ImageFile | None) -> Labelled:
        paths, scale, brain_registration = (
            self.paths(scan),
            self._scan_registration.scale,
            self._scan_registration.brain_registration,
        )
        own = read_own_labels(own_file, scale, self._table, self._atlas) if own_file else None
        made_from = [scan.digest, *self._settings, own and digest(own.own.data, own.ids)]
        noted = (
            read_metadata(load_image(paths["labels"]))
            if all(paths[prefix].exists() for prefix in (*_IMAGES, *_TABLES[:2]))
            else {}
        )
        if noted.get("made_from") == made_from:
            log.info("%s is labelled already.", scan.name)
            return self._result(scan, Quality(**noted["quality"]))
        for path in paths.values():
            path.unlink(missing_ok=True)

        volume = scan.file.volume(scale)
        aligned = self._scan_registration.align(scan, [volume])
        brain = prepare_brain(
            aligned.extraction.brain if aligned.extraction else volume,
            scan.file.label,
            stack=scan.is_section_stack,
        )
        deformation, quality = aligned.deformation, aligned.quality
        if own and self._guides is not None:
            warp = guided_warp(
                brain, brain_registration.fixed, field_of(deformation).as_warp(), own, self._guides
            )
            deformation, quality = brain_registration.accept(brain, warp, scan.file.frame(volume.data, scale))
        field, frame = field_of(deformation), brain_registration.template.frame
        back = field.inverse(brain.grid.with_voxel_size(brain.size / 40), extend=True)
        numbers, confidence = self._vote(brain, back, volume.grid)

        deformation.save(paths["y"])
        save_image(
            make_image(np.nan_to_num(field.resample_averaged(volume)), field.grid, frame.key, "Normalised"),
            paths["w"],
        )
        save_image(make_image(confidence, scan.file.grid, description="Confidence"), paths["confidence"])
        found = Volume(numbers, volume.grid).without_blank_faces()
        upright = self._upright(found, field)
        self._write_tables(paths, found, own, upright, field, back)
        ids = self._merged.astype(np.min_scalar_type(self._merged.max()))
        picture = plane_strip(volume.moved(upright), Volume(ids[found.data], found.grid).moved(upright))
        save_check(
            self._folder, scan.name, picture, quality, f"mean confidence {confidence[numbers > 0].mean():.2f}"
        )
        image = make_image(ids[numbers], scan.file.grid, description=self._atlas.name)
        attach_metadata(image, made_from=made_from, quality=asdict(quality), origin=origin_of(scan.file))
        save_image(image, paths["labels"])
        return self._result(scan, quality)

    def _result(self, scan: Scan, quality: Quality) -> Labelled:
        report_quality(quality, scan.name)
        return Labelled({prefix: path for prefix, path in self.paths(scan).items() if path.exists()}, quality)

    def _merging(self, regions: Selection) -> np.ndarray:
        """For each of the atlas's ids, that of the chosen region that holds it, or 0."""
        chosen = chosen_regions(self._atlas, regions)
        merged = np.zeros_like(self._ids)
        spare = max(self._tree.by_id)
        for region, labels in chosen.items():
            if merged[places := np.searchsorted(self._ids, labels)].any():
                raise InputError(
                    f"Among {quoted(chosen)}, one lies within another. A label image cannot show that."
                )
            # A region that only joins others has no id that an image can hold.
            merged[places] = region.id if region.id > 0 else spare - region.id
            self._tree.by_id.setdefault(
                int(merged[places[0]]), region._replace(id=int(merged[places[0]]), parent=None)
            )
        return merged

    @cached_property
    def _animals(self) -> list[tuple[Brain, Volume]]:
        animals = []
        for index, name in enumerate(self._record["animals"], 1):
            image, labels = (
                open_image(self._source / ANIMALS / f"{prefix}{index}.nii.gz") for prefix in ("", "labels_")
            )
            animals.append(
                (
                    prepare_brain(image.volume(), name),
                    Volume(numbered(labels.values(None), self._ids), labels.grid),
                )
            )
        return animals

    def _vote(self, brain: Brain, back: PositionField, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
        """The label numbers on the scan's grid, and the winners' shares."""
        if self._method == "fusion":
            voters = list(
                parallel_map(
                    lambda animal: register_voter(animal[0], animal[1], brain, back.split[0]), self._animals
                )
            )
        else:
            voters = [
                Voter(self._numbers, back.as_warp(), Volume(np.ones(back.grid.shape, np.float32), back.grid))
            ]
        # Labels that are merged vote as one, on each side.
        sides = [
            ["left", "right"].index(side) if (side := self._tree.by_id[one].side) in ("left", "right") else 2
            for one in self._ids[1:].tolist()
        ]
        _, first, group = np.unique(
            3 * self._merged + np.where(self._merged, [0, *sides], 0), return_index=True, return_inverse=True
        )
        voters = [
            replace(one, numbers=Volume(first[group].astype(np.uint16)[one.numbers.data], one.numbers.grid))
            for one in voters
        ]
        ends = np.rint(transform_points(grid.to_voxels, brain.grid.corners())).astype(int)
        low, high = ends.min(axis=0).clip(0), np.minimum(ends.max(axis=0), np.subtract(grid.shape, 1))
        numbers = np.zeros(grid.shape, np.uint16)
        shares = np.ones(grid.shape, np.float32)
        box = tuple(map(slice, low, high + 1))
        numbers[box], shares[box] = fuse(voters, grid.box(low, high))
        if not numbers.any():
            raise InputError(
                "No region of the atlas lands on the scan. Check that it shows a brain of that species."
            )
        return numbers, shares

    def _upright(self, found: Volume, field: PositionField) -> np.ndarray:
        """The rigid matrix to the atlas's axes: by the labels' centres, as the atlas's own animals were
        placed.
        """
        here, there = (
            sizes_and_centres(one, np.arange(len(self._ids)))[1][1:] for one in (found, self._numbers)
        )
        both = np.isfinite(here + there).all(axis=1)
        if "animals" in self._record and both.sum() > 4 and self._merged is self._ids:
            return nearest_rigid(here[both], there[both])
        return np.linalg.inv(
            field.rigid(self._scan_registration.brain_registration.template.mask_on(field.grid))
        )

    def _write_tables(
        self,
        paths: dict[str, Path],
        found: Volume,
        own: OwnLabels | None,
        upright: np.ndarray,
        field: PositionField,
        back: PositionField,
    ) -> None:
        ids, places = self._ids, np.argwhere(found.data)
        across = back.at(
            transform_points(found.grid.affine, places).T[..., None, None].astype(np.float32), extend=True
        )[0].ravel()
        numbers = found.data[tuple(places.T)]
        right = right_shares(self._atlas, across, ids[numbers], found.grid.spacing)
        left_mm3, right_mm3 = (
            np.bincount(numbers, share, len(ids)) * found.grid.voxel_volume for share in (1 - right, right)
        )
        sides = pd.DataFrame(
            {"label": self._merged.astype(str), "left_mm3": left_mm3, "right_mm3": right_mm3}
        )[self._merged > 0]
        write_table(
            with_names(sides.groupby("label", sort=False).sum().reset_index(), self._tree), paths["sides"]
        )

        merged = np.unique(self._merged)
        native = morphometry.measure_labels(
            Volume(np.searchsorted(merged, self._merged)[found.data], found.grid).moved(upright), merged
        )
        write_table(with_names(native.copy(), self._tree), paths["measures"])
        spaces = {"native": native}
        if own:
            warped = Volume(
                sample_at(own.own, field.on(own.atlas.grid, extend=True).positions, "nearest"), own.atlas.grid
            )
            spaces = {
                "native": morphometry.measure_labels(own.own.moved(upright), own.ids),
                "atlas": morphometry.measure_labels(warped, own.ids),
            }
            scores = morphometry.matching(warped.data, own.atlas, own.ids)
            write_table(with_names(scores, self._tree), paths["matching"])
            if not scores.sensitivity.median() > _LEAST_SENSITIVITY:
                log.warning(
                    "The own labels beside %s hardly overlap the atlas's. Are their ids or their sides "
                    "other than the atlas's?",
                    paths["labels"].name,
                )
        if (self._source / VARIATION).exists() and (own or self._merged is ids):
            known = pd.read_csv(self._source / VARIATION, sep="\t", dtype={"label": str})
            write_table(
                with_names(
                    morphometry.predicted_ranges(pd.concat(spaces, names=["space"]).reset_index(0), known),
                    self._tree,
                ),
                paths["range"],
            )
