"""Labelling one scan after another from one atlas, and resuming where that was done before."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
import pandas as pd

from rodentspm.images.metadata import attach_metadata, read_metadata
from rodentspm.images.reading import ImageFile, digest, load_image
from rodentspm.images.volume import Volume
from rodentspm.images.writing import make_image, save_image
from rodentspm.labelling.atlas_labels import AtlasLabels
from rodentspm.labelling.drawn_labels import DrawnLabels, guided_warp, read_drawn_labels
from rodentspm.labelling.tables import write_measure_tables, write_sides_table
from rodentspm.registration.brain import Brain, prepare_brain
from rodentspm.registration.deformation import Deformation, field_of
from rodentspm.registration.field import PositionField
from rodentspm.registration.quality import Quality, report_quality
from rodentspm.registration.rigid import nearest_rigid
from rodentspm.reporting.animals import save_check
from rodentspm.reporting.checks import plane_strip
from rodentspm.spaces.atlas import Atlas, atlas_identity, chosen_regions
from rodentspm.spaces.label_images import sizes_and_centres
from rodentspm.spaces.parcellation import Selection
from rodentspm.spatial.inputs.lesions import save_found_lesion
from rodentspm.spatial.inputs.name_clashes import origin_of
from rodentspm.spatial.inputs.scans import Scan
from rodentspm.spatial.prefixes import Prefix
from rodentspm.spatial.scan_registration import ScanRegistration
from rodentspm.support.files import PathLike
from rodentspm.support.resume import Checkpoint
from rodentspm.support.version import METHODS_REVISION, __version__

_TABLES = ("measures", "sides", "range", "matching")
# The files without which a scan does not count as labelled.
_ESSENTIAL_FILES = ("labels", "confidence", "y", "measures", "sides")
_INVERSE_VOXELS_ACROSS = 40  # voxels to a brain size in the inverse warp: it is smooth, and coarse is quick
_LEAST_CENTRES = 5  # labels whose centres fix a rotation: with fewer, the warp's rigid part is used


@dataclass(frozen=True)
class Labelled:
    """One labelled scan, as `label` returns it.

    Attributes
    ----------
    paths
        The scan's files, by their prefixes: "labels", "confidence", "y", "w", "measures" and "sides". A
        built atlas adds "range", and labels that were drawn on the scan add "matching".
    quality
        How well the scan fits the atlas's template.
    """

    paths: dict[str, Path]
    quality: Quality

    def __repr__(self) -> str:
        return f"<Labelled {self.paths['labels'].name}: {self.quality}>"

    @property
    def image(self) -> nib.Nifti1Image:
        """The label image, on the scan's own grid."""
        return load_image(self.paths["labels"])

    @property
    def measures(self) -> pd.DataFrame:
        """Each structure's volume, extents and centre, in true mm along the atlas's axes."""
        return pd.read_csv(self.paths["measures"], sep="\t", dtype={"label": str, "structure": str})


class Labeller:
    """Labels scans into `folder`, and keeps what was made there from the same inputs.

    See `label` for the other arguments.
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
        self._labels = AtlasLabels(atlas, regions)
        self._guiding_ids = None if guided_by is None else self._ids_under(guided_by)
        self._settings = [
            __version__,
            METHODS_REVISION,
            atlas_identity(atlas),
            scan_registration.scale,
            method,
            digest(self._labels.merged_ids),
            repr(guided_by),
        ]

    def paths(self, scan: Scan) -> dict[str, Path]:
        """Return every file that may be written for a scan, by its key in `Labelled.paths`."""
        images = {
            "labels": self._folder / f"labels_{scan.name}.nii",
            "confidence": self._folder / f"confidence_{scan.name}.nii",
            "y": Prefix.DEFORMATION.path(self._folder, scan.name),
            "w": Prefix.NORMALISED.path(self._folder, scan.name),
        }
        tables = {table: self._folder / f"{table}_{scan.name}.tsv" for table in _TABLES}
        return images | tables

    def run(self, scan: Scan, label_file: ImageFile | None) -> Labelled:
        """Label a scan, unless that is done already. `label_file` holds any labels that were drawn on it."""
        drawn = None
        drawn_digest = None
        if label_file:
            drawn = read_drawn_labels(label_file, self._scan_registration.scale, self._table, self._atlas)
            drawn_digest = digest(drawn.scan_numbers.data, drawn.ids)
        fingerprint = [scan.digest, *self._settings, drawn_digest]

        paths = self.paths(scan)
        stored = _stored_metadata(paths)
        checkpoint = Checkpoint(paths["labels"], wanted=fingerprint, stored=stored.get("made_from"))
        quality = checkpoint.resume(
            load=lambda: Quality(**stored["quality"]),
            work=lambda: self._label_and_save(scan, drawn, fingerprint),
            notice=f"{scan.name} is labelled already.",
        )
        report_quality(quality, scan.name)
        save_found_lesion(scan, self._folder)
        return Labelled({key: path for key, path in paths.items() if path.exists()}, quality)

    def _ids_under(self, regions: Selection) -> set[int]:
        """Return the ids of the selected regions and of all their parts."""
        tree = self._labels.tree
        if regions == "all":
            return set(tree.by_id)
        return {label for region in chosen_regions(self._atlas, regions) for label in tree.ids_under(region)}

    def _label_and_save(self, scan: Scan, drawn: DrawnLabels | None, fingerprint: list[Any]) -> Quality:
        """Register, label and measure a scan, write its files, and return the registration's scores.

        The label image is written last, with the `fingerprint` in its header.
        """
        paths = self.paths(scan)
        for path in paths.values():
            path.unlink(missing_ok=True)

        volume = scan.file.volume(self._scan_registration.scale)
        brain, deformation, quality = self._register(scan, volume, drawn)
        atlas_to_scan = field_of(deformation)
        inverse_grid = brain.grid.with_voxel_size(brain.size / _INVERSE_VOXELS_ACROSS)
        scan_to_atlas = atlas_to_scan.inverse(inverse_grid, extend=True)
        numbers, confidence = self._labels.label_brain(brain, scan_to_atlas, volume.grid, self._method)

        deformation.save(paths["y"])
        self._save_normalised(volume, atlas_to_scan, paths["w"])
        save_image(make_image(confidence, scan.file.grid, description="Confidence"), paths["confidence"])

        cropped = Volume(numbers, volume.grid).without_blank_faces()
        to_atlas_axes = self._rigid_to_atlas_axes(cropped, atlas_to_scan)
        write_sides_table(paths["sides"], self._labels, cropped, scan_to_atlas)
        write_measure_tables(paths, self._labels, cropped, drawn, to_atlas_axes, atlas_to_scan)

        merged_ids = self._labels.merged_ids
        ids = merged_ids.astype(np.min_scalar_type(merged_ids.max()))
        outlines = Volume(ids[cropped.data], cropped.grid)
        picture = plane_strip(volume.moved(to_atlas_axes), outlines.moved(to_atlas_axes))
        caption = f"mean confidence {confidence[numbers > 0].mean():.2f}"
        save_check(self._folder, scan.name, picture, quality, caption)

        image = make_image(ids[numbers], scan.file.grid, description=self._atlas.name)
        attach_metadata(image, made_from=fingerprint, quality=asdict(quality), origin=origin_of(scan.file))
        save_image(image, paths["labels"])
        return quality

    def _register(
        self, scan: Scan, volume: Volume, drawn: DrawnLabels | None
    ) -> tuple[Brain, Deformation, Quality]:
        """Register a scan to the atlas's template, and then go on by its drawn labels if these guide it.

        Returns the scan's prepared brain, its deformation, and the scores of that.
        """
        registered = self._scan_registration.align(scan, [volume])
        brain_volume = registered.extraction.brain if registered.extraction else volume
        brain = prepare_brain(brain_volume, scan.file.label, stack=scan.is_section_stack)
        if drawn is None or self._guiding_ids is None:
            return brain, registered.deformation, registered.quality

        brain_registration = self._scan_registration.brain_registration
        start = field_of(registered.deformation).as_warp()
        warp = guided_warp(brain, brain_registration.fixed, start, drawn, self._guiding_ids)
        frame = scan.file.frame(volume.data, self._scan_registration.scale)
        deformation, quality = brain_registration.accept(brain, warp, frame)
        return brain, deformation, quality

    def _save_normalised(self, volume: Volume, atlas_to_scan: PositionField, path: Path) -> None:
        """Write a scan resampled into the atlas's space."""
        space = self._scan_registration.brain_registration.template.frame.key
        values = np.nan_to_num(atlas_to_scan.resample_averaged(volume))
        save_image(make_image(values, atlas_to_scan.grid, space, "Normalised"), path)

    def _rigid_to_atlas_axes(self, scan_numbers: Volume, atlas_to_scan: PositionField) -> np.ndarray:
        """Return the rigid matrix that turns a labelled scan to the atlas's axes.

        For a built atlas it matches the labels' centres, as the atlas's own animals were placed. Otherwise
        it is the rigid part of the warp.
        """
        if self._labels.is_built and not self._labels.is_merged:
            every_number = np.arange(len(self._labels.ids))
            scan_centres = sizes_and_centres(scan_numbers, every_number)[1][1:]
            atlas_centres = sizes_and_centres(self._labels.numbers, every_number)[1][1:]
            in_both = np.isfinite(scan_centres + atlas_centres).all(axis=1)
            if in_both.sum() >= _LEAST_CENTRES:
                return nearest_rigid(scan_centres[in_both], atlas_centres[in_both])
        template = self._scan_registration.brain_registration.template
        return np.linalg.inv(atlas_to_scan.rigid(template.mask_on(atlas_to_scan.grid)))


def _stored_metadata(paths: dict[str, Path]) -> dict[str, Any]:
    """Read what a scan's label image notes in its header, or nothing if any essential file is missing."""
    if not all(paths[key].exists() for key in _ESSENTIAL_FILES):
        return {}
    return read_metadata(load_image(paths["labels"]))
