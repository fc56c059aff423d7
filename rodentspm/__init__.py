"""Statistical parametric mapping for mouse and rat brains.

The names in `__all__` are the whole public API. Each is imported on first use, so that the command
starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rodentspm.support.version import __version__

if TYPE_CHECKING:
    from rodentspm.analysis.analyse import analyse, check_design
    from rodentspm.analysis.results.external_maps import NamedClusters, name_clusters
    from rodentspm.analysis.results.figures import (
        load_template,
        plot_design,
        plot_glass_brain,
        plot_planes,
        plot_rendering,
        plot_slices,
    )
    from rodentspm.analysis.results.findings import Analysis, ContrastResult
    from rodentspm.analysis.results.regional import Regionwise, compare_regions
    from rodentspm.analysis.results.results import results
    from rodentspm.analysis.volumes import compare_volumes
    from rodentspm.atlas_tools.brainglobe import install_atlas
    from rodentspm.atlas_tools.build import build_atlas
    from rodentspm.atlas_tools.digitise import digitise_atlas
    from rodentspm.atlas_tools.export import export_atlas
    from rodentspm.atlas_tools.import_labels import import_atlas
    from rodentspm.atlas_tools.upkeep import merge_atlas, remove_atlas
    from rodentspm.batch.reading import read_batch
    from rodentspm.batch.runner import Step, run
    from rodentspm.film.reconstruct import Reconstruction, reconstruct
    from rodentspm.labelling.label import label
    from rodentspm.labelling.labeller import Labelled
    from rodentspm.registration.deformation import Deformation
    from rodentspm.registration.quality import Quality
    from rodentspm.spaces.atlas import Atlas, Location, load_atlas
    from rodentspm.spaces.parcellation import Parcellation
    from rodentspm.spatial.compare_labels import compare_labels
    from rodentspm.spatial.convert import convert
    from rodentspm.spatial.coregister import Coregistered, coregister
    from rodentspm.spatial.diffusion import denoise, fit_tensors
    from rodentspm.spatial.inspection import Inspection, inspect_image
    from rodentspm.spatial.normalise import Normalised, normalise, register
    from rodentspm.spatial.segment import Segmented, segment
    from rodentspm.support.errors import InputError
    from rodentspm.support.workers import workers
    from rodentspm.template_tools.build import BuiltTemplate, build_template

__all__ = [
    "Analysis",
    "Atlas",
    "BuiltTemplate",
    "ContrastResult",
    "Coregistered",
    "Deformation",
    "InputError",
    "Inspection",
    "Labelled",
    "Location",
    "NamedClusters",
    "Normalised",
    "Parcellation",
    "Quality",
    "Reconstruction",
    "Regionwise",
    "Segmented",
    "Step",
    "__version__",
    "analyse",
    "build_atlas",
    "build_template",
    "check_design",
    "compare_labels",
    "compare_regions",
    "compare_volumes",
    "convert",
    "coregister",
    "denoise",
    "digitise_atlas",
    "export_atlas",
    "fit_tensors",
    "import_atlas",
    "inspect_image",
    "install_atlas",
    "label",
    "load_atlas",
    "load_template",
    "merge_atlas",
    "name_clusters",
    "normalise",
    "plot_design",
    "plot_glass_brain",
    "plot_planes",
    "plot_rendering",
    "plot_slices",
    "read_batch",
    "reconstruct",
    "register",
    "remove_atlas",
    "results",
    "run",
    "segment",
    "workers",
]

_MODULES = {
    "batch.reading": ["read_batch"],
    "batch.runner": ["Step", "run"],
    "registration.deformation": ["Deformation"],
    "registration.quality": ["Quality"],
    "spaces.atlas": ["Atlas", "Location", "load_atlas"],
    "spaces.parcellation": ["Parcellation"],
    "support.errors": ["InputError"],
    "support.workers": ["workers"],
    "workflows.analyse": ["analyse", "check_design"],
    "workflows.atlas_build": ["build_atlas"],
    "workflows.atlas_export": ["export_atlas"],
    "workflows.atlas_import": ["import_atlas"],
    "workflows.atlas_upkeep": ["merge_atlas", "remove_atlas"],
    "workflows.brainglobe": ["install_atlas"],
    "workflows.compare": ["compare_labels"],
    "workflows.digitise": ["digitise_atlas"],
    "workflows.label": ["label"],
    "workflows.labeller": ["Labelled"],
    "workflows.volumes": ["compare_volumes"],
    "workflows.convert": ["convert"],
    "workflows.coregister": ["Coregistered", "coregister"],
    "workflows.diffusion": ["denoise", "fit_tensors"],
    "workflows.figures": [
        "load_template",
        "plot_design",
        "plot_glass_brain",
        "plot_planes",
        "plot_rendering",
        "plot_slices",
    ],
    "workflows.findings": ["Analysis", "ContrastResult"],
    "workflows.inspection": ["Inspection", "inspect_image"],
    "workflows.maps": ["NamedClusters", "name_clusters"],
    "workflows.normalise": ["Normalised", "normalise", "register"],
    "workflows.regional": ["Regionwise", "compare_regions"],
    "workflows.results": ["results"],
    "workflows.sections": ["Reconstruction", "reconstruct"],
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
