"""Statistical parametric mapping for mouse and rat brains.

The names in `__all__` are the whole public API. Each is imported on first use, so that the command
starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rodentspm.support.version import __version__

if TYPE_CHECKING:
    from rodentspm.batch.reading import read_batch
    from rodentspm.batch.runner import Step, run
    from rodentspm.registration.deformation import Deformation
    from rodentspm.registration.quality import Quality
    from rodentspm.spaces.atlas import Atlas, Location, load_atlas
    from rodentspm.support.errors import InputError
    from rodentspm.workflows.analyse import Analysis, analyse, check_design
    from rodentspm.workflows.convert import convert
    from rodentspm.workflows.coregister import Coregistered, coregister
    from rodentspm.workflows.diffusion import denoise, fit_tensors
    from rodentspm.workflows.findings import ContrastResult
    from rodentspm.workflows.inspection import Inspection, inspect_image
    from rodentspm.workflows.normalise import Normalised, normalise, register
    from rodentspm.workflows.segment import Segmented, segment
    from rodentspm.workflows.template import BuiltTemplate, build_template

__all__ = [
    "Analysis",
    "Atlas",
    "BuiltTemplate",
    "ContrastResult",
    "Coregistered",
    "Deformation",
    "InputError",
    "Inspection",
    "Location",
    "Normalised",
    "Quality",
    "Segmented",
    "Step",
    "__version__",
    "analyse",
    "build_template",
    "check_design",
    "convert",
    "coregister",
    "denoise",
    "fit_tensors",
    "inspect_image",
    "load_atlas",
    "normalise",
    "read_batch",
    "register",
    "run",
    "segment",
]

_MODULES = {
    "batch.reading": ["read_batch"],
    "batch.runner": ["Step", "run"],
    "registration.deformation": ["Deformation"],
    "registration.quality": ["Quality"],
    "spaces.atlas": ["Atlas", "Location", "load_atlas"],
    "support.errors": ["InputError"],
    "workflows.analyse": ["Analysis", "analyse", "check_design"],
    "workflows.convert": ["convert"],
    "workflows.inspection": ["Inspection", "inspect_image"],
    "workflows.coregister": ["Coregistered", "coregister"],
    "workflows.diffusion": ["denoise", "fit_tensors"],
    "workflows.findings": ["ContrastResult"],
    "workflows.normalise": ["Normalised", "normalise", "register"],
    "workflows.segment": ["Segmented", "segment"],
    "workflows.template": ["BuiltTemplate", "build_template"],
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module 'rodentspm' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
