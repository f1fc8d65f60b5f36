"""Values as people really type them."""

import json
import random
from itertools import permutations
from pathlib import Path

import pydicom
import pytest

from progeny_publish import FactsError, InputError
from progeny_publish.model.dental.anatomy import VIEWS
from progeny_publish.model.dental.teeth import Notation, parse_teeth
from progeny_publish.model.dental.views import parse_view
from progeny_publish.model.values.parsers import doubt_about, parse_fact

from support.pictures import flags, picture
from support.settings import write_config


@pytest.mark.parametrize(
    ("text", "spacing"),
    [
        *(
            (text, [0.0185] * 2)
            for text in ("18,5 um", "18,5\u00b5m", "18,5 microns", "18,5x18,5 um", "18,5;18,5 um")
        ),
        *(
            (text, [0.02] * 2)
            for text in ("20x20 um", "20 um x 20 um", "20,20 um", "20\u00d720\u00b5", "0,02 x 0,02 mm")
        ),
        ("0.02 mm/px", [0.02] * 2),
        ("19,05 um", [0.01905] * 2),
        ("600 dpi", [25.4 / 600] * 2),
        ("1,200 DPI", [25.4 / 1200] * 2),
        ("846,7 ppi", [25.4 / 846.7] * 2),
    ],
)
def test_a_pixel_size_with_one_reading(cli, text, spacing):
    done = cli(picture(), flags(pixel_spacing=text), "--output", "out")
    assert (done.code, "warning" in done.err) == (0, False)
    assert pydicom.dcmread(*Path("out").iterdir()).ImagerPixelSpacing == pytest.approx(spacing)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("19,25 um", "read as 19 high and 25 wide; if it is one number, write 19.25"),
        ("20,40 um", "read as the one number 20.4; for two sizes, write 20x40"),
        ("300,600 dpi", "read as 300 high and 600 wide"),
        ("19x21 um", "if the width comes first, swap them"),
        ("0.018,0.005", "far from square"),
    ],
)
def test_a_doubtful_pixel_size_gets_a_warning_wherever_it_is_stated(cli, text, words):
    assert words in cli(picture(), flags(pixel_spacing=text), "--dry-run").err
    write_config(f'<Sensor PixelSpacing="{text}"/>')
    assert words in cli(picture(), flags(pixel_spacing=None), "--dry-run").err


@pytest.mark.parametrize("text", ["0,0185 um", "20 um x 0.02 mm", "0 dpi", "1x2x3 um", "20x um", "50 px/mm"])
def test_an_impossible_pixel_size_is_refused(build, text):
    with pytest.raises(FactsError):
        build(picture(), pixel_spacing=text)


@pytest.mark.parametrize("name", VIEWS)
def test_a_view_is_read_in_any_word_order(name):
    assert {parse_view(" ".join(words)).name for words in permutations(name.split("-"))} == {name}


@pytest.mark.parametrize(
    ("text", "name"),
    [
        *(
            (text, "right-bitewing")
            for text in ("RBW", "BW right", "R bite wing", "bitewings, rt", "BitewingRight")
        ),
        ("RPBW", "right-premolar-bitewing"),
        ("lbw molar", "left-molar-bitewing"),
        ("LR molar PA", "lower-right-molar"),
        ("LL pre-molar", "lower-left-premolar"),
        ("maxillary incisors", "upper-incisor"),
    ],
)
def test_an_abbreviated_view(text, name):
    assert parse_view(text).name == name


@pytest.mark.parametrize(
    "text", ["L incisor", "L right molar", "left right bitewing", "upper right bitewing", "BW"]
)
def test_a_view_is_not_guessed(text):
    with pytest.raises(InputError, match="is not a view"):
        parse_view(text)


def test_no_suggestion_changes_or_picks_a_side_or_jaw():
    chance, suggestions = random.Random(1), 0
    for _ in range(600):
        words = chance.choice(list(VIEWS)).split("-")
        chance.shuffle(words)
        slip = chance.randrange(len(words))
        words[slip] = chance.choice([words[slip][:-1] + "q", words[slip][1:], "rechts"])
        with pytest.raises(InputError) as caught:
            parse_view(" ".join(words))
        offered = str(caught.value).partition("the nearest is ")[2].split(" or ")
        suggestions += offered != [""]
        for pair in ({"left", "right"}, {"upper", "lower"}) if offered != [""] else ():
            named = pair & {word for name in offered for word in name.split("-")}
            assert named == pair & set(words) or (named == pair and pair.isdisjoint(words)), (words, offered)
    assert suggestions > 400


@pytest.mark.parametrize(
    ("text", "name", "warns"),
    [
        ("John Smith", "Smith^John", False),
        ("John Q. Smith", "Smith^John Q.", False),
        *(
            (text, "Smith^John^^^Jr.", False)
            for text in ("John Smith Jr.", "John Smith, Jr.", "Smith, John, Jr.")
        ),
        ("Smith Jr., John", "Smith^John^^^Jr.", False),
        ("Dr. Jane Doe", "Doe^Jane^^Dr.", False),
        ("Doe, Prof. Dr. Jane, DDS, PhD", "Doe^Jane^^Prof. Dr.^DDS PhD", False),
        ("Dr. Doe", "Doe^^^Dr.", False),
        ("Anna van der Berg", "van der Berg^Anna", False),
        ("山田 太郎", "山田^太郎", False),
        ("김\u3000철수", "김^철수", False),
        ("Test, Md", "Test^Md", False),
        ("Abdul Test, Md", "Abdul Test^Md", False),
        ("al test", "test^al", False),
        ("Med Test", "Test^Med", False),
        ("Dr. med. van Test", "van Test^^^Dr. med.", False),
        ("Пробов И.И.", "И.И.^Пробов", True),
        ("Naosuke Ii", "Ii^Naosuke", False),
        ("Ana Prueba Ejemplo", "Ejemplo^Ana Prueba", True),
        ("Nguyen Van Test", "Test^Nguyen Van", True),
        ("ESSAI Jean", "Jean^ESSAI", True),
        ("Пробов И.", "И.^Пробов", True),
    ],
)
def test_a_name_is_read_rightly_or_with_a_warning(cli, text, name, warns):
    done = cli(picture(), flags(patient_name=text), "--output", "out")
    assert pydicom.dcmread(*Path("out").iterdir()).PatientName == name
    assert ("warning" in done.err, f"as {name};" in done.err) == (warns, warns)


def test_a_compatibility_ideograph_is_kept_and_accents_are_still_composed(build):
    name = "\ufa19\u7530^Zoe\u0308"
    assert str(build(picture(), patient_name=name).PatientName) == "\ufa19\u7530^Zo\u00eb"
    assert build(picture(**{"patient-name": "\u795e\u7530^Zo\u00eb"}), patient_name=name).PatientID == "T1"


@pytest.mark.parametrize(
    ("text", "notation", "fdi"),
    [
        *(("UR6", notation, [16]) for notation in (None, "fdi", "palmer")),
        ("ul 4-7, LLE", None, [24, 25, 26, 27, 75]),
        ("LR6,7", "universal", [46, 47]),
        ("UR456", None, [14, 15, 16]),
        ("UR2-UL2", None, [11, 12, 21, 22]),
        ("4.6", None, [46]),
        ("1.4-1.6", None, [14, 15, 16]),
        ("46/47", None, [46, 47]),
        ("3/4", "universal", [15, 16]),
    ],
)
def test_teeth(text, notation, fdi):
    assert [tooth.fdi for tooth in parse_teeth(text, notation and Notation(notation))] == fdi


@pytest.mark.parametrize(
    ("text", "notation"),
    [
        ("4.6", "universal"),
        ("4/6", None),
        ("6/", None),
        ("6", "palmer"),
        ("UR9", None),
        ("LR 46", "fdi"),
        ("LL36", None),
        ("UL 14", "universal"),
        ("UR 3", "universal"),
        ("UR6-LR6", None),
        ("UR6 46", None),
    ],
)
def test_doubtful_teeth_are_refused(text, notation):
    with pytest.raises(InputError):
        parse_teeth(text, notation and Notation(notation))


@pytest.mark.parametrize(("text", "sex"), [("W", "F"), ("weiblich", "F"), ("Männlich", "M"), ("d", "O")])
def test_sex(build, text, sex):
    assert build(picture(), sex=text).PatientSex == sex


@pytest.mark.parametrize(
    ("name", "codec", "typed"),
    [
        ("Пробов^Иван", "cp1251", "Windows-1251"),
        ("测试^小明", "gbk", "GBK"),
        ("山田^太郎", "cp932", "Shift JIS"),
        ("ソ^表", "cp932", "sjis"),
    ],
)
def test_a_manifest_and_a_sidecar_in_a_named_encoding(cli, name, codec, typed):
    Path("list.csv").write_bytes(f"file,patient-name\n{picture()},{name}\n".encode(codec))
    assert "--encoding" in cli("--manifest", "list.csv", flags(), "--dry-run").err
    Path("a.json").write_bytes(json.dumps({"physician": name}, ensure_ascii=False).encode(codec))
    assert cli("--manifest", "list.csv", flags(), "--encoding", typed, "--output", "out").code == 0
    image = pydicom.dcmread(*Path("out").iterdir())
    assert (image.PatientName, image.PerformingPhysicianName) == (name, name)


@pytest.mark.parametrize("name", ["klingon", "base64", "unicode_escape", "idna", "rot13"])
def test_what_is_no_encoding_is_refused(cli, name):
    done = cli(picture(), flags(), "--encoding", name, "--dry-run")
    assert (done.code, "is not a known encoding" in done.err) == (2, True)


def test_typed_values_give_a_value_or_a_plain_error():
    pieces = [
        "UR",
        "LL",
        "6",
        "46",
        "0",
        ",",
        ".",
        "/",
        "-",
        " ",
        "x",
        "um",
        "dpi",
        "Dr",
        "Jr",
        "van",
        "^",
        "=",
        "山",
        "BW",
        "e9",
    ]
    chance, read = random.Random(2), 0
    for _ in range(4000):
        text = "".join(chance.choices(pieces, k=chance.randint(1, 6))).strip() or "x"
        for fact in ("tooth", "view", "patient-name", "pixel-spacing", "encoding"):
            try:
                parse_fact(fact, text)
            except InputError:
                continue
            read += isinstance(doubt_about(fact, text), str)
    assert read > 2000
