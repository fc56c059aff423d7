"""Filling blanks, arguments and dialogs."""

import runpy

import pytest

import rodentspm
from rodentspm import InputError

BLANKS = """
matlabbatch{1}.spm.util.imcalc.input = '<UNDEFINED>';
matlabbatch{1}.spm.util.imcalc.output = '<UNDEFINED>';
matlabbatch{1}.spm.util.imcalc.expression = 'sum(X, 1) * factor';
matlabbatch{1}.spm.util.imcalc.var = struct('name', 'factor', 'value', '<UNDEFINED>');
matlabbatch{1}.spm.util.imcalc.options = struct('dmtx', 1, 'dtype', 16);
"""
FUNCTION = """function scale(animal, factor)
if nargin < 2, factor = 2; end
spm_jobman('run', times([animal '/pet.nii'], factor, [animal '/a']));
"""


def test_a_check_lists_the_blanks_and_checks_the_other_fields(study, command):
    job = study.write("job.m", BLANKS)
    for options, status in ((["--check"], 0), ([], 2)):
        code, _, error = command("run", job, *options)
        assert code == status and "expression" not in error
        assert "imcalc.input: matlabbatch{1}.spm.util.imcalc.input takes files" in error
        assert "imcalc.output" in error and "var.value" in error
    with pytest.raises(InputError, match=r"options\.dtype: It takes one of"):
        rodentspm.run(study.write("job.m", BLANKS.replace("16", "17")), check=True)


def test_blanks_are_filled_by_an_option_or_from_python(study, command, monkeypatch):
    job = study.write("code/job.m", BLANKS)
    monkeypatch.chdir(study.folder)
    fills = ["input=m*/pet.nii", "imcalc.output=007", "value=0.5"]
    assert command("run", job, *(word for fill in fills for word in ("--fill", fill)))[0] == 0
    assert study.value("code/007.nii") == 5.5
    rodentspm.run(rodentspm.read_batch(job), fill={"input": ["m2/pet.nii"], "output": "b", "value": 3})
    assert study.value("b.nii") == 30


@pytest.mark.parametrize(
    "table",
    [
        "animal,input,output,value\nA,m1/pet.nii,a,1.5\nB,m1/pet.nii;m2/pet.nii,b,2\n",
        'Doses\n\nOutput;imcalc.input ;value\r\na;m1\\pet.nii;1,5\r\nb;"m*/pet.nii";2\r\n',
    ],
)
def test_a_table_runs_the_job_for_each_row(table, study, command):
    job = study.write("code/job.m", BLANKS)
    table = study.write("t.csv", table)
    assert len(rodentspm.run(job, fill_table=table)) == 2
    assert (study.value("code/a.nii"), study.value("code/b.nii")) == (1.5, 22)
    assert command("translate", job, "--fill-table", table, "--out", study.folder / "job.py")[0] == 0
    assert len(runpy.run_path(str(study.folder / "job.py"))["batch"]) == 2


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("m1/pet.nii,a,1\nm3/pet.nii,b,2", r"row 3: .*m3/pet.nii does not exist"),
        ("m1/pet.nii,a,1\nm2/pet.nii,b,", "row 3 has no value"),
        ("m1/pet.nii,a,1\nm2/pet.nii,b,NA", "row 3 has 'NA' for value"),
        ("m1/pet.nii,a,1\nm2/pet.nii,b,2 MBq", "row 3, value has '2 MBq'"),
        ('m1/pet.nii,a,"1,5"', "can be read in two ways"),
        ('m1/pet.nii,a,"1,250.5"', "can be read in two ways"),
        ('m1/pet.nii,a,"1.250,5"', "can be read in two ways"),
        ("m1/pet.nii,a,1 250", "can be read in two ways"),
        ("m1/pet.nii,a,1\nm1/pet.nii,a,1", "row 3 repeats row 2"),
        ("x*.nii,a,1", "matches nothing"),
    ],
)
def test_a_fault_in_any_row_is_named_before_the_first_runs(rows, message, study):
    with pytest.raises(InputError, match=message):
        rodentspm.run(
            study.write("job.m", BLANKS), fill_table=study.write("t.csv", f"input,output,value\n{rows}")
        )
    assert not (study.folder / "a.nii").exists()


def test_two_rows_that_write_one_image_get_a_warning(study, caplog):
    table = study.write("t.csv", "input\nm1/pet.nii\nm2/pet.nii")
    rodentspm.run(study.write("job.m", BLANKS), fill={"output": "a", "value": 1}, fill_table=table)
    assert "a.nii is written for" in caplog.text and "row 3" in caplog.text


def test_a_name_that_fits_two_blanks_or_none_is_refused(study):
    job = study.write("job.m", BLANKS + "matlabbatch{2} = matlabbatch{1};")
    for name in ("output", "OUTPUT"):
        with pytest.raises(InputError, match=r"several blanks.*matlabbatch\{2\}.spm.util.imcalc.output"):
            rodentspm.run(job, fill={name: "a"})
    with pytest.raises(InputError, match=r"no blank or argument 'factr'\. Did you mean 'factor'"):
        rodentspm.run(study.write("scale.m", FUNCTION), fill={"animal": "m1", "factr": 3})


def test_more_inputs_than_blanks_are_refused(study):
    with pytest.raises(InputError, match="1 input, but the batch has 0 blanks"):
        rodentspm.run(study.write("job.m", "spm_jobman('run', times('m1/pet.nii', 2, 'a'), {'m2/pet.nii'});"))


def test_a_functions_arguments_are_given_likewise(study, command):
    job = study.write("scale.m", FUNCTION)
    code, _, error = command("run", job)
    assert code == 2 and "animal: the argument animal of" in error and "--fill" in error
    assert command("run", job, "--fill", "animal=m1")[0] == 0
    assert study.value("m1/a.nii") == 2
    study.image("12/pet.nii", 4)
    study.image("007/pet.nii", 5)
    rodentspm.run(job, fill_table=study.write("t.csv", "animal,factor\n12,3\n007,0.5"))
    assert (study.value("12/a.nii"), study.value("007/a.nii")) == (12, 2.5)


def test_a_function_may_return_its_batch_and_take_a_struct(study):
    job = study.write("make.m", "function b = make(o)\nb = times(o.scans{2}, o.dose.factor, 'a');")
    rodentspm.run(job, fill={"o.scans": ["m1/pet.nii", "m2/pet.nii"], "o.dose.factor": 3})
    assert study.value("a.nii") == 30


def test_dialogs_and_variables_that_a_script_never_sets_are_filled_too(study, command, monkeypatch):
    script = """for k = 1:2
        scan = spm_select(1, 'image', 'The scan');
        spm_jobman('run', times(scan, dose, [input('Name?', 's') num2str(k)]));
        end"""
    job = study.write("job.m", script)
    code, _, error = command("run", job, "--check", "--fill", "dose=3")
    assert code == 0 and "line2_2: the answer to spm_select 'The scan'" in error
    monkeypatch.chdir(study.folder)
    rodentspm.run(
        job, fill={"dose": 3, "line2": "m1/pet.nii", "line2_2": "m2/pet.nii", "line3": "a", "line3_2": "b"}
    )
    assert (study.value("a1.nii"), study.value("b2.nii")) == (3, 30)


def test_a_filled_variable_outlasts_clear_and_replaces_a_scripts_own_default(study):
    script = """clear all
        if ~exist('dose', 'var'), dose = 2; end
        matlabbatch = times([animal '/pet.nii'], dose, 'a');"""
    rodentspm.run(study.write("job.m", script), fill={"animal": "m2", "dose": 3})
    assert study.value("a.nii") == 30


@pytest.mark.parametrize(("order", "warns"), [((1, 2), False), ((2, 1), True)])
def test_inputs_for_blanks_that_stand_in_another_order_than_spms_get_a_warning(order, warns, study, caplog):
    lines = [f"job{{1}}.spm.stats.factorial_design.des.t2.scans{group} = '<UNDEFINED>';" for group in order]
    lines += [
        "job{1}.spm.stats.factorial_design.dir = {'stats'};",
        "spm_jobman('run', job, {'a', 'b'}, {'c', 'd'});",
    ]
    rodentspm.run(study.write("job.m", "\n".join(lines)), check=True)
    assert ("the other way round" in caplog.text) == warns


@pytest.mark.parametrize("use", ["1 + (dose > 12)", "dose * 1", "str2double(sprintf('%g', dose))"])
def test_text_that_was_meant_as_a_number_is_never_calculated_with(use, study, command):
    job = study.write(
        "f.m", f"function matlabbatch = f(name, dose)\nmatlabbatch = times('m1/pet.nii', {use}, name);"
    )
    with pytest.raises(InputError, match=r"'8' is used as a number.*row 3 has '1O'"):
        rodentspm.run(job, fill_table=study.write("t.csv", "name,dose\na,8\nb,1O"))
    code, _, error = command("run", job, "--fill", "name=a", "--fill", "dose=16w")
    assert code == 2 and "'16w' is used as a number" in error
