"""Fields that nipype gives to a module that has no use for them."""

import logging

import pytest

import rodentspm
from rodentspm import InputError

PREFIX = {"prefix": "r"}


def check(menu, module, kind, fields):
    return rodentspm.run({"spm": {menu: {module: {kind: fields}}}}, check=True)


@pytest.mark.parametrize(
    ("module", "kind", "fields", "name"),
    [
        ("coreg", "estimate", {"ref": "a.nii", "source": "b.nii", "roptions": PREFIX}, "roptions"),
        ("realign", "estimate", {"data": [["a.nii"]], "roptions": {"which": [2, 1]}}, "roptions"),
        ("realign", "write", {"data": ["a.nii"], "eoptions": {"rtm": 1}}, "eoptions"),
        ("normalise", "est", {"subj": {"vol": "a.nii"}, "woptions": PREFIX}, "woptions"),
        ("normalise", "est", {"subj": {"vol": "a.nii", "resample": "b.nii"}}, "resample"),
    ],
)
def test_a_sister_modules_field_is_passed_over_with_a_note(module, kind, fields, name, caplog):
    caplog.set_level(logging.INFO, "rodentspm")
    check("spatial", module, kind, fields)
    assert caplog.text.count(f"The field {name} is passed over") == 1


def test_the_module_that_has_the_field_still_reads_it():
    with pytest.raises(InputError, match=r"roptions\.interp"):
        check("spatial", "coreg", "estwrite", {"ref": "a.nii", "source": "b.nii", "roptions": {"interp": 9}})
