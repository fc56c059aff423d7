"""spm.stats.factorial_design."""

import hashlib
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from rodentspm.analysis.estimate.stored_analysis import StoredAnalysis
from rodentspm.analysis.results_folder import SPM_MAT, ResultsFolder
from rodentspm.batch.context import Context, Outputs, PlannedModel, all_known
from rodentspm.batch.fields import (
    Constant,
    Flag,
    Holds,
    Menu,
    Number,
    OptionalFiles,
    OutputFolder,
    Positive,
    Repeated,
    numbers,
)
from rodentspm.batch.modules.stats.covariates import (
    Covariate,
    CovariateFiles,
    covariate_columns,
    numbered_factor,
)
from rodentspm.batch.modules.stats.designs import NO_CENTRING, Designs, Layout, Regressor
from rodentspm.batch.modules.stats.protection import require_replaceable
from rodentspm.batch.schema import Choice, Fields, Module
from rodentspm.images.reading import ImageFile, digest, open_image
from rodentspm.spatial.inputs.scans import require_one_grid
from rodentspm.spm_files.specification import Specification
from rodentspm.stats.design import factorial
from rodentspm.stats.design.matrix import Design
from rodentspm.stats.model.scaling import GRAND_MEAN, require_positive, spm_global
from rodentspm.support.errors import InputError, quoted
from rodentspm.support.files import make_folder, paths_among, protect_inputs
from rodentspm.support.mat_values import cell
from rodentspm.support.notices import log

_PROPORTIONAL, _ANCOVA = 2, 3


class Absolute(Fields):
    athresh: Annotated[float, numbers((), also=np.isneginf), Holds("a number")] = 100


class Relative(Fields):
    rthresh: Number = 0.8


class ThresholdMasking(Choice):
    tm_none: Constant | None = None
    tma: Absolute | None = None
    tmr: Relative | None = None


class Masking(Fields):
    tm: ThresholdMasking = ThresholdMasking.model_construct(tm_none=True)
    im: Flag = 1
    em: OptionalFiles = Field(default_factory=list)


class UserGlobals(Fields):
    global_uval: Annotated[np.ndarray, numbers(), Holds("a number for each scan")]


class GlobalCalculation(Choice):
    g_omit: Constant | None = None
    g_user: UserGlobals | None = None
    g_mean: Constant | None = None


class GrandMean(Fields):
    gmscv: Positive = GRAND_MEAN


class GrandMeanScaling(Choice):
    gmsca_no: Constant | None = None
    gmsca_yes: GrandMean | None = None


class GlobalNormalisation(Fields):
    gmsca: GrandMeanScaling = GrandMeanScaling.model_construct(gmsca_no=True)
    glonorm: Annotated[int, Menu({1: "none", _PROPORTIONAL: "proportional", _ANCOVA: "ANCOVA"})] = 1


class FactorialDesign(Module):
    """Specifies a group model, and writes its SPM.mat. Output: `spmmat`."""

    dir: OutputFolder
    des: Designs
    cov: Repeated[Covariate] = Field(default_factory=list)
    multi_cov: Repeated[CovariateFiles] = Field(default_factory=list)
    masking: Masking = Field(default_factory=Masking)
    globalc: GlobalCalculation = GlobalCalculation.model_construct(g_omit=True)
    globalm: GlobalNormalisation = Field(default_factory=GlobalNormalisation)

    def plan(self, context: Context) -> Outputs:
        path, design = str(Path(self.dir, SPM_MAT)), None
        standard = factorial.standard_contrasts(self.des.fd.layout().full_factorial if self.des.fd else ())
        if all_known(_all_scans(self.des)):
            layout = self.des.chosen[1].layout()
            if all(Path(file).exists() for group in self.multi_cov for file in group.files):
                # Any globals that vary at random leave the same contrasts estimable.
                stand_ins = np.random.default_rng(0).uniform(1, 2, len(layout.scans))
                design = self._design(layout, self._user_globals(layout, stand_ins))
        if context.files_needed and ResultsFolder(Path(self.dir)).finished:
            require_replaceable(Path(self.dir), context, None)
        context.models[path] = PlannedModel(design, [], standard, open_ended=False)
        return {"spmmat": [path]}

    def run(self, context: Context) -> Outputs:
        layout, folder = self.des.chosen[1].layout(), ResultsFolder(Path(self.dir))
        files = [open_image(scan) for scan in layout.scans]
        masks = [open_image(one) for one in self.masking.em]
        require_one_grid(files, "Normalise or reslice them first.")
        digests, globals_ = self._survey(layout, files)
        self._warn(layout, files, digests)
        factors = self._scale_factors(layout, files, globals_)
        scaled = None if globals_ is None else globals_ * factors
        specification = Specification(
            layout.title,
            self._design(layout, scaled),
            files,
            layout.levels,
            globals_,
            factors,
            self._floors(len(files), scaled),
            bool(self.masking.im),
            masks,
            layout.full_factorial,
        )
        fingerprint = _fingerprint(specification, digests)
        # A model of other folders' maps is usual; one of its own folder's would destroy them.
        replaced = [file for file in folder.results() if folder.finished or file.name != "mean.nii"]
        protect_inputs(
            paths_among(file.path for file in [*files, *masks]), replaced, "Move it, or choose another dir."
        )
        repeated = require_replaceable(folder.path, context, fingerprint)
        scale = context.scale_of(files[0])
        log.info(
            "%s of %d scans, with the columns %s.",
            layout.title,
            len(files),
            quoted(specification.design.columns),
        )
        folder.clear(keep_tables=repeated)
        notes = {"fingerprint": fingerprint, "digests": cell(digests)}
        return {
            "spmmat": [
                str(StoredAnalysis.create(make_folder(self.dir), specification, scale, **notes).save())
            ]
        }

    def _design(self, layout: Layout, scaled_globals: np.ndarray | None) -> Design:
        from_files = [covariate for group in self.multi_cov for covariate in group.covariates()]
        columns = list(layout.columns)
        for covariate in [*self.cov, *layout.regressors, *from_files]:
            columns += covariate_columns(covariate, layout)
        by_factor = _chosen_factor(layout, "ancova")
        if scaled_globals is not None and (by_factor or self.globalm.glonorm == _ANCOVA):
            levels = layout.factors[by_factor - 1].levels if by_factor else np.zeros(len(scaled_globals))
            centred = scaled_globals - factorial.level_means(scaled_globals, levels)
            column = factorial.Column("global", centred, "nuisance")
            columns += (
                factorial.split_by(column, numbered_factor(layout, by_factor, "global"))
                if by_factor
                else [column]
            )
        if not columns:
            raise InputError("The design has no columns. Give it a covariate, an intercept or an effect.")
        return factorial.assemble(columns, factorial.covariance_components(layout.factors, layout.units))

    def _is_proportional(self, layout: Layout) -> bool:
        return self.globalm.glonorm == _PROPORTIONAL and not _chosen_factor(layout, "ancova")

    def _is_scaled(self, layout: Layout) -> bool:
        return bool(
            self._is_proportional(layout) or self.globalm.gmsca.gmsca_yes or _chosen_factor(layout, "gmsca")
        )

    def _user_globals(self, layout: Layout, otherwise: Any) -> Any:
        if not self.globalc.g_user:
            return otherwise
        values = self.globalc.g_user.global_uval
        if len(values) != len(layout.scans):
            raise InputError(
                f"globalc.g_user.global_uval has {len(values)} values for {len(layout.scans)} scans."
            )
        return values

    def _survey(self, layout: Layout, files: list[ImageFile]) -> tuple[list[str], np.ndarray | None]:
        """Read each scan once, for its digest and, if the model has a use for it, its global."""
        scaled = self._is_scaled(layout)
        needed = (
            scaled
            or self.masking.tm.tmr
            or self.globalm.glonorm == _ANCOVA
            or _chosen_factor(layout, "ancova")
        )
        if needed and self.globalc.g_omit:
            log.info("The scaling or the threshold needs globals, so they are calculated as g_mean does.")
        calculated = not self.globalc.g_user and (needed or self.globalc.g_mean)
        digests, globals_ = [], []
        for file in files:
            values = file.values()
            digests.append(digest(values, file.grid.affine))
            if calculated:
                if scaled:
                    require_positive(values, file.label, "Leave out the scaling")
                globals_.append(spm_global(values, file.label))
        return digests, self._user_globals(layout, np.array(globals_) if calculated else None)

    def _scale_factors(
        self, layout: Layout, files: list[ImageFile], globals_: np.ndarray | None
    ) -> np.ndarray:
        if globals_ is None or not self._is_scaled(layout):
            return np.ones(len(files))
        if (globals_ <= 0).any():
            faulty = quoted(file.label for file, value in zip(files, globals_, strict=True) if value <= 0)
            raise InputError(f"{faulty} cannot be scaled: the global is not above 0. Leave out the scaling.")
        by_factor, wanted = _chosen_factor(layout, "gmsca"), self.globalm.gmsca.gmsca_yes
        together = layout.factors[by_factor - 1].levels if by_factor else np.zeros(len(files))
        divisors = globals_ if self._is_proportional(layout) else factorial.level_means(globals_, together)
        return (wanted.gmscv if wanted else GRAND_MEAN) / divisors

    def _floors(self, count: int, scaled_globals: np.ndarray | None) -> np.ndarray:
        threshold = self.masking.tm
        if threshold.tmr and scaled_globals is not None:
            return threshold.tmr.rthresh * scaled_globals
        return np.full(count, float(threshold.tma.athresh) if threshold.tma else -np.inf)

    def _warn(self, layout: Layout, files: list[ImageFile], digests: list[str]) -> None:
        first_with: dict[str, ImageFile] = {}
        for file, content in zip(files, digests, strict=True):
            if (first := first_with.setdefault(content, file)) is not file:
                log.warning(
                    "%s and %s are the same image, counted twice in the design.", first.label, file.label
                )
        for factor in layout.factors:
            levels, counts = np.unique(factor.levels, return_counts=True)
            if factor.unequal and len(levels) > 1 and counts.min() == 1:
                raise InputError(
                    f"Level {levels[counts.argmin()]} of '{factor.name}' has one scan, so it has no variance "
                    "of its own. Set variance = 0, or add scans."
                )
        covariates: list[Regressor | CovariateFiles] = [*self.cov, *layout.regressors, *self.multi_cov]
        if any(covariate.iCC > NO_CENTRING for covariate in covariates):
            log.warning("A covariate's iCC of 6, 7 or 8 gives no value to centre on, so it is not centred.")
        for option in ("gmsca", "ancova"):
            if sum(getattr(factor, option) for factor in layout.by_level) > 1:
                log.warning("Several factors ask for %s. Only the last one gets it.", option)
        if self.globalm.glonorm == _PROPORTIONAL and not self._is_proportional(layout):
            log.warning("A factor asks for ANCOVA, which takes the place of proportional scaling.")
        cells = [tuple(cell.levels) for cell in self.des.fd.icell] if self.des.fd else []
        if cells != sorted(cells) and (covariates or self.globalc.g_user):
            log.warning(
                "The cells are not listed in the order of their levels. Covariates and globals are matched "
                "to the scans in the order in which the batch lists them."
            )


def _chosen_factor(layout: Layout, option: str) -> int:
    """The number, from 1, of the last factor that asks for `option`, or 0."""
    return max((number for number, one in enumerate(layout.by_level, 1) if getattr(one, option)), default=0)


def _all_scans(value: Any) -> list[str]:
    """Every text anywhere in a design's fields."""
    if isinstance(value, Fields):
        value = list(vars(value).values())
    if isinstance(value, list):
        return [text for item in value for text in _all_scans(item)]
    return [value] if isinstance(value, str) else []


def _fingerprint(specification: Specification, digests: list[str]) -> str:
    """A digest of all that decides the estimates. Paths are no part of it, so a study can be moved."""
    design, masks = specification.design, specification.masks
    arrays = [design.matrix, *design.components, specification.factors, specification.floors]
    arrays += [array for mask in masks for array in (mask.values(), mask.grid.affine)]
    parts = [*digests, digest(*arrays), *design.roles, str(specification.zero_is_missing)]
    return hashlib.sha256(" ".join(parts).encode()).hexdigest()
