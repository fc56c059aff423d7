import io

from PIL import Image

from rodentspm.registration.quality import Quality
from rodentspm.reporting import animals
from rodentspm.reporting.checks import as_bytes


def quality(match, folded=0):
    return Quality(0.97, match, 1.0, 2.0, 1.05, 0.0, folded, 0.02, 0.03)


def test_a_pictures_file_keeps_its_scores(tmp_path):
    animals.save_check(tmp_path, "m1", Image.new("RGB", (8, 8)), quality(0.7), "a whole head")
    animal = animals.load_check(tmp_path, "m1")
    assert (animal.facts, animal.quality.match) == ("a whole head", 0.7)


def test_a_damaged_picture_leaves_only_the_name(tmp_path):
    animals.save_check(tmp_path, "m1", Image.new("RGB", (8, 8)), None)
    animals.check_path(tmp_path, "m1").write_bytes(b"")
    animal = animals.load_check(tmp_path, "m1")
    assert (animal.name, animal.quality, animal.picture) == ("m1", None, None)


def test_problems_come_before_poor_matches_and_the_best_pictures_shrink():
    picture = as_bytes(Image.new("RGB", (40, 20)))
    sound = [animals.Animal(str(number), "", quality(0.9 - number / 1000), picture) for number in range(26)]
    ordered = animals.worst_first(
        [*sound, animals.Animal("folded", "", quality(0.99, folded=10_000), picture)]
    )
    assert [animal.name for animal in ordered[:3]] == ["folded", "25", "24"]
    assert [Image.open(io.BytesIO(animal.picture)).width for animal in ordered] == [40] * 25 + [20] * 2
