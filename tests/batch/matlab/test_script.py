"""What the interpreter does where MATLAB's documentation differs from Octave, or Octave has no such thing."""

import nibabel as nib
import numpy as np
import openpyxl
import pytest
from scipy import io

from rodentspm.batch.matlab.errors import MatlabError
from rodentspm.batch.matlab.plain_values import plain_value


@pytest.fixture
def x_of(interpret):
    return lambda script: plain_value(interpret(script)["x"], "x")


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ('x = "m" + [1 12] + ".nii"', ["m1.nii", "m12.nii"]),
        ('x = {}; for s = ["a", "bc"], x{end+1} = char(s); end', ["a", "bc"]),
        ('x = fullfile("a", ["b" "c"]); x = cellstr(x)', ["a/b", "a/c"]),
        ('s = ["ko" "wt"]; x = [s == "wt", numel("abc"), strlength(s(1)), double("12")]', [0, 1, 1, 2, 12]),
        ('switch "b", case "a", x = 1; case \'b\', x = 2; end', 2),
        ("m = false(1, 3); m(2) = 1; a = [7 8 9]; x = a(m)", 8),
        ("x = regexp('ab', 'b', 'tokens')", [["b"]]),
        ("x = regexp('m12', '(m(\\d)\\d)', 'tokens', 'once')", ["m12"]),
        ("x = sprintf('%d', 1.5)", "1.500000e+00"),
        ("x = strcat({'a'}, ' ', 'b')", ["ab"]),
        ("x = [contains({'ko1', 'wt'}, 'ko'), contains('A', 'a', IgnoreCase=true)]", [1, 0, 1]),
        (
            "x = {split('a_b', '_'), extractAfter('m_12', '_'), extractBetween('a[1]', '[', ']')}",
            [["a", "b"], "12", ["1"]],
        ),
        ("x = split({'a_1'; 'b_2'}, '_'); x = x(:, 2)", ["1", "2"]),
        ("x = [mean([1 NaN 3], 'omitnan'), sum(ones(2), 'all'), round(2.567, 2)]", [2, 4, 2.57]),
        ("[p, n] = fileparts('D:\\a\\b.nii'); x = {p, n}", ["D:\\a", "b"]),
        ("try, throw(MException('A:b', 'm%d', 1)), catch e, x = e.message; end", "m1"),
        ("a = 1; b = 2; clearvars -except b; x = [exist('a', 'var') b]", [0, 2]),
        ("x = [char(55296) sprintf('%c', 55296)]", "\N{REPLACEMENT CHARACTER}" * 2),
        ("x = 1; return; x = 2;", 1),
        ("x = 1; exit; x = 2;", 1),
        ("x = half(4);\nfunction y = half(v)\ny = v / 2;\nend", 2),
        ("x = spm_file({'/a/b.nii,2'}, 'prefix', 's', 'suffix', '_x')", ["/a/sb_x.nii,2"]),
        (
            "f = '/a/b.nii,2'; x = {spm_file(f, 'basename'), spm_file(f, 'ext'), spm_file(f, 'number', '')}",
            ["b", "nii", "/a/b.nii"],
        ),
        ("[p, n, e, v] = spm_fileparts('/a/b.nii,2'); x = {p, n, e, v}", ["/a", "b", ".nii", ",2"]),
    ],
)
def test_statements_mean_what_matlab_documents(script, expected, x_of):
    assert x_of(script) == expected


def test_spm_imatrix_undoes_spm_matrix(x_of):
    parameters = [1, 2, 3, 0.1, -0.2, 0.3, -2, 3, 4, 0.1, 0.2, 0.3]
    assert x_of(f"x = spm_imatrix(spm_matrix({parameters}))") == pytest.approx(parameters)


def test_a_logical_from_a_mat_file_selects_and_does_not_count(x_of, tmp_path):
    io.savemat(
        tmp_path / "notes.mat", {"usable": np.array([True, True, True]), "ids": np.array(["m1", "m2"])}
    )
    assert x_of("load notes; a = [7 8 9]; x = {a(usable), ids(2, :)}") == [[7, 8, 9], "m2"]


@pytest.mark.parametrize(
    "text", ["id,body weight (g)\nm1,24.5\nm2,NA\n", "id;body weight (g)\r\nm1;24,5\r\nm2;\r\n"]
)
def test_a_table_has_columns_of_text_and_of_numbers(text, x_of, tmp_path):
    (tmp_path / "t.csv").write_text(text)
    script = "t = readtable('t.csv'); k = t(~isnan(t.bodyWeight_g_), :); x = {height(t), k.id, k{1, 2}}"
    assert x_of(script) == [2, ["m1"], 24.5]


def test_xlsread_parts_numbers_from_text(x_of, tmp_path):
    book = openpyxl.Workbook()
    for row in (["id", "dose"], ["m1", 7.5], ["m2", 9]):
        book.active.append(row)
    book.save(tmp_path / "doses.xlsx")
    script = "[n, t, r] = xlsread('doses.xlsx'); x = {n, t(2:end, 1), r{3, 2}, xlsread('doses', 1, 'B3:B3')}"
    assert x_of(script) == [[7.5, 9], ["m1", "m2"], 9, 9]


@pytest.mark.parametrize(
    "call", ["load('w.txt')", "dlmread('w.txt')", "importdata('w.txt')", "str2double('24,5')"]
)
def test_a_decimal_comma_that_matlab_would_misread_is_refused(call, interpret, tmp_path):
    (tmp_path / "w.txt").write_text("1\t24,5\n2\t30,1\n")
    with pytest.raises(MatlabError, match="comma"):
        interpret(f"try, x = {call}; end")


def test_textscan_says_where_it_stops_short(x_of, tmp_path, caplog):
    (tmp_path / "w.txt").write_text("m1 24\nm2 n/a\nm3 30\n")
    assert x_of("c = textscan(fopen('w.txt'), '%s %f'); x = c{2}") == 24
    assert "stops at 'm2 n/a'" in caplog.text


def test_images_are_read_with_spms_matrix_and_written_on_the_same_grid(x_of, tmp_path):
    values = np.arange(48, dtype="f4").reshape(2, 3, 4, 2)
    affine = nib.affines.from_matvec(np.diag([-2.0, 3, 4]), [10, 20, 30])
    nib.save(nib.Nifti1Image(values, affine), tmp_path / "a.nii")
    script = """V = spm_vol('a.nii'); [Y, XYZ] = spm_read_vols(V);
        W = V(1); W.fname = 'b.nii'; spm_write_vol(W, mean(Y, 4));
        W.fname = 'c.img'; W.dt(1) = spm_type('uint8'); spm_write_vol(W, Y(:, :, :, 2));
        x = {numel(V), V(2).dim, V(1).mat(:, 4), XYZ(:, 2), Y(2, 1, 3, 2)};"""
    assert x_of(script) == [2, [2, 3, 4], [12, 17, 26, 1], [8, 20, 30], values[1, 0, 2, 1]]
    for name, expected in (("b.nii", values.mean(axis=3)), ("c.img", values[..., 1])):
        np.testing.assert_array_equal(nib.load(tmp_path / name).get_fdata(), expected)
        np.testing.assert_allclose(nib.load(tmp_path / name).affine, affine)


def test_spm_select_lists_files_folders_and_frames(x_of, tmp_path):
    (tmp_path / "m1").mkdir()
    for name, frames in (("b.nii", 3), ("a.nii", 1), ("m1/a.nii", 1)):
        nib.save(nib.Nifti1Image(np.zeros((2, 2, 2, frames), "f4"), np.eye(4)), tmp_path / name)
    (tmp_path / "._a.nii").touch()
    script = """[f, d] = spm_select('List', pwd, 'nii$');
        x = {f, d, spm_select('ExtList', pwd, '^b', 2:9), spm_select('FPListRec', pwd, '^a'), ...
             spm_select('List', pwd, 'dir', '^m'), spm_select('Expand', {'b.nii'}), ...
             spm_select('List', pwd, 'z')};"""
    nested = [str(tmp_path / "a.nii"), str(tmp_path / "m1/a.nii")]
    frames = ["b.nii,1", "b.nii,2", "b.nii,3"]
    assert x_of(script) == [["a.nii", "b.nii"], "m1", frames[1:], nested, "m1", frames, ""]


def test_a_long_sum_and_deep_brackets_are_within_the_limits(x_of):
    assert x_of("x = 1" + "+1" * 200) == 201
    assert x_of("x = " + "[" * 39 + "1" + "]" * 39) == 1


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("x = " + "[" * 40 + "1" + "]" * 40, "nested too deeply"),
        ("if 1, " * 50 + "end " * 50, "nested too deeply"),
        ("x = zeros(1e5)", "too large"),
        ("x = cell(1001, 1000)", "too large"),
        ("x = sprintf('%999999999d', 1)", "too large"),
        ("x = f(1);\nfunction y = f(n)\ny = f(n);\nend", "deeper than the limit of 40"),
        ("x = {1}; x(2) = 1", "another kind"),
        ("x = 1:3; x(1:2) = 1:3", "3 values do not fit into 2 places"),
        ("try, x = sqrt(-1); end", "complex"),
        ("try, x = sort([1 2], 'ComparisonMethod'); end", "not supported"),
        ("function a\nfunction b\nend\nx = 1;\nend", "lies within another"),
        pytest.param("try, while true, end, end", "100,000 turns", marks=pytest.mark.slow),
        pytest.param("a = {}; while 1, a = {a}; end", "100,000 turns", marks=pytest.mark.slow),
        pytest.param("regexp([repmat('x', 1, 5000) '!'], '(x+x+)+y')", "2 seconds", marks=pytest.mark.slow),
    ],
    ids=lambda value: value[:30],
)
def test_what_exceeds_a_limit_or_is_not_supported_is_refused_and_cannot_be_caught(script, message, interpret):
    with pytest.raises(MatlabError, match=message):
        interpret(script)


@pytest.mark.parametrize(
    ("limit", "script", "message"),
    [
        ("MOST_SCRIPT_OPERATIONS", "for a = 1:999, for b = 1:999, end, end", "operations"),
        ("MOST_SCRIPT_BYTES", "for a = 1:99, c{a} = zeros(20) + a; end", "holds more"),
    ],
)
def test_work_and_memory_are_counted_over_the_whole_script(limit, script, message, interpret, monkeypatch):
    monkeypatch.setattr(f"rodentspm.batch.matlab.budget.{limit}", 50_000)
    interpret("for a = 1:99, c = zeros(20) + a; end")
    with pytest.raises(MatlabError, match=message):
        interpret(script)


def test_a_table_is_made_sorted_and_written_with_its_text_as_text(x_of, tmp_path):
    script = """t = table({'m2'; '=1+1'}, [2.5; NaN], 'VariableNames', {'id', 'dose'});
        t = sortrows(t, 'id'); writetable(t, 't.csv'); s = table2struct(t);
        x = {s(2).dose, ismissing(t.dose)};"""
    assert x_of(script) == [2.5, [1, 0]]
    assert (tmp_path / "t.csv").read_text() == "id,dose\n'=1+1,NaN\nm2,2.5\n"


def test_a_masks_parts_are_numbered_down_the_columns_and_small_ones_dropped(x_of):
    script = """m = [0 0 0 1; 1 0 0 0; 0 1 0 0]; [~, n] = bwlabeln(cat(3, m, m), 4);
        x = {bwlabel(m), bwlabeln(m, 4), bwareaopen(m, 2), n};"""
    assert x_of(script) == [
        [[0, 0, 0, 2], [1, 0, 0, 0], [0, 1, 0, 0]],
        [[0, 0, 0, 3], [1, 0, 0, 0], [0, 2, 0, 0]],
        [[0, 0, 0, 0], [1, 0, 0, 0], [0, 1, 0, 0]],
        6,
    ]
