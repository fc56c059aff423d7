"""The options of a reconstruction, and their checks."""

import dataclasses
import inspect

import pytest

import rodentspm
from rodentspm import InputError
from rodentspm.film.options import SectionOptions, section_options

SIZES = {"pixel_size": 0.05, "spacing": 0.1}


def test_reconstruct_hands_on_every_option_and_has_the_same_defaults(monkeypatch):
    parameters = inspect.signature(rodentspm.reconstruct).parameters
    fields = dataclasses.fields(SectionOptions)
    for field in fields[2:]:
        assert parameters[field.name].default == field.default

    def stop(source, options):
        raise LookupError(options)

    monkeypatch.setattr("rodentspm.film.reconstruct.settings_for", stop)
    options = {field.name: f"the {field.name}" for field in fields}
    with pytest.raises(LookupError) as stopped:
        rodentspm.reconstruct("pictures", species="mouse", out="out", **options)
    assert stopped.value.args == (options,)


def test_none_stands_for_the_default():
    nothing = dict.fromkeys(field.name for field in dataclasses.fields(SectionOptions))
    assert section_options(nothing | SIZES) == SectionOptions(**SIZES)


def test_a_misspelt_option_gets_the_nearest_name():
    with pytest.raises(InputError, match="Did you mean 'unwarp'"):
        rodentspm.reconstruct("pictures", species="mouse", out="out", unwrap=True, **SIZES)
    with pytest.raises(InputError, match="Did you mean 'unwarp'"):
        section_options({"unwrap": True, **SIZES})


@pytest.mark.parametrize(
    ("options", "in_python", "flags", "in_the_command"),
    [
        (
            {"kd": 2},
            "`kd` needs all of `specific_activity`, `kd` and",
            ["--kd", 2],
            "--specific-activity, --kd and",
        ),
        ({"ica": True}, "`ica` goes with `kind='polarised'`", ["--ica"], "--ica goes with --kind polarised."),
        (
            {"structures": "HIP"},
            "`structures` goes with",
            ["--structure", "HIP"],
            "--structure goes with --atlas NAME.",
        ),
        (
            {"voxel_size": 0.01},
            "`voxel_size`, in mm,",
            ["--voxel-size", 0.01],
            "--voxel-size, in mm, must be",
        ),
    ],
)
def test_an_error_names_an_option_as_its_reader_types_it(
    options, in_python, flags, in_the_command, command, tmp_path
):
    with pytest.raises(InputError, match=in_python):
        section_options(SIZES | options)
    required = ["--pixel-size", 0.05, "--spacing", 0.1, "--species", "mouse", "--out", tmp_path / "out"]
    code, _, errors = command("sections", tmp_path, *required, *flags)
    assert code == 2
    assert in_the_command in " ".join(errors.split())
