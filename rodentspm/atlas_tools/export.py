"""Exporting an atlas for ITK-SNAP and for SPM."""

from pathlib import Path
from xml.etree import ElementTree

from rodentspm.images.resampling import resample
from rodentspm.images.writing import make_image, save_image
from rodentspm.spaces.atlas import Atlas, labels_and_tree, load_atlas
from rodentspm.spaces.label_images import distinct_ids, label_indices
from rodentspm.spaces.regions import Region
from rodentspm.spaces.template_set import load_template_set
from rodentspm.support.arguments import argument
from rodentspm.support.errors import require_between, require_choice
from rodentspm.support.files import PathLike, make_folder, write_text
from rodentspm.support.notices import log

FORMATS = ("itksnap", "spm")
_HIGHEST_ID_IN_ITK_SNAP = 2**16 - 1  # it holds labels in 16 bits


def export_atlas(
    atlas: str, *, to: str, out: PathLike, renumber: bool = False, spm_scale: float = 1.0
) -> list[Path]:
    """Write an atlas's labels, lookup table and template for another program.

    Parameters
    ----------
    atlas
        The name of an installed atlas.
    to
        The program to write for: "itksnap" or "spm".
    out
        The folder for the files.
    renumber
        Number the labels from 1, as ITK-SNAP needs for ids above 65535. Otherwise every id stays exact.
    spm_scale
        Header units to a true millimetre in the images, such as 10.

    Returns
    -------
    list of Path
        The label image, the lookup table and the template.

    Examples
    --------
    >>> import rodentspm
    >>> paths = rodentspm.export_atlas("allen-mouse", to="spm", out="for-spm", renumber=True, spm_scale=10)
    >>> [path.name for path in paths]
    ['labels_allen-mouse.nii', 'labels_allen-mouse.xml', 'template_allen-mouse.nii']
    """
    require_choice(argument("to"), to, FORMATS)
    require_between(argument("spm_scale"), spm_scale, 0)
    source = load_atlas(atlas)
    folder = make_folder(out)
    labels, tree = labels_and_tree(source)
    template = load_template_set(source.space).image

    ids = distinct_ids(labels.data)
    regions = [tree.by_id[label] for label in ids[1:].tolist()]
    label_values = labels.data
    if renumber:
        regions = [region._replace(id=number) for number, region in enumerate(regions, 1)]
        label_values = label_indices(labels.data, ids)

    ending = ".nii" if to == "spm" else ".nii.gz"
    labels_path = folder / f"labels_{source.name}{ending}"
    template_path = folder / f"template_{source.name}{ending}"
    if to == "spm":
        table_path = write_text(
            folder / f"labels_{source.name}.xml", _spm_table(source, regions, labels_path.name)
        )
    else:
        _warn_of_ids_beyond_itk_snap(regions[-1].id)
        table_path = write_text(folder / f"labels_{source.name}.label", _itk_snap_table(regions))
        template = resample(template, labels.grid)  # ITK-SNAP needs both on one grid

    save_image(
        make_image(label_values, labels.grid.scaled(spm_scale), source.space, source.name), labels_path
    )
    save_image(make_image(template.data, template.grid.scaled(spm_scale), source.space), template_path)
    return [labels_path, table_path, template_path]


def _warn_of_ids_beyond_itk_snap(highest_id: int) -> None:
    if highest_id > _HIGHEST_ID_IN_ITK_SNAP:
        log.warning(
            "ITK-SNAP shows labels up to %d, and this atlas's reach %d. %s makes them fit.",
            _HIGHEST_ID_IN_ITK_SNAP,
            highest_id,
            argument("renumber", True),
        )


def _rgb(region: Region) -> str:
    """Spell a region's colour as three numbers from 0 to 255, as in "255 0 16"."""
    return " ".join(str(channel) for channel in bytes.fromhex(region.colour.lstrip("#")))


def _itk_snap_table(regions: list[Region]) -> str:
    """Make the text of ITK-SNAP's label description file, with every region opaque and visible."""
    lines = [
        "# ITK-SnAP Label Description File",
        "# IDX R G B A VIS MSH LABEL",
        '0 0 0 0 0 0 0 "Clear Label"',
    ]
    for region in regions:
        name = region.name.replace('"', "'")
        lines.append(f'{region.id} {_rgb(region)} 1 1 1 "{name}"')
    return "\n".join(lines) + "\n"


def _spm_table(atlas: Atlas, regions: list[Region], image_name: str) -> str:
    """Make the text of the XML file that describes a label image to SPM."""
    root = ElementTree.Element("atlas", version="2.0")
    header = _add_element(
        root,
        "header",
        name=atlas.name,
        version=1,
        description=atlas.description,
        coordinate_system=atlas.space,
        type="Label",
    )
    _add_element(header, "images", imagefile=image_name)
    data = _add_element(root, "data")
    for region in regions:
        colour = f"{_rgb(region)} 255"
        _add_element(data, "label", index=region.id, short_name=region.acronym, name=region.name, RGBA=colour)
    ElementTree.indent(root)
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + ElementTree.tostring(root, "unicode") + "\n"


def _add_element(parent: ElementTree.Element, tag: str, **children: object) -> ElementTree.Element:
    """Add an XML element to `parent`, with a child element of plain text for each of the `children`."""
    element = ElementTree.SubElement(parent, tag)
    for child_tag, text in children.items():
        ElementTree.SubElement(element, child_tag).text = str(text)
    return element
