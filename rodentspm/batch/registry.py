"""The supported modules, by their place in `matlabbatch`."""

from typing import Any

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
OLD_NAMES = {
    f"cfg_basicio.{name.rpartition('.')[2]}": name for name in MODULES if name.startswith("cfg_basicio")
}
OLD_NAMES["spm.tools.preproc8"] = "spm.spatial.preproc"


def find_module(step: dict[str, Any], place: str) -> tuple[str, str, Any]:
    """The module of the step at `place`: its name today, its name as written, and its fields."""
    name, content = "", step
    while name not in MODULES and name not in OLD_NAMES:
        if name and not any(f"{known}.".startswith(f"{name}.") for known in [*MODULES, *OLD_NAMES]):
            raise InputError(f"{place}.{name}: {_refusal(name, content)}")
        if not isinstance(content, dict) or len(content) != 1:
            found = quoted(content) if isinstance(content, dict) and content else "none"
            raise InputError(
                f"{place}.{name}".rstrip(".") + f": A step holds one module, and this has {found}."
            )
        ((key, content),) = content.items()
        name = f"{name}.{key}" if name else str(key)
    # SPM8 had what is now Old Segment and Old Normalise under today's names.
    if name == "spm.spatial.preproc" and _has(content, "data"):
        return "spm.tools.oldseg", name, content
    if name.startswith("spm.spatial.normalise.") and isinstance(content, dict):
        animal = next(iter(listed(content.get("subj"))), None)
        if _has(animal, "source") or _has(animal, "matname"):
            return name.replace("spatial.normalise", "tools.oldnorm"), name, content
    return OLD_NAMES.get(name, name), name, content


def _has(fields: Any, name: str) -> bool:
    return isinstance(fields, dict) and name in fields


def _refusal(name: str, content: Any) -> str:
    while name.count(".") < 2 and isinstance(content, dict) and len(content) == 1:
        ((key, content),) = content.items()
        name += f".{key}"
    close = closest_names(name, MODULES, 1, cutoff=0.93)
    hint = f"Did you mean {quoted(close)}?" if close else "'rodentspm run --modules' lists those that are."
    return f"The module {name} is not supported. {hint}"
