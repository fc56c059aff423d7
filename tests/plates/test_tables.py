"""Reading the tables of plates and of points."""

import pytest

from rodentspm import InputError
from rodentspm.plates.tables import Landmark, read_plates, read_points


@pytest.fixture
def table(tmp_path):
    """Write a table beside the pictures a.png, b.png and c.png."""
    for name in "abc":
        (tmp_path / f"{name}.png").touch()

    def write(*lines):
        path = tmp_path / "table.csv"
        path.write_text("\n".join(lines))
        return path

    return write


def test_plates_come_from_back_to_front_with_any_landmarks(table):
    plates = read_plates(table("file,ap,column,row,dv", "a.png,1,50,20,-2", "b.png,-1,,,", "c.png,0,,,"))
    assert [plate.path.name for plate in plates] == ["b.png", "c.png", "a.png"]
    assert [plate.landmark for plate in plates] == [None, None, Landmark(row=20, column=50, ml=0, dv=-2)]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["a.png,1", "b.png,1", "c.png,2"], "position or the name of a.png"),
        (["a.png,1", "b.png,2", "d.png,3"], "does not exist"),
        (["a.png,1", "b.png,2"], "at least 3"),
    ],
)
def test_faulty_plates_are_refused(table, rows, message):
    with pytest.raises(InputError, match=message):
        read_plates(table("file,ap", *rows))


def test_a_regions_tissue_is_given_or_guessed_from_its_name(table):
    plates = read_plates(table("file,ap", "a.png,1", "b.png,2", "c.png,3"))
    tissue_of = {"optic tract": "white", "nucleus of the optic tract": "grey", "third ventricle": "csf"}
    rows = [f"a.png,5,7,{name}," for name in tissue_of]
    rows += ["b.png,1,2,fornix,Gray", "b.png,3,4,optic tract,"]
    structures = read_points(table("file,column,row,name,tissue", *rows), plates)
    assert {structure.name: structure.tissue for structure in structures} == tissue_of | {"fornix": "grey"}
    assert plates[1].points == [(2, 1, 4), (4, 3, 1)]
