"""Our specifications, models and contrasts as the structs of an SPM.mat. Indices in them count from 1."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from scipy import sparse

from rodentspm.images.grid import FROM_ONE
from rodentspm.images.reading import ImageFile, open_image
from rodentspm.spm_files.specification import Specification
from rodentspm.stats.design.matrix import ROLES, Contrast, Design, rank
from rodentspm.stats.model.glm import FittedModel, StatisticMap
from rodentspm.stats.model.reml import whitening_matrix
from rodentspm.support.mat_values import Structs, cell, elements, empty

Struct = dict[str, Any]

_PARTITIONS = dict(zip(("iH", "iC", "iB", "iG"), ROLES, strict=True))


def volume_struct(file: ImageFile, name: str, factor: float = 1.0) -> Struct:
    """An image's header, under the file name `name`, with its values multiplied by `factor`."""
    stored, number = file.image.dataobj, file.volume_number or 1
    dtype = file.image.get_data_dtype()
    offset = getattr(stored, "offset", 0) + (number - 1) * dtype.itemsize * np.prod(file.grid.shape)
    slope, intercept = (factor * getattr(stored, key, usual) for key, usual in (("slope", 1), ("inter", 0)))
    description = file.image.header["descrip"].item() if isinstance(file.image, nib.AnalyzeImage) else b""
    return {
        "fname": name,
        "dim": file.grid.shape,
        "dt": [nib.nifti1.data_type_codes.code.get(dtype.newbyteorder("="), 0), dtype.byteorder == ">"],
        "pinfo": [[slope], [intercept], [offset]],
        "mat": file.grid.affine @ FROM_ONE,
        "n": [number, 1],
        "descrip": description.decode("ascii", "replace"),
    }


def specification_struct(specification: Specification) -> Struct:
    """The fields that SPM's design step writes."""
    design, files, count = specification.design, specification.files, len(specification.files)
    cells = np.unique(specification.levels, axis=0, return_inverse=True)[1].ravel()
    replications = [np.count_nonzero(cells[: scan + 1] == cells[scan]) for scan in range(count)]
    levels = np.c_[replications, specification.levels, np.ones((count, 3))][:, :4]
    scans = (
        volume_struct(file, _full(file), f) for file, f in zip(files, specification.factors, strict=True)
    )
    masks = Structs((volume_struct(file, _full(file)) for file in specification.masks), column=True)
    covariance = {"Vi": cell(map(sparse.csc_array, design.components), (1, -1))} if design.components else {}
    struct = {
        "xY": {
            "P": cell(f"{_full(file)},{file.volume_number or 1}" for file in files),
            "VY": Structs(scans, column=True),
        },
        "nscan": count,
        "xX": {
            "X": design.matrix,
            **{
                key: np.flatnonzero(np.equal(design.roles, role))[None] + 1
                for key, role in _PARTITIONS.items()
            },
            "name": cell(design.columns),
            "I": levels,
            "sF": cell(("sF1", "sF2", "sF3", "sF4"), (1, -1)),
        },
        "xC": empty(),
        "xGX": {
            "rg": empty() if specification.globals is None else specification.globals[:, None],
            "gSF": specification.factors[:, None],
        },
        "xM": {
            "TH": specification.floors[:, None],
            "I": specification.zero_is_missing,
            "VM": masks or empty(),
            "xs": {"Explicit_masking": "Yes" if masks else "No"},
        },
        "xVi": {"I": levels, **(covariance or {"V": sparse.eye_array(count, format="csc")})},
        "xsDes": {"Design": specification.title},
    }
    if specification.full_factorial:
        struct["factor"] = Structs({"name": name, "levels": n} for name, n in specification.full_factorial)
    return struct


def read_design(spm: Struct) -> Design:
    """The design matrix, with its columns' names and roles and the covariance components."""
    matrix = dense(spm["xX"]["X"])
    roles = {int(index) - 1: role for key, role in _PARTITIONS.items() for index in np.ravel(spm["xX"][key])}
    given = spm["xVi"].get("Vi", spm["xVi"].get("V", empty()))
    components = [dense(part) for part in (elements(given) if given.dtype == object else [given])]
    plain = len(components) == 1 and np.array_equal(components[0], np.eye(len(matrix)))
    return Design(
        matrix,
        tuple(elements(spm["xX"]["name"])),
        tuple(roles.get(column, "condition") for column in range(matrix.shape[1])),
        () if plain else tuple(components),
    )


def read_specification(spm: Struct, locate: Callable[[str], str]) -> Specification:
    """What `specification_struct` wrote, or SPM did. `locate` finds a stored path on this computer."""

    def volumes(structs: Any) -> list[ImageFile]:
        return [
            open_image(f"{locate(one['fname'])},{int(np.ravel(one['n'])[0])}") for one in elements(structs)
        ]

    factors = [
        (factor["name"], int(scalar(factor["levels"]))) for factor in elements(spm.get("factor", empty()))
    ]
    return Specification(
        spm["xsDes"]["Design"],
        read_design(spm),
        volumes(spm["xY"]["VY"]),
        np.asarray(spm["xX"]["I"])[:, 1:],
        np.ravel(spm["xGX"]["rg"]) if np.size(spm["xGX"]["rg"]) else None,
        np.ravel(spm["xGX"]["gSF"]),
        np.ravel(spm["xM"]["TH"]),
        bool(scalar(spm["xM"]["I"])),
        volumes(spm["xM"]["VM"]),
        factors if factors and factors[0][1] > 1 else (),
    )


def with_model(spm: Struct, model: FittedModel, scale: float, paths: list[Path]) -> Struct:
    """`spm` with the fields that estimation adds. `paths` are the mask, ResMS, RPV and the betas."""
    mask, mean_square, resels, *betas = map(_written, paths)
    whitening, df = whitening_matrix(model.covariance), model.design.error_df
    whitened = whitening @ model.design.matrix
    left, values, right = np.linalg.svd(whitened, full_matrices=False)
    space = {
        "X": whitened,
        "tol": max(whitened.shape) * values[0] * np.finfo(float).eps,
        "ds": values[:, None],
    }
    space |= {
        "u": left,
        "v": right.T,
        "rk": rank(whitened),
        **dict.fromkeys(("oP", "oPp", "ups", "sus"), empty()),
    }
    matrix = model.grid.scaled(scale).affine @ FROM_ONE
    return {
        **spm,
        "xX": {
            **spm["xX"],
            "K": 1,
            "W": sparse.csc_array(whitening),
            "xKXs": space,
            "pKX": model.estimator,
            "V": sparse.eye_array(len(whitened), format="csc"),
            **dict.fromkeys(("trRV", "trRVRV", "erdf"), df),
            "Bcov": model.estimator @ model.estimator.T,
            "nKX": whitened / np.abs(whitened).max(axis=0).clip(1e-300),
        },
        "xVi": {**spm["xVi"], "V": sparse.csc_array(model.covariance)},
        "xVol": {
            "XYZ": np.argwhere(model.mask.T).T[::-1] + 1,
            "M": matrix,
            "iM": np.linalg.inv(matrix),
            "DIM": np.array(model.grid.shape)[:, None],
            "FWHM": model.smoothness.fwhm,
            "R": model.smoothness.resels,
            "S": model.mask.sum(),
            "VRpv": resels,
        },
        "Vbeta": Structs(betas),
        "VResMS": mean_square,
        "VM": mask,
        "xCon": empty(),
    }


def contrast_struct(
    spm: Struct, rows: np.ndarray, statistic: StatisticMap, paths: tuple[Path, Path]
) -> Struct:
    """One element of xCon. The reduced and the tested design are given in the design's singular vectors."""
    space = spm["xX"]["xKXs"]
    kept = int(scalar(space["rk"]))
    values, right = np.ravel(space["ds"])[:kept, None], space["v"].T[:kept]
    return {
        "name": statistic.contrast.name,
        "STAT": statistic.contrast.stat,
        "c": rows.T,
        "X0": {"ukX0": values * right @ (np.eye(rows.shape[1]) - np.linalg.pinv(rows) @ rows)},
        "iX0": "c",
        "X1o": {"ukX1o": right @ rows.T / values},
        "eidf": statistic.field.df[0],
        "Vcon": _written(paths[0]),
        "Vspm": _written(paths[1]),
    }


def read_contrast(struct: Struct) -> Contrast:
    """One element of xCon."""
    return Contrast(struct["name"], dense(struct["c"]).T, struct["STAT"])


def dense(matrix: Any) -> np.ndarray:
    """A matrix that may be sparse, as a real array."""
    return np.real(matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix))


def scalar(value: Any) -> float:
    """A 1 x 1 matrix as a number."""
    return float(dense(value).item())


def _full(file: ImageFile) -> str:
    return str(file.path.absolute()) if file.path else file.label


def _written(path: Path) -> Struct:
    return volume_struct(open_image(path), path.name)
