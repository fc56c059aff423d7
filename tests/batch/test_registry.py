"""Finding the module that a step asks for."""

import pytest

from rodentspm import InputError
from rodentspm.batch.registry import MODULES, OLD_NAMES, find_module


def step(name, fields):
    for key in reversed(name.split(".")):
        fields = {key: fields}
    return fields


def test_every_old_name_leads_to_a_module():
    assert set(OLD_NAMES.values()) <= set(MODULES)


@pytest.mark.parametrize(
    ("written_name", "fields", "name"),
    [
        ("spm.spatial.preproc", {"channel": []}, "spm.spatial.preproc"),
        ("spm.spatial.preproc", {"data": []}, "spm.tools.oldseg"),
        ("spm.tools.preproc8", {"channel": []}, "spm.spatial.preproc"),
        ("spm.spatial.normalise.write", {"subj": {"def": "y.nii"}}, "spm.spatial.normalise.write"),
        ("spm.spatial.normalise.write", {"subj": [{"matname": "a_sn.mat"}]}, "spm.tools.oldnorm.write"),
    ],
)
def test_spm8s_modules_are_told_by_their_fields(written_name, fields, name):
    assert find_module(step(written_name, fields), "step") == (name, written_name, fields)


def test_a_slip_gets_a_suggestion_and_two_modules_are_refused():
    with pytest.raises(InputError, match=r"Did you mean 'spm\.spatial\.smooth'"):
        find_module(step("spm.spatial.smoth", {}), "step")
    with pytest.raises(InputError, match="A step holds one module"):
        find_module(step("spm.util", {"imcalc": {}, "defs": {}}), "step")
