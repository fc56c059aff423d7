"""The fingerprint of a template set, and the sets that an analysis may not replace."""

import json
from types import SimpleNamespace

import pytest

from rodentspm import InputError
from rodentspm.spaces.template_set import load_template_set
from rodentspm.template_tools.study_template import set_checkpoint, study_template, template_fingerprint


def scans(*digests):
    return [SimpleNamespace(digest=digest) for digest in digests]


def write_record(folder, **fields):
    (folder / "space.json").write_text(json.dumps({"format_version": 1, **fields}))


def test_the_fingerprint_follows_contents_and_settings_but_not_order():
    fingerprint = template_fingerprint(scans("a", "b"), 0.2)
    assert fingerprint == template_fingerprint(scans("b", "a"), 0.2)
    assert fingerprint != template_fingerprint(scans("a", "c"), 0.2)
    assert fingerprint != template_fingerprint(scans("a", "b"), 0.3)


def test_the_checkpoint_reads_the_sets_record(tmp_path):
    assert set_checkpoint(tmp_path, "abc").stored is None
    write_record(tmp_path, fingerprint="abc")
    assert set_checkpoint(tmp_path, "abc").is_done
    assert set_checkpoint(tmp_path, "xyz").holds_other_work


def test_an_analysis_does_not_replace_a_built_set(tmp_path):
    write_record(tmp_path, fingerprint="abc", animals={})
    with pytest.raises(InputError, match=r"holds a set from 'rodentspm template'\. Use it with `template`"):
        study_template(scans("a", "b"), load_template_set("mouse"), 1.0, 0.2, tmp_path)
