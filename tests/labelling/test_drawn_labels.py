import nibabel as nib
import numpy as np
import pytest

import rodentspm
from rodentspm.images.reading import open_image
from rodentspm.labelling.drawn_labels import read_drawn_labels


@pytest.mark.parametrize(
    ("acronym", "name"), [("CM", "Central medial nucleus of the thalamus"), ("cm", "cranial nerves")]
)
def test_acronyms_that_differ_only_in_letter_case_find_their_own_regions(acronym, name, tmp_path):
    table = tmp_path / "labels.csv"
    table.write_text(f"id,acronym,name\n1,{acronym},drawn by us\n")
    labels = open_image(nib.Nifti1Image(np.pad(np.ones((2, 2, 2), np.uint8), 1), np.eye(4)))
    atlas = rodentspm.load_atlas()
    _, matched = read_drawn_labels(labels, 1, table, atlas).ids
    assert atlas.regions().set_index("id").name[matched] == name
