"""Scripts that build batches and run them."""

import json
import runpy

import nibabel as nib
import numpy as np
import pytest
from scipy import io

import rodentspm
from rodentspm import InputError

LOOP = """
animals = dir('m*');
mkdir('out');
for k = 1:numel(animals)
    scan = fullfile(animals(k).name, 'pet.nii');
    if ~exist(scan, 'file'), continue, end
    spm_jobman('run', times(scan, k + 1, ['out/' animals(k).name]));
    fprintf('%s done\\n', animals(k).name);
end
"""
LOOKS_AT_OUTPUTS = """
spm_jobman('run', times('m1/pet.nii', 2, 'm1/a'));
made = spm_select('FPList', 'm1', '^a');
volume = spm_vol(made);
spm_jobman('run', times(made, max(max(max(spm_read_vols(volume)))) + 1, 'm1/b'));
"""


def warnings_in(caplog):
    return [record.getMessage() for record in caplog.records if record.levelname == "WARNING"]


def test_a_loop_runs_each_animal_and_a_check_changes_nothing(study, command, caplog):
    (study.folder / "m3").mkdir()
    job = study.write(
        "job.m", LOOP + "save log animals; copyfile m1 copy; fprintf(fopen('a.txt', 'w'), 'a');"
    )
    before = study.contents()
    assert len(rodentspm.run(job, check=True)) == 2
    assert study.contents() == before
    code, out, error = command("run", job, "--json")
    assert code == 0 and len(json.loads(out)) == 2 and "m2 done" in error
    assert (study.value("out/m1.nii"), study.value("out/m2.nii"), study.value("copy/pet.nii")) == (2, 30, 1)
    assert len(rodentspm.run(job)) == 2, "the same script runs again"
    assert not warnings_in(caplog)


def test_a_later_call_sees_an_earlier_ones_files(study, caplog):
    job = study.write("job.m", LOOKS_AT_OUTPUTS)
    rodentspm.run(job)
    assert study.value("m1/b.nii") == 2 * 3 and not warnings_in(caplog)
    rodentspm.run(job, check=True)
    assert "The check is incomplete" in caplog.text and "line 4" in caplog.text


@pytest.mark.parametrize(
    ("line", "word", "reason"),
    [
        ("system('ls')", "system", "start a program"),
        ("!ls", "!", "start a program"),
        ("f = @unix", "unix", "start a program"),
        ("feval('system', 'ls')", "system", "start a program"),
        ("eval('x = 1')", "eval", "evaluate text"),
        ("urlread('a')", "urlread", "network"),
        ("delete m1/pet.nii", "delete", "delete a file"),
        ("rmdir('m1', 's')", "rmdir", "delete a file"),
        ("x = strcats('a')", "strcats", "Did you mean 'strcat'"),
        ("load numbers.txt; x = nothing(numbers)", "nothing", "put nothing.m beside"),
        ("spm_realign('a')", "spm_realign", "batch module"),
    ],
)
def test_a_forbidden_or_unknown_line_is_refused_before_any_step_even_if_never_reached(
    line, word, reason, study
):
    study.write("numbers.txt", "1 2")
    first, _, last = line.rpartition("; ")
    job = study.write(
        "job.m", f"spm_jobman('run', times('m1/pet.nii', 2, 'a')); {first}\nif false\n{last}\nend"
    )
    before = study.contents()
    with pytest.raises(InputError, match=f"job.m, line 3, at '{word}': .*{reason}"):
        rodentspm.run(job)
    assert study.contents() == before


@pytest.mark.parametrize(
    "line",
    [
        "feval(['sys' 'tem'], 'ls')",
        "cellfun(['del' 'ete'], {'m1/pet.nii'})",
        "f = str2func('@() 1')",
        "x = str2num('disp(1)')",
        "x = regexprep('a', 'a', '${pwd}')",
        "fclose(fopen('b.m', 'w')); run('b.m')",
        "gunzip('https://host.invalid/a.gz')",
    ],
)
def test_no_roundabout_way_leads_to_what_is_forbidden_and_try_does_not_hide_it(line, study):
    job = study.write("job.m", f"spm_jobman('run', times('m1/pet.nii', 2, 'm2/a'));\ntry, {line}; end")
    before = study.contents()
    with pytest.raises(InputError, match=r"line 2.*may not"):
        rodentspm.run(job)
    assert study.contents() == before


def test_a_forbidden_line_in_a_file_beside_the_script_is_named_and_a_variable_may_have_its_name(study):
    study.write("tidy.m", "function tidy\n\ndelete('a')")
    with pytest.raises(InputError, match=r"tidy\.m, line 3, at 'delete'"):
        rodentspm.run(study.write("job.m", "if false, tidy; end"))
    rodentspm.run(study.write("job.m", "system = 3; matlabbatch = times('m1/pet.nii', system, 'a');"))
    assert study.value("a.nii") == 3


@pytest.mark.parametrize(
    "line",
    [
        "copyfile('m1/pet.nii', 'm2')",
        "movefile('m1/pet.nii', 'm2/pet.nii', 'f')",
        "fclose(fopen('m2/pet.nii', 'w'))",
        "a = 1; save('m2/pet.nii', 'a')",
        "movefile('m2/pet.nii', 'x.nii'); copyfile('m1/pet.nii', 'x.nii')",
    ],
)
def test_a_script_replaces_a_file_that_differs_only_with_overwrite(line, study):
    job = study.write("job.m", line)
    before = study.contents()
    with pytest.raises(InputError, match="overwrite=True"):
        rodentspm.run(job)
    assert study.contents() == before
    rodentspm.run(job, overwrite=True)
    assert study.contents() != before


def test_a_fault_in_the_last_animals_batch_is_found_before_the_first_runs(study):
    script = "for m = {'m1', 'm2', 'm3'}, spm_jobman('run', times([m{1} '/pet.nii'], 2, [m{1} '/a'])); end"
    with pytest.raises(InputError, match=r"line 1.*m3/pet.nii does not exist"):
        rodentspm.run(study.write("job.m", script))
    assert not (study.folder / "m1/a.nii").exists()


def test_a_failure_that_the_script_catches_still_fails_the_run(study):
    script = """for m = {'m0', 'm2'}
        try, spm_jobman('run', times([m{1} '/pet.nii'], 2, [m{1} '/a'])); catch, disp('skipped'); end
        end"""
    with pytest.raises(InputError, match=r"went on after 1 failure:\n.*m0/pet.nii does not exist"):
        rodentspm.run(study.write("job.m", script))
    assert study.value("m2/a.nii") == 20


def test_a_script_whose_data_are_elsewhere_is_checked_with_stand_ins_and_then_redirected(study, caplog):
    script = """cd D:\\Lab\\study
        found = dir('D:\\Lab\\study\\M*');
        for k = 1:length(found)
            cd(found(k).name); spm_jobman('run', times('pet.nii', 2, 'a')); cd ..
        end"""
    job = study.write("code/job.m", script)
    study.write("code/times.m", (study.folder / "times.m").read_text())
    assert [step.module for step in rodentspm.run(job, check=True)] == ["spm.util.imcalc"]
    assert "data that are not here: 'D:/Lab/study" in caplog.text
    with pytest.raises(InputError, match="replace_paths"):
        rodentspm.run(job)
    rodentspm.run(job, replace_paths={"D:\\Lab\\study": study.folder})
    assert (study.value("m1/a.nii"), study.value("m2/a.nii")) == (2, 20)


def test_a_script_that_runs_no_step_says_what_it_looked_for(study, caplog):
    script = "for f = dir('{}/*.img')', spm_jobman('run', times(f.name, 2, 'a')); end"
    with pytest.raises(InputError, match=r"runs no step.\n.*found nothing at .*m9/\*.img"):
        rodentspm.run(study.write("job.m", script.format("m9")))
    assert rodentspm.run(study.write("job.m", script.format("m1"))) == []
    assert "has run no step" in caplog.text


def test_a_module_beyond_where_a_check_stops_is_still_named(study, caplog):
    script = (
        "load cohort\nmatlabbatch{1}.spm.tools.cat.estwrite.data = scans;\nspm_jobman('run', matlabbatch);"
    )
    rodentspm.run(study.write("job.m", script), check=True)
    assert "line 2: The module spm.tools.cat is not supported" in caplog.text


def test_jobs_in_files_keep_their_own_dependencies_and_may_load_what_the_script_saved(study, caplog):
    study.write(
        "step_job.m",
        """load animal
        matlabbatch = [times('<UNDEFINED>', 2, [name '/a']), times('', 3, [name '/b'])];
        matlabbatch{2}.spm.util.imcalc.input = cfg_dep('', substruct('.', 'val', '{}', {1}), ...
            substruct('.', 'files'));""",
    )
    script = """name = 'm2'; save animal name
        out = spm_jobman('run', {'step_job.m', 'C:\\old\\step_job.m'}, {'m1/pet.nii'}, {'m2/pet.nii'});
        spm_jobman('serial', times(out{4}.files, 1, 'c'), '', cell(0, 1));"""
    assert len(rodentspm.run(study.write("job.m", script))) == 5
    assert study.value("c.nii") == 60 and "step_job.m is not here, so" in caplog.text


def test_a_script_that_only_saves_batches_runs_none_and_they_can_be_run(study, caplog):
    script = """for k = 1:2
        matlabbatch = times('m1/pet.nii', k, 'a'); save(sprintf('job%d', k), 'matlabbatch');
        end"""
    assert rodentspm.run(study.write("job.m", script)) == []
    assert "saves batches" in caplog.text
    rodentspm.run(study.folder / "job2.mat")
    assert study.value("a.nii") == 2


def test_functions_are_found_on_the_search_path_but_never_in_spms_folder(study):
    study.write("code/deep/factor_of.m", "function f = factor_of()\nf = 4;")
    study.write("spm12/spm_jobman.m", "system('never read')")
    study.write("spm12/other.m", "x = 1;")
    start = "addpath(genpath('code')); addpath spm12; addpath('C:\\spm12');"
    rodentspm.run(study.write("job.m", start + "spm_jobman('run', times('m1/pet.nii', factor_of, 'a'));"))
    assert study.value("a.nii") == 4
    with pytest.raises(InputError, match="at 'other': this is neither"):
        rodentspm.run(study.write("job.m", start + "other"))


def test_spms_own_folder_is_explained_and_can_be_given(study):
    job = study.write("job.m", "matlabbatch = times(fullfile(spm('Dir'), 'm2', 'pet.nii'), 2, 'a');")
    with pytest.raises(InputError, match="stands for SPM's own folder"):
        rodentspm.run(job)
    rodentspm.run(job, replace_paths={"/SPM_FOLDER": study.folder})
    assert study.value("a.nii") == 20


def test_spms_functions_that_are_one_step_run_it(study):
    script = """spm_get_space('m1/pet.nii', diag([10 10 10 1]) * spm_get_space('m1/pet.nii'));
        spm_imcalc(char('m2/pet.nii', 'm2/pet.nii'), 'sum.nii', 'i1 + i2', struct('dtype', 16));
        spm_file_merge({'m2/pet.nii', 'sum.nii'}, 'both.nii');"""
    rodentspm.run(study.write("job.m", script))
    np.testing.assert_allclose(
        nib.load(study.folder / "m1/pet.nii").affine, np.diag([30, 30, 30, 1]), atol=1e-4
    )
    assert (study.value("sum.nii"), study.value("m2/both.nii")) == pytest.approx((20, 15))


def test_a_default_of_spms_that_would_change_results_gets_a_warning(study, caplog):
    script = """spm_get_defaults('cmdline', true); global defaults; defaults.stats.maxmem = 2^30;
        {}
        spm_jobman('run', times('m1/pet.nii', 2, 'a'));"""
    rodentspm.run(study.write("job.m", script.format("")))
    assert not warnings_in(caplog)
    rodentspm.run(study.write("job.m", script.format("defaults.mask.thresh = 0;")))
    assert "default mask.thresh, which has no effect" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "option", "has_offset"),
    [
        ("spm fmri", None, False),
        ("spm('Defaults', 'fMRI')", "pet", True),
        ("spm('defaults', 'PET')", None, True),
    ],
)
def test_a_script_chooses_spms_defaults_and_may_repeat_its_analysis(line, option, has_offset, study):
    scans = np.random.default_rng(0).normal(1, 1, (6, 8, 8, 8))
    scans[:, 0, 0, 0] *= 100
    for number, scan in enumerate(scans):
        nib.save(nib.Nifti1Image(scan, np.diag([9.0, 9, 9, 1])), study.folder / f"con{number}.nii")
    script = f"""{line}
        design.dir = {{'stats'}}; design.des.t1.scans = cellstr(spm_select('FPList', pwd, '^con'));
        a{{1}}.spm.stats.factorial_design = design; spm_jobman('run', a);
        b{{1}}.spm.stats.fmri_est.spmmat = {{'stats/SPM.mat'}}; spm_jobman('run', b);
        load stats/SPM.mat
        c{{1}}.spm.stats.con.spmmat = {{'stats/SPM.mat'}};
        c{{1}}.spm.stats.con.consess{{1}}.tcon = struct('name', 'mean', 'weights', size(SPM.xX.X, 2));
        spm_jobman('run', c);"""
    job = study.write("job.m", script.replace("load stats/SPM.mat", "SPM.xX.X = 1;"))
    rodentspm.run(job, spm_defaults=option)
    rodentspm.run(job, spm_defaults=option)
    rodentspm.run(study.write("job.m", script), spm_defaults=option, overwrite=True)
    variance = scans.var(axis=0, ddof=1)
    expected = scans.mean(axis=0) / np.sqrt((variance + has_offset * variance.max() / 1000) / 6)
    np.testing.assert_allclose(
        nib.load(study.folder / "stats/spmT_0001.nii").get_fdata(), expected, rtol=1e-3
    )


def test_the_forms_of_spm5_and_of_nipype_are_todays_steps(study):
    script = """jobs{1}.spatial{1}.smooth.data = {'a.nii'};
        jobs{1}.spatial{2}.coreg{1}.estimate.ref = {'a.nii'};
        jobs{1}.spatial{2}.coreg{2}.write.ref = {'b.nii'};
        jobs{2}.util{1}.imcalc.output = 'c';"""
    assert rodentspm.read_batch(study.write("job.m", script)) == [
        {"spm": {"spatial": {"smooth": {"data": ["a.nii"]}}}},
        {"spm": {"spatial": {"coreg": {"estimate": {"ref": ["a.nii"]}}}}},
        {"spm": {"spatial": {"coreg": {"write": {"ref": ["b.nii"]}}}}},
        {"spm": {"util": {"imcalc": {"output": "c"}}}},
    ]
    imcalc = {
        "input": np.array(["m2/pet.nii,1"], object),
        "expression": "i1",
        "options": {"dmtx": False, "dtype": 16},
    }
    io.savemat(study.folder / "job.mat", {"jobs": [{"util": [{"imcalc": imcalc}]}]})
    rodentspm.run(study.folder / "job.mat")
    assert study.value("output.nii") == 10


@pytest.mark.parametrize(
    ("script", "made", "value", "is_listed"),
    [
        ("spm fmri\n" + LOOP, "out/m2.nii", 30, True),
        ("cd m2; spm_jobman('run', times('pet.nii', 2, 'a'));", "m2/a.nii", 20, True),
        (LOOKS_AT_OUTPUTS, "m1/b.nii", 6, False),
        ("copyfile m2/pet.nii c.nii; matlabbatch = times('c.nii', 2, 'a');", "a.nii", 20, False),
    ],
    ids=["loop", "cd", "looks at outputs", "copies"],
)
def test_a_translated_script_does_the_same(script, made, value, is_listed, study, command):
    job = study.write("job.m", script)
    before = study.contents()
    assert command("translate", job, "--out", study.folder / "job.py")[0] == 0
    assert study.contents().keys() - before.keys() == {study.folder / "job.py"}
    if is_listed:
        job.unlink()
    runpy.run_path(str(study.folder / "job.py"), run_name="__main__")
    assert study.value(made) == value
    assert ('spm_defaults="fmri"' in (study.folder / "job.py").read_text()) == ("spm fmri" in script)


def test_a_batch_with_a_time_series_model_has_the_fmri_defaults(study, command):
    job = study.write("job.m", "matlabbatch{1}.spm.stats.fmri_spec.dir = {'stats'};")
    assert 'spm_defaults="fmri"' in command("translate", job)[1]


@pytest.mark.slow
def test_a_saved_batch_may_have_as_many_steps_as_the_manual_says(study):
    step = "matlabbatch{{{0}}}.spm.spatial.smooth.data = {{'{0}.nii'}};\n"
    job = study.write("job.m", "".join(map(step.format, range(1, 10_001))))
    assert len(rodentspm.read_batch(job)) == 10_000


@pytest.mark.parametrize("check", [True, False])
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("f = spm_select('FPList', m{1}, '^pet');", "spm_select has found nothing at 'm3/^pet'"),
        ("d = dir([m{1} '/pet*']);", "dir has found nothing at 'm3/pet*'"),
        ("try, f = spm_vol([m{1} '/pet.nii']); end", "In turn 2 of the loop over m"),
    ],
)
def test_an_animal_that_drops_out_gets_a_warning(line, message, check, study, caplog):
    (study.folder / "m3").mkdir()
    script = "for m = {ANIMALS}, " + line + " end; spm_jobman('run', times('m1/pet.nii', 2, 'a'));"
    rodentspm.run(study.write("job.m", script.replace("ANIMALS", "'m1', 'm2'")), check=check)
    assert not warnings_in(caplog)
    rodentspm.run(study.write("job.m", script.replace("ANIMALS", "'m1', 'm3', 'm2'")), check=check)
    assert any((message in text) or (check and "m3/pet.nii" in text) for text in warnings_in(caplog))


@pytest.mark.parametrize("check", [True, False])
def test_asking_whether_work_is_done_gets_no_warning(check, study, caplog):
    study.image("m1/done.nii", 2)
    script = """for m = {'m1', 'm2'}
        if isempty(dir([m{1} '/done*'])), spm_jobman('run', times([m{1} '/pet.nii'], 2, [m{1} '/done'])); end
        end"""
    assert len(rodentspm.run(study.write("job.m", script), check=check)) == 1
    assert not warnings_in(caplog)


def test_a_script_may_only_measure_and_print(study, command):
    code, _, error = command(
        "run", study.write("job.m", "fprintf('global %g', spm_global(spm_vol('m2/pet.nii')))")
    )
    assert code == 0 and "global 10" in error


def test_a_batch_under_another_name_that_nothing_runs_is_pointed_out(study):
    with pytest.raises(InputError, match=r"no variable matlabbatch\. It has 'matlabatch'"):
        rodentspm.run(study.write("job.m", "matlabatch = times('m1/pet.nii', 2, 'a'); disp done"))
