"""Exporting an atlas for ITK-SNAP and for SPM."""

from pathlib import Path
from xml.etree import ElementTree

from rodentspm.images.resampling import resample
from rodentspm.images.writing import make_image, save_image
from rodentspm.spaces.atlas import Atlas, load_atlas, parts_of
from rodentspm.spaces.label_images import ids_in, numbered
from rodentspm.spaces.regions import Region
from rodentspm.spaces.template_set import load_template_set
from rodentspm.support.errors import require_between, require_choice
from rodentspm.support.files import PathLike, make_folder, write_text
from rodentspm.support.notices import log

FORMATS = ("itksnap", "spm")
_MOST_IN_ITK_SNAP = 2**16 - 1


def export_atlas(
    atlas: str, *, to: str, out: PathLike, renumber: bool = False, spm_scale: float = 1.0
) -> list[Path]:
    """Write an atlas's labels, table and template for another program, and return the three paths.

    Parameters
    ----------
    to
        "itksnap" or "spm".
    renumber
        Number the labels from 1. Otherwise every id stays exact.
    spm_scale
        Header units to a millimetre, such as 10.
    """
    require_choice("--to", to, FORMATS)
    require_between("--spm-scale", spm_scale, 0)
    chosen, folder = load_atlas(atlas), make_folder(out)
    (labels, tree), template = parts_of(chosen), load_template_set(chosen.space).image
    ids = ids_in(labels.data)
    regions = [
        tree.by_id[label]._replace(id=number if renumber else label)
        for number, label in enumerate(ids[1:].tolist(), 1)
    ]
    values = numbered(labels.data, ids) if renumber else labels.data
    stem = f"labels_{chosen.name}"
    ending = ".nii" if to == "spm" else ".nii.gz"
    if to == "spm":
        table = write_text(folder / f"{stem}.xml", _for_spm(chosen, regions, stem + ending))
    else:
        if regions[-1].id > _MOST_IN_ITK_SNAP:
            log.warning(
                "ITK-SNAP shows labels up to %d, and this atlas's reach %d. --renumber makes them fit.",
                _MOST_IN_ITK_SNAP,
                regions[-1].id,
            )
        table = write_text(folder / f"{stem}.label", _for_itk_snap(regions))
        template = resample(template, labels.grid)  # ITK-SNAP needs both on one grid
    return [
        save_image(
            make_image(values, labels.grid.scaled(spm_scale), chosen.space, chosen.name),
            folder / (stem + ending),
        ),
        table,
        save_image(
            make_image(template.data, template.grid.scaled(spm_scale), chosen.space),
            folder / f"template_{chosen.name}{ending}",
        ),
    ]


def _rgb(region: Region) -> str:
    return " ".join(map(str, bytes.fromhex(region.colour.lstrip("#"))))


def _for_itk_snap(regions: list[Region]) -> str:
    lines = [
        "# ITK-SnAP Label Description File",
        "# IDX R G B A VIS MSH LABEL",
        '0 0 0 0 0 0 0 "Clear Label"',
    ]
    lines += [
        f'{region.id} {_rgb(region)} 1 1 1 "' + region.name.replace('"', "'") + '"' for region in regions
    ]
    return "\n".join(lines) + "\n"


def _for_spm(atlas: Atlas, regions: list[Region], image: str) -> str:
    def add(parent: ElementTree.Element, tag: str, **fields: object) -> ElementTree.Element:
        element = ElementTree.SubElement(parent, tag)
        for name, text in fields.items():
            ElementTree.SubElement(element, name).text = str(text)
        return element

    root = ElementTree.Element("atlas", version="2.0")
    header = add(
        root,
        "header",
        name=atlas.name,
        version=1,
        description=atlas.description,
        coordinate_system=atlas.space,
        type="Label",
    )
    add(header, "images", imagefile=image)
    data = add(root, "data")
    for region in regions:
        add(
            data,
            "label",
            index=region.id,
            short_name=region.acronym,
            name=region.name,
            RGBA=f"{_rgb(region)} 255",
        )
    ElementTree.indent(root)
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + ElementTree.tostring(root, "unicode") + "\n"
