"""Seeded mutations of good input: a parser gives a value or one of our errors, and nothing else."""

import json
import random
from collections import Counter
from datetime import date, timedelta
from io import BytesIO
from pathlib import Path

import openpyxl
import pytest
from PIL import Image, ImageCms

from progeny_publish import PublishError, build_dataset, load_config, publish
from progeny_publish.model.dental.teeth import TEETH, Notation, parse_teeth
from progeny_publish.model.facts import FACTS as TABLE_OF_FACTS
from progeny_publish.model.values.dates import DateOrder, parse_moment
from progeny_publish.objects.files import encoded
from progeny_publish.pictures.incomplete_copies import looks_half_written

from support.exiftool import exiftool
from support.pictures import FACTS, noise, picture
from support.programs import call

pytestmark = pytest.mark.filterwarnings("ignore")
SPICE = [
    *"\0\r\n\t \"'\\/,;:^=<>&[]{}-#*.%",
    *(
        "\x1b",
        "\ufeff",
        "\u202e",
        "\ud800",
        "é",
        "²",
        "٣",
        "İ",
        "1e999",
        "-1",
        "0",
        "nan",
        "null",
        "true",
        "9" * 5000,
        "[" * 3000,
    ),
]
GOOD_VALUES = [
    *(
        "46,47",
        "14-17",
        "A-C",
        "2015-04-03T10:30:00Z",
        "3 Apr 2015 1:05 pm",
        "25/04/2015",
        "Doe^Jane=山田^太郎",
        "Doe, Jane",
    ),
    *(
        "0,019;0,02",
        "19 um",
        "1,1,5,5",
        "50%",
        "90",
        "horizontal",
        "100,50",
        "H\\A",
        "1.2.3",
        "true",
        "F",
        "10:30",
        "canine",
        "marks.json",
    ),
]


def mutated(text, chance):
    for _ in range(chance.randint(1, 3)):
        start = chance.randrange(len(text) + 1)
        end = start + chance.choice([0, 0, 1, 1, 5])
        text = text[:start] + chance.choice([chance.choice(SPICE), "", text[start:end] * 2]) + text[end:]
    return text


def survive(attempt, cases):
    """Both kinds of result must occur, or the mutations test nothing."""
    results = Counter()
    for case in cases:
        try:
            attempt(case)
            results["accepted"] += 1
        except PublishError as error:
            assert str(error)  # noqa: PT017
            results["refused"] += 1
    assert len(results) == 2


def test_facts():
    chance, file = random.Random(1), picture()
    cases = (
        {chance.choice(list(TABLE_OF_FACTS)): mutated(chance.choice(GOOD_VALUES), chance)}
        for _ in range(4000)
    )
    survive(lambda facts: encoded(build_dataset(file, {**FACTS, **facts})), cases)


@pytest.mark.parametrize("parse", [parse_teeth, parse_moment])
def test_teeth_and_dates(parse):
    chance = random.Random(2)
    survive(parse, (mutated(chance.choice(GOOD_VALUES[:6]), chance) for _ in range(10000)))


FILES = {
    "PACS.xml": ((Path(__file__).parents[1] / "config" / "PACS.xml.example").read_text("utf-8"), load_config),
    "a.json": (
        json.dumps({**FACTS, "tooth": [46, 47], "invert": True}),
        lambda: encoded(build_dataset("a.png")),
    ),
    "list.csv": (
        'file;patient-id;tooth;pixel-spacing\r\na.png;007;"46,47";0,03\r\n',
        lambda: publish(manifest="list.csv", dry_run=True),
    ),
    "marks.json": (
        '{"marks": [{"id": "a", "shape": "T-SHAPE", "points": [[1, 1], [5, 1], [3, 8.5]]}]}',
        lambda: publish("a.png", {**FACTS, "marks": "marks.json"}, output="out"),
    ),
}


@pytest.mark.parametrize("name", FILES)
def test_text_files(name):
    chance, (good, read) = random.Random(3), FILES[name]
    picture()

    def attempt(text):
        Path(name).write_bytes(text.encode(chance.choice(["utf-8", "utf-16"]), "surrogatepass"))
        read()

    survive(attempt, (mutated(good, chance) for _ in range(1200)))


@pytest.mark.parametrize(
    "kind", ["png", "tiff", "bmp", "jpeg", "jpeg2000", "ppm", "webp", "gif", "dicom", "xlsx"]
)
def test_binary_files(kind):
    chance, good = random.Random(4), BytesIO()
    if kind == "dicom":
        good.write(encoded(build_dataset(picture(), FACTS)))
    elif kind == "xlsx":
        book = openpyxl.Workbook()
        book.active.append(["file"]), book.active.append([picture().name])
        book.save(good)
    else:
        Image.fromarray(noise()).save(good, kind)

    def attempt(_):
        data = bytearray(good.getvalue())
        data[chance.randrange(len(data))] ^= 1 << chance.randrange(8)
        Path("file").write_bytes(data)
        if kind == "xlsx":
            publish(facts=FACTS, manifest="file", dry_run=True)
        else:
            encoded(build_dataset("file", {**FACTS, "page": 1, "invert": chance.random() < 0.5}))

    survive(attempt, range(300))


def with_metadata(kind):
    """A small picture that has every kind of metadata."""
    exif = Image.Exif()
    exif[274] = 6
    exif.get_ifd(0x8769)[36867] = "2019:05:06 07:08:09"
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    file, written = Path(f"good.{kind}"), "jpg" if kind in ("heic", "avif") else kind
    settings = {"exif": exif.tobytes(), "icc_profile": profile, "xmp": b"<x/>", "dpi": (300, 300)}
    Image.fromarray(noise(16, 16, samples=3)).save(f"good.{written}", **settings)
    if kind == "heic":
        call("heif-enc", "good.jpg", "-o", file)
    elif kind == "avif":
        call("avifenc", "--lossless", "--irot", 1, "good.jpg", file)
    elif kind == "tif":
        exiftool("-DNGVersion=1.4.0.0", file)
    return file.read_bytes()


@pytest.mark.parametrize("kind", ["heic", "avif", "jpg", "png", "tif", "webp"])
def test_headers_and_metadata(kind):
    chance, good = random.Random(7), with_metadata(kind)

    def attempt(_):
        data = bytearray(good)
        for _ in range(chance.randint(1, 3)):
            start = chance.randrange(chance.choice([400, len(data)]))
            junk = chance.choice([chance.randbytes(1), b"\0" * 4, b"\xff" * 4, b"\0" * 300])
            data[start : start + len(junk)] = junk
        Path("file").write_bytes(data)
        looks_half_written(bytes(data))
        encoded(build_dataset("file", {**FACTS, "page": 1, "kind": "photo"}))

    survive(attempt, range(300))


def test_any_date_reads_back_in_any_spelling():
    chance = random.Random(5)
    for _ in range(500):
        day = date(1900, 1, 1) + timedelta(chance.randrange(45000))
        spellings = {
            "%Y-%m-%d": None,
            "%Y%m%d": None,
            "%d %b %Y": None,
            "%A, %B %d, %Y": None,
            "%d.%m.%Y": DateOrder.DMY,
            "%m/%d/%Y": DateOrder.MDY,
        }
        assert {parse_moment(day.strftime(form), order).day for form, order in spellings.items()} == {day}


def test_any_teeth_read_back_in_either_notation():
    chance = random.Random(6)
    for _ in range(500):
        teeth = chance.sample(TEETH, chance.randint(1, 8))
        for notation in Notation:
            text = chance.choice([",", " ", "; "]).join(tooth.name(notation) for tooth in teeth)
            assert set(parse_teeth(text, notation)) == set(teeth)
