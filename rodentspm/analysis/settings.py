"""The options of an analysis, checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from rodentspm.film.options import section_options
from rodentspm.images.reading import ImageLike
from rodentspm.images.species import find_species
from rodentspm.registration.brain_registration import WARPS
from rodentspm.spaces.atlas import load_atlas
from rodentspm.spaces.parcellation import Selection
from rodentspm.spaces.template_set import TemplateSet
from rodentspm.spatial.inputs.given_template import open_template
from rodentspm.stats.inference.permuted_table import InferenceMethod
from rodentspm.support.errors import InputError, require_between, require_choice, unknown_name

SCALINGS = ("proportional", "unbiased", "reference", "ancova", "none")
MEASURES = ("signal", "vbm", "jacobian", "relative-jacobian")
MODALITIES = ("mri", "pet", "spect")
VARIANCES = ("unequal", "equal")


def default_threshold(inference: str) -> float:
    """The p-value that forms clusters or, for TFCE, the family-wise error."""
    return 0.05 if inference == "tfce" else 0.001


@dataclass(frozen=True)
class Settings:
    """Every option of `analyse`, which documents them. None means: decide from the data."""

    species: str | None = None
    template: ImageLike | None = None
    normalised: bool = False
    atlas: str | None = None
    age: float | None = None
    affine_only: bool = False
    direct: bool = False
    warp: str = "diffeomorphic"
    reference_brain: str | None = None
    then_mean: bool = False
    sections: Mapping[str, Any] | None = None
    voxel_size: float | None = None
    scale: float | None = None
    fwhm: float | Sequence[float] | None = None
    fwhm_voxels: float | None = None
    relative_threshold: float | None = None
    mask: ImageLike | None = None
    measure: str = "signal"
    correct_bias: bool = False
    scaling: str = ""
    covariates: Sequence[str] = ()
    formula: str | None = None
    contrasts: Sequence[str] = ()
    paired_by: str | None = None
    variance: str | None = None
    threshold: float = 0.001
    extent: int = 0
    inference: str = "rft"
    permutations: int = 5000
    seed: int = 0
    cluster_measure: str = "size"
    blocks: str | None = None
    regions: Selection = "divisions"
    sides: bool = True
    image_column: str = "image"
    only: Mapping[str, object] | None = None
    lesion: str | None = None
    modality: str = "mri"
    mri: str | None = None
    frames: str | None = None
    window: tuple[float, float] | None = None
    suv: tuple[str, str] | None = None
    activity_unit: str | None = None
    delay: str | None = None
    isotope: str | None = None
    glucose: str | None = None
    reference: str | None = None

    @classmethod
    def from_options(cls, options: dict[str, Any]) -> "Settings":
        """Take keyword arguments, naming the nearest valid one for any that is misspelt."""
        names = [field.name for field in fields(cls)]
        for name in options:
            if name not in names:
                raise unknown_name("option", name, names)
        options = {name: value for name, value in options.items() if value is not None}
        if options.get("atlas"):
            options.setdefault("species", load_atlas(options["atlas"]).species)
        own_units = (
            options.get("measure", "signal") != "signal" or options.get("suv") or options.get("reference")
        )
        if not options.get("scaling") or (options["scaling"] == "reference" and options.get("reference")):
            options["scaling"] = "none" if own_units else "proportional"
        for name in ("covariates", "contrasts"):
            given = options.get(name, ())
            options[name] = (given,) if isinstance(given, str) else tuple(given)
        return cls(**{"threshold": default_threshold(options.get("inference", "rft")), **options})

    def method(self, blocks: Sequence[str] | None = None) -> InferenceMethod:
        """How p-values are found, given each scan's label in the column of blocks."""
        return InferenceMethod(
            self.inference,
            self.permutations,
            self.seed,
            self.cluster_measure,
            None if blocks is None else np.array(blocks),
        )

    def open_template(self) -> TemplateSet:
        """What the scans are normalised to."""
        return open_template(self.species, self.template, self.scale, self.atlas, self.age)

    @property
    def unequal_variance(self) -> bool:
        """Whether the groups' variances are estimated apart."""
        return self.variance == "unequal" or (self.variance is None and self.inference == "rft")

    @property
    def by_tracer(self) -> bool:
        """Whether scans with no anatomy must be registered by themselves."""
        return self.modality != "mri" and not (self.mri or self.normalised)

    @property
    def builds_template(self) -> bool:
        """Whether the scans go to the atlas by way of their own average."""
        return self.template is None and (
            self.by_tracer
            or bool(self.reference_brain)
            or not (self.normalised or self.direct or self.affine_only)
        )

    def __post_init__(self) -> None:
        require_choice("--measure", self.measure, MEASURES)
        require_choice("--scaling", self.scaling, SCALINGS)
        self.method()
        require_between("--threshold, a p-value,", self.threshold, 0, 0.5)
        if not 0 <= self.extent < np.inf:
            raise InputError(f"--extent is a number of voxels, 0 or more, not {self.extent}.")
        if self.species is not None:
            find_species(self.species)
        if self.atlas is not None:
            load_atlas(self.atlas)
        if self.scale is not None:
            require_between("--scale", self.scale, 0)
        if self.variance is not None:
            require_choice("--variance", self.variance, VARIANCES)
        if self.fwhm is not None:
            widths = np.ravel(self.fwhm)
            if (
                widths.size not in (1, 3)
                or widths.dtype.kind not in "iuf"
                or not ((widths >= 0) & (widths < np.inf)).all()
            ):
                raise InputError(f"--fwhm takes one width or three, in mm and not negative, not {self.fwhm}.")
        self._refuse_contradictions()
        self._check_tracer_options()
        self._check_section_options()

    def _check_section_options(self) -> None:
        require_choice("--warp", self.warp, WARPS)
        if self.relative_threshold is not None:
            require_between("--relative-threshold, a share of the mean,", self.relative_threshold, 0, 2)
        if self.fwhm_voxels is not None:
            require_between("--fwhm-voxels", self.fwhm_voxels, 0)
            if self.fwhm is not None:
                raise InputError("--fwhm and --fwhm-voxels both set the smoothing. Give one.")
        if self.then_mean and not self.reference_brain:
            raise InputError("--then-mean follows a --reference-brain. Give that too.")
        if self.reference_brain and (self.template is not None or self.direct):
            raise InputError("--reference-brain is the template. Leave out --template and --direct.")
        if (self.normalised or self.modality != "mri" or self.affine_only) and (
            self.reference_brain or self.warp != WARPS[0]
        ):
            raise InputError(
                "--warp and --reference-brain do not go with --normalised, --modality or --affine-only."
            )
        if self.sections is not None:
            if (
                self.species is None
                or self.normalised
                or self.modality != "mri"
                or self.lesion
                or self.frames
                or self.window
                or self.scale
            ):
                raise InputError(
                    "Sections take --species, and none of --normalised, --modality, --lesion, --frames and "
                    "--scale."
                )
            section_options(self.sections)

    def _check_tracer_options(self) -> None:
        require_choice("--modality", self.modality, MODALITIES)
        if self.window is not None and (
            np.shape(self.window) != (2,) or not self.window[0] < self.window[1] or self.frames
        ):
            raise InputError(
                "--window takes a start and a later end, in minutes, and stands in place of --frames."
            )
        if self.suv is not None and (isinstance(self.suv, str) or len(self.suv) != 2):
            raise InputError("--suv takes two columns: the dose and the weight.")
        if not self.suv and (self.activity_unit or self.delay or self.glucose):
            raise InputError(
                "--activity-unit, --delay and --glucose belong to --suv DOSE WEIGHT. Give that too."
            )
        if bool(self.delay) != bool(self.isotope):
            raise InputError("Decay correction takes both --delay COLUMN and --isotope.")
        if ((self.suv or self.reference) and self.scaling != "none") or (self.suv and self.reference):
            raise InputError("--suv, --reference and --scaling each undo the others. Choose one.")
        if (self.mri or self.modality != "mri" or self.suv or self.reference) and (
            self.measure != "signal" or self.correct_bias
        ):
            raise InputError(
                "--measure and --correct-bias are for anatomical scans. Give those as the images."
            )
        if self.lesion and (self.normalised or self.by_tracer):
            raise InputError("--lesion guides the registration of anatomical scans, and there is none here.")
        if self.mri and self.normalised:
            raise InputError("--normalised skips registration, so there is nothing for --mri to lead.")

    def _refuse_contradictions(self) -> None:
        if self.inference != "rft" and self.variance == "unequal":
            raise InputError("Permutation takes the groups to have one variance. Leave out --variance.")
        if self.blocks and self.inference == "rft":
            raise InputError("Random fields cannot respect --blocks. Give --inference permutation too.")
        if self.scaling == "reference":
            raise InputError("--scaling reference needs the region: give it with --reference.")
        if self.contrasts and not self.formula:
            raise InputError("--contrast names effects of a --formula. Give that too.")
        if self.paired_by and self.variance == "unequal" and not self.formula:
            raise InputError("A paired test has one variance, that of the differences. Leave out --variance.")
        if self.normalised and (self.template is not None or self.affine_only or self.voxel_size is not None):
            raise InputError(
                "--normalised skips registration. Leave out --template, --affine-only and --voxel-size."
            )
        if self.normalised and (self.measure != "signal" or self.correct_bias):
            raise InputError(
                "--measure and --correct-bias need the scans as they came. Leave out --normalised."
            )
        if self.measure.endswith("jacobian") and (self.scaling != "none" or self.affine_only):
            raise InputError(
                "Log Jacobians need a warp, and cannot be scaled. Leave out --affine-only and --scaling."
            )
        if self.atlas and self.by_tracer and self.template is not None:
            raise InputError(
                "A tracer --template is a space of its own, which --atlas cannot name. Leave one out."
            )
