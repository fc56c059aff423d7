"""The supported modules, by their place in `matlabbatch`.

A new batch module gets a line in `MODULES`, whose order is the manual's. Then run
`python scripts/write_modules_page.py` to write docs/modules.md again, and `python tests/promise/surface.py`
to pin the module's fields. `batch.modules` says where the module's class goes, and what it must define.
"""

from typing import Any, NamedTuple

from rodentspm.batch.fields import listed
from rodentspm.batch.modules.dartel import apply_flows, estimate_flows
from rodentspm.batch.modules.spatial import (
    coreg,
    normalise,
    old_normalise,
    old_segment,
    realign,
    segment,
    slice_timing,
    smooth,
)
from rodentspm.batch.modules.stats import contrasts, estimate, factorial_design, results
from rodentspm.batch.modules.util import deformations, file_steps, imcalc, reorient, tissue_volumes
from rodentspm.batch.schema import Module
from rodentspm.support.errors import InputError, closest_names, quoted

# The likeness, from 0 to 1, at which a known name is suggested. It is high because names share their long
# beginnings, so that only a slip of a letter or two gets a suggestion.
_LEAST_LIKENESS = 0.93

MODULES: dict[str, type[Module]] = {
    "spm.stats.factorial_design": factorial_design.FactorialDesign,
    "spm.stats.fmri_est": estimate.Estimate,
    "spm.stats.con": contrasts.Contrasts,
    "spm.stats.results": results.Results,
    "spm.spatial.smooth": smooth.Smooth,
    "spm.spatial.coreg.estimate": coreg.Estimate,
    "spm.spatial.coreg.write": coreg.Write,
    "spm.spatial.coreg.estwrite": coreg.EstimateAndWrite,
    "spm.spatial.realign.estimate": realign.Estimate,
    "spm.spatial.realign.write": realign.Write,
    "spm.spatial.realign.estwrite": realign.EstimateAndWrite,
    "spm.temporal.st": slice_timing.SliceTiming,
    "spm.spatial.normalise.est": normalise.Estimate,
    "spm.spatial.normalise.write": normalise.Write,
    "spm.spatial.normalise.estwrite": normalise.EstimateAndWrite,
    "spm.tools.oldnorm.est": old_normalise.Estimate,
    "spm.tools.oldnorm.write": old_normalise.Write,
    "spm.tools.oldnorm.estwrite": old_normalise.EstimateAndWrite,
    "spm.spatial.preproc": segment.Segment,
    "spm.tools.oldseg": old_segment.OldSegment,
    "spm.tools.dartel.warp": estimate_flows.CreateTemplate,
    "spm.tools.dartel.warp1": estimate_flows.UseTemplate,
    "spm.tools.dartel.mni_norm": apply_flows.ToSpace,
    "spm.tools.dartel.crt_warped": apply_flows.CreateWarped,
    "spm.tools.dartel.crt_iwarped": apply_flows.CreateInverseWarped,
    "spm.tools.dartel.jacdet": apply_flows.Jacobians,
    "spm.util.imcalc": imcalc.ImCalc,
    "spm.util.reorient": reorient.Reorient,
    "spm.util.defs": deformations.Deformations,
    "spm.util.tvol": tissue_volumes.TissueVolumes,
    "cfg_basicio.file_dir.file_ops.file_fplist": file_steps.ListFiles,
    "cfg_basicio.file_dir.file_ops.file_move": file_steps.MoveFiles,
    "cfg_basicio.file_dir.file_ops.cfg_named_file": file_steps.NamedFiles,
    "cfg_basicio.file_dir.dir_ops.cfg_mkdir": file_steps.MakeFolder,
    "cfg_basicio.file_dir.dir_ops.cfg_named_dir": file_steps.NamedFolders,
}
# The names that SPM8 gave to modules, each with today's name.
OLD_NAMES = {
    "cfg_basicio.file_fplist": "cfg_basicio.file_dir.file_ops.file_fplist",
    "cfg_basicio.file_move": "cfg_basicio.file_dir.file_ops.file_move",
    "cfg_basicio.cfg_named_file": "cfg_basicio.file_dir.file_ops.cfg_named_file",
    "cfg_basicio.cfg_mkdir": "cfg_basicio.file_dir.dir_ops.cfg_mkdir",
    "cfg_basicio.cfg_named_dir": "cfg_basicio.file_dir.dir_ops.cfg_named_dir",
    "spm.tools.preproc8": "spm.spatial.preproc",
}


class ModuleRequest(NamedTuple):
    """The module that a step of a batch asks for.

    Attributes
    ----------
    name
        The module's key in `MODULES`.
    written_name
        The name that the batch gives it, which may be SPM8's. Messages use this name.
    fields
        The module's fields, not yet checked.
    """

    name: str
    written_name: str
    fields: Any


def find_module(step: dict[str, Any], place: str) -> ModuleRequest:
    """Follow a step's nested keys down to a supported module, and refuse a step that leads to none.

    `place` names the step in errors, as in "matlabbatch{2}".
    """
    name = ""
    content = step
    while name not in MODULES and name not in OLD_NAMES:
        if name and not _leads_to_a_module(name):
            raise InputError(f"{place}.{name}: {_describe_unsupported(name, content)}")
        if not _has_one_key(content):
            path = f"{place}.{name}".rstrip(".")
            keys = quoted(content) if isinstance(content, dict) and content else "none"
            raise InputError(f"{path}: A step holds one module, and this has {keys}.")
        ((key, content),) = content.items()
        name = f"{name}.{key}" if name else str(key)
    return ModuleRequest(_current_name(name, content), name, content)


def _leads_to_a_module(name: str) -> bool:
    """Tell whether a dotted name, such as "spm.stats", begins the name of a supported module."""
    return any(known.startswith(f"{name}.") for known in [*MODULES, *OLD_NAMES])


def _current_name(written_name: str, fields: Any) -> str:
    """Return the name that a module has in today's SPM.

    SPM8 had Old Segment and Old Normalise under the names of today's Segment and Normalise, so only the
    fields tell them apart.
    """
    if written_name == "spm.spatial.preproc" and _has_field(fields, "data"):
        return "spm.tools.oldseg"
    if written_name.startswith("spm.spatial.normalise.") and isinstance(fields, dict):
        first_animal = next(iter(listed(fields.get("subj"))), None)
        if _has_field(first_animal, "source") or _has_field(first_animal, "matname"):
            return written_name.replace("spatial.normalise", "tools.oldnorm")
    return OLD_NAMES.get(written_name, written_name)


def _has_field(content: Any, name: str) -> bool:
    return isinstance(content, dict) and name in content


def _has_one_key(content: Any) -> bool:
    return isinstance(content, dict) and len(content) == 1


def _describe_unsupported(name: str, content: Any) -> str:
    """Say that a module is not supported, and suggest a supported module if the name looks like a slip."""
    # A menu such as spm.meeg is refused early. Go on to the third word, which names the module.
    while name.count(".") < 2 and _has_one_key(content):
        ((key, content),) = content.items()
        name += f".{key}"
    similar = closest_names(name, MODULES, 1, cutoff=_LEAST_LIKENESS)
    hint = (
        f"Did you mean {quoted(similar)}?" if similar else "'rodentspm run --modules' lists those that are."
    )
    return f"The module {name} is not supported. {hint}"
