"""What arrives in dcmtk's storescp, judged by dicom3tools and by the standard."""

import random
import re
from pathlib import Path

import numpy as np
import pydicom
import pytest
from pydicom.datadict import dictionary_description
from pydicom.sr.codedict import codes

from progeny_publish.model.carried import Module, keywords_of
from progeny_publish.model.kinds import PICTURE_KINDS

from support import peer
from support.dicom import carried_values, code
from support.documents import pdf, stl
from support.pictures import TURNS, flags, noise, picture, write_png
from support.programs import assert_valid, complaints
from support.settings import server, write_config

STATEMENT = (Path(__file__).parents[2] / "docs" / "conformance.md").read_text("utf-8")
QUADRANTS = {1: "maxillary right", 2: "maxillary left", 3: "mandibular left", 4: "mandibular right"}
PERMANENT = [
    "central incisor",
    "lateral",
    "canine",
    "first premolar",
    "second premolar",
    "first molar",
    "second molar",
    "third molar",
]
DECIDUOUS = [*PERMANENT[:3], "first molar", "second molar"]
# Universal numbers and letters run from the upper right to the upper left, and back along the lower jaw.
ROUND_THE_MOUTH = [
    10 * quadrant + position
    for quadrants, last in (((1, 2, 3, 4), 8), ((5, 6, 7, 8), 5))
    for quadrant in quadrants
    for position in (range(last, 0, -1) if quadrant % 2 else range(1, last + 1))
]
UNIVERSAL = dict(zip(ROUND_THE_MOUTH, [*map(str, range(1, 33)), *"ABCDEFGHIJKLMNOPQRST"], strict=True))
MARKS = '{"marks": [{"id": "apex", "shape": "POINT", "points": [[1.5, 2.5]]}]}'


def orientation(dataset):
    return "\\".join(dataset.PatientOrientation)


def test_the_validators_can_fail(build):
    dataset = build(picture())
    dataset.save_as("good.dcm", enforce_file_format=True)
    dataset.Laterality, dataset.PatientName, dataset.SOPInstanceUID = "R", "Other^Pat", "1.2.3"
    dataset.save_as("bad.dcm", enforce_file_format=True)
    assert complaints("dciodvfy", "bad.dcm")
    assert complaints("dcentvfy", "good.dcm", "bad.dcm")


def test_a_grey_picture_saved_as_rgb_arrives_pixel_for_pixel(cli, pacs):
    values = noise(339, 257)
    file = write_png("bitewing.png", np.dstack([values] * 3))
    before = file.read_bytes(), file.stat().st_mtime_ns
    done = cli(
        file,
        flags(patient_name="Test^Pat", notation="fdi", tooth="14,15,16,17,45,46,47", taken=None),
        "--to",
        pacs.to,
        "--json",
    )
    assert (done.code, done.line["status"], done.line["dicom_status"]) == (0, "stored", "0000")
    arrived = pacs.dataset(done.line["sop_instance_uid"])
    assert np.array_equal(arrived.pixel_array, values)
    assert arrived.file_meta.TransferSyntaxUID == peer.EXPLICIT
    assert (arrived.PatientName, arrived.ImageLaterality, orientation(arrived)) == ("Test^Pat", "R", "A\\F")
    assert arrived.AnatomicRegionSequence[0].CodeMeaning == "Jaw region"
    assert (arrived.WindowCenter, arrived.WindowWidth, arrived.ImagerPixelSpacing) == (128, 256, [0.03, 0.03])
    assert_valid(*pacs.files)
    assert (file.read_bytes(), file.stat().st_mtime_ns) == before


def test_every_tooth_in_both_notations(cli, pacs):
    standard = {
        code.value: code.meaning.lower()
        for cid in (codes.CID4018, codes.CID4019)
        for code in cid.concepts.values()
    }
    for fdi, universal in UNIVERSAL.items():
        picture(f"fdi/{fdi}.png", tooth=fdi, notation="fdi")
        picture(f"universal/{fdi}.png", tooth=universal, notation="universal")
    sent, again = (
        cli(folder, flags(tooth=None), "--to", pacs.to, "--json").lines for folder in ("fdi", "universal")
    )
    assert [line["sop_instance_uid"] for line in sent] == [line["sop_instance_uid"] for line in again]
    assert len(pacs.files) == 52
    for line in sent:
        quadrant, position = divmod(int(Path(line["file"]).stem), 10)
        place = QUADRANTS[(quadrant - 1) % 4 + 1]
        arrived = pacs.dataset(line["sop_instance_uid"])
        (tooth,) = arrived.PrimaryAnatomicStructureSequence
        meaning = standard[tooth.CodeValue]
        assert f"{place} {(DECIDUOUS if quadrant > 4 else PERMANENT)[position - 1]}" in meaning
        assert ("deciduous" in meaning) == (quadrant > 4)
        assert arrived.ImageLaterality == ("R" if "right" in place else "L")
        assert (
            arrived.AnatomicRegionSequence[0].CodeValue
            == (codes.SCT.Maxilla if "maxillary" in place else codes.SCT.Mandible).value
        )
        sideways = "A" if "right" in place else "P"
        assert orientation(arrived) == ("L" if position < 3 else sideways + "L" * (position == 3)) + "\\F"
    assert_valid(*pacs.files)
    assert complaints("dcentvfy", *pacs.files) == []


@pytest.mark.parametrize(("edits", "turn", "expected"), TURNS)
def test_all_eight_orientations(cli, pacs, edits, turn, expected):
    values = noise(bits=12)
    facts = flags(source_orientation="A\\F", pixel_spacing="0.02,0.03", with_source=True, **edits)
    source, image = (
        pacs.dataset(line["sop_instance_uid"])
        for line in cli(write_png("a.png", values), facts, "--to", pacs.to, "--json").lines
    )
    assert np.array_equal(source.pixel_array, values)
    assert np.array_equal(image.pixel_array, turn(values))
    assert (orientation(source), orientation(image), image.ImageLaterality) == ("A\\F", expected, "R")
    assert source.ImagerPixelSpacing == [0.02, 0.03]
    assert image.ImagerPixelSpacing == ([0.02, 0.03] if image.Rows == source.Rows else [0.03, 0.02])
    (link,) = image.SourceImageSequence
    assert (link.ReferencedSOPClassUID, link.ReferencedSOPInstanceUID) == (
        source.SOPClassUID,
        source.SOPInstanceUID,
    )
    assert link.SpatialLocationsPreserved == ("REORIENTED_ONLY" if edits else "YES")
    assert (source.ImageType[0], image.ImageType[0]) == ("ORIGINAL", "DERIVED" if edits else "ORIGINAL")
    assert (
        image.RelatedSeriesSequence[0].SeriesInstanceUID
        == source.SeriesInstanceUID
        != image.SeriesInstanceUID
    )
    assert source.RelatedSeriesSequence[0].SeriesInstanceUID == image.SeriesInstanceUID
    assert_valid(*pacs.files)


def test_the_two_orientations_alone_find_every_source_pixel(cli, pacs):
    """Each pixel is placed in the patient by the source's letters, and found again by the image's."""
    directions = dict(zip("LPHRAF", [*np.eye(3), *-np.eye(3)], strict=True))
    chance = random.Random(7)
    for case in range(40):
        width, height = chance.randint(1, 9), chance.randint(1, 9)
        values = np.arange(width * height, dtype="u2").reshape(height, width)
        stated = chance.choice([None, None, "H,A", "P,H", "L,A", "PL,F"])
        facts = flags(
            tooth=chance.choice(ROUND_THE_MOUTH),
            notation="fdi",
            source_orientation=stated,
            **chance.choice(TURNS[1:])[0],
        )
        done = cli(write_png(f"{case}.png", values), facts, "--to", pacs.to, "--json")
        image = pacs.dataset(done.line["sop_instance_uid"])
        (link,) = image.SourceImageSequence
        assert link.SpatialLocationsPreserved == "REORIENTED_ONLY"
        before, after = (
            [directions[letters[0]] for letters in each.PatientOrientation] for each in (link, image)
        )
        for (y, x), value in np.ndenumerate(values):
            in_patient = (x - (width - 1) / 2) * before[0] + (y - (height - 1) / 2) * before[1]
            column, row = (
                in_patient @ after[0] + (image.Columns - 1) / 2,
                in_patient @ after[1] + (image.Rows - 1) / 2,
            )
            assert image.pixel_array[int(row), int(column)] == value


def test_a_mixed_visit_over_separate_runs_is_one_consistent_study(cli, pacs):
    Path("marks.json").write_text(MARKS)
    who = {"patient_name": "Phantom, Demo", "birth_date": "1990-06-01", "sex": "F"}
    runs = [
        (picture("a.png", 1), flags(**who, marks="marks.json", with_source=True)),
        (
            picture("b.png", 2),
            flags(**who, taken="2015-04-03 16:45", tooth=None, view="left-molar-bitewing", scale=2),
        ),
        (
            write_png("c.png", noise(samples=3)),
            flags(**who, taken="2015-04-03", kind="photo", pixel_spacing=None),
        ),
        (picture("d.png", 3), flags(**who, kind="capture", tooth=None, pixel_spacing=None)),
        (write_png("e.png", noise(samples=3, seed=4)), flags(**who, kind="capture", rotate=90)),
        (picture("f.png", 5), flags(**who, tooth=None, view="upper-occlusal", source_orientation="L,A")),
        (
            picture("g.png", 6),
            flags(**who, kind="photo", tooth=None, region="canine", side="left", marks="marks.json"),
        ),
    ]
    assert [cli(*run, "--to", pacs.to).code for run in runs] == [0] * len(runs)
    arrived = [pydicom.dcmread(file) for file in pacs.files]
    assert len({dataset.StudyInstanceUID for dataset in arrived}) == 1
    assert (
        len({dataset.SeriesInstanceUID for dataset in arrived})
        == len({dataset.SOPClassUID for dataset in arrived})
        == 5
    )
    assert {dataset.PatientAge for dataset in arrived} == {"024Y"}
    assert_valid(*pacs.files)
    assert complaints("dcentvfy", *pacs.files) == []


@pytest.mark.parametrize(
    ("name", "character_set"),
    [
        ("Mu\u0308ller^Zoe\u0308", "ISO_IR 100"),
        ("Łukasz^Test", "ISO_IR 192"),
        ("Test^Taro=山田^太郎", "ISO_IR 192"),
        ("Cher", "ISO_IR 100"),
    ],
)
def test_names_arrive_whole_in_the_smallest_character_set(cli, pacs, name, character_set):
    assert cli(picture(), flags(patient_name=name, patient_comments="a\\b\nc"), "--to", pacs.to).code == 0
    arrived = pydicom.dcmread(pacs.files[0])
    assert arrived.SpecificCharacterSet == character_set
    assert str(arrived.PatientName).rstrip("^") == name.replace("u\u0308", "ü").replace("e\u0308", "ë")
    assert arrived.PatientComments == "a\\b\nc"
    assert_valid(*pacs.files)


def test_a_server_can_forbid_utf8(cli, pacs):
    write_config(server(pacs.port, 'CharacterSet="ISO_IR 100"'))
    done = cli(picture(), flags(patient_name="Łukasz^Test"))
    assert (done.code, pacs.files) == (2, [])
    assert "needs UTF-8" in done.err
    assert cli(picture(), flags(patient_name="Müller^Test")).code == 0


def rows_under(heading):
    section = STATEMENT.split(f" {heading}\n")[1].split("\n#")[0]
    return [
        [cell.strip() for cell in line.strip("|").split("|")]
        for line in section.splitlines()
        if line.startswith("|")
    ][2:]


def test_the_statement_lists_the_classes_and_syntaxes_on_the_wire(cli):
    Path("marks.json").write_text(MARKS)
    with peer.Peer(peer.storing()) as scripted:
        for changes in (
            {"with_source": True, "marks": "marks.json"},
            *({"kind": kind} for kind in PICTURE_KINDS),
            {"kind": "panoramic", "with_source": True, "with_mount": True},
        ):
            if changes.get("kind") == "cephalometric":
                changes["view"] = "frontal"
            assert cli(picture(), flags(**changes), "--to", scripted.to).code == 0
        assert cli(pdf(), stl(), flags(), "--to", scripted.to).code == 0
        cli(
            "withdraw",
            "--patient-id",
            "T1",
            "--since",
            "2020-01-01",
            "--reason",
            "quality",
            "--no-input",
            "--to",
            scripted.to,
        )
    stores = [
        call for call in scripted.calls if not call.contexts[1][0].startswith("1.2.840.10008.5.1.4.1.2.")
    ]
    stated_classes = {uid for _, uid, user, _ in rows_under("Storage") if user == "Yes"}
    assert {names[0] for call in stores for names in call.contexts.values()} == stated_classes
    for call in stores:
        assert [[str(number), names[1]] for number, names in call.contexts.items()] == [
            [row[0], row[2]] for row in rows_under("Proposed presentation contexts")
        ]
        assert call.user_items[0x52].decode() in STATEMENT
        assert call.application_context in STATEMENT


def test_the_statement_lists_the_attributes_that_arrive(cli, pacs, build):
    from PIL import Image

    cli(picture(), flags(tooth=None, region="canine", side="left", taken="2015-04-03"), "--to", pacs.to)
    always = {element.tag for element in pydicom.dcmread(pacs.files[0])}
    original = build(picture())
    original.PixelSpacing, original.PixelSpacingCalibrationType = [0.02, 0.02], "GEOMETRY"
    original.RequestAttributesSequence = [pydicom.Dataset()]
    original.RequestAttributesSequence[0].RequestedProcedureID = "R1"
    original.RequestAttributesSequence[0].RequestedProcedureCodeSequence = [code("241046008")]
    original.RequestAttributesSequence[0].ScheduledProtocolCodeSequence = [code("241046008")]
    original.update(carried_values())
    original.save_as("original.dcm", enforce_file_format=True)
    cli("original.dcm", "--invert", "--former-id", "T1", "--patient-id", "T2", "--reassign", "--to", pacs.to)
    write_config(
        server(pacs.port),
        '<Station Institution="Example Dental" Issuer="EXAMPLE"/>',
        '<Sensor Manufacturer="Example" Model="One" DetectorID="7"/>',
    )
    Image.fromarray(noise()).save("a.jpg")
    everything = flags(
        patient_comments="c",
        birth_date="1990-01-01",
        physician="Test^Doc",
        study_description="d",
        view="lower-occlusal",
        source_orientation="L,P",
        rotate=90,
    )
    assert cli("a.jpg", everything).code == 0
    assert len(pacs.files) == 3
    sometimes = {element.tag for file in pacs.files for element in pydicom.dcmread(file)}

    stated = {}
    for _, name, tag, presence, _ in rows_under("Intra-oral X-ray, For Presentation"):
        number = int(re.sub(r"\W", "", tag), 16)
        assert name == dictionary_description(number)
        stated[number] = presence
    carried = {name for row in rows_under("Attributes from a DICOM input") for name in row[1].split(", ")}
    assert set(stated) <= sometimes
    assert {dictionary_description(tag) for tag in sometimes - set(stated)} <= carried
    assert set(map(dictionary_description, keywords_of(*Module))) <= {
        *carried,
        *map(dictionary_description, stated),
    }
    assert {tag for tag, presence in stated.items() if presence != "ANAP"} <= always
    for file in pacs.files:
        assert not [e for e in pydicom.dcmread(file) if e.is_empty and stated[e.tag] in ("ALWAYS", "ANAP")]
    assert_valid(*pacs.files)


def test_the_statement_gives_each_objects_modality_and_series_number(cli, pacs):
    Path("marks.json").write_text(MARKS)
    for seed, kind in enumerate(PICTURE_KINDS):
        more = {"with_source": True} if kind.spec.source else {}
        view = "frontal" if kind == "cephalometric" else None
        cli(
            picture(seed=seed),
            flags(kind=kind, view=view, marks="marks.json", with_mount=True, **more),
            "--to",
            pacs.to,
        )
    cli(pdf(), stl(), picture(seed=9), flags(tooth=None, everything=True), "--to", pacs.to)
    face = flags(tooth=None, pixel_spacing=None, kind="photo", view="face-at-rest", with_overview=True)
    cli(picture(seed=10), face, "--to", pacs.to)
    arrived = {(dataset.Modality, str(dataset.SeriesNumber)) for dataset in map(pydicom.dcmread, pacs.files)}
    stated = {
        pair
        for row in rows_under("Other objects")
        for pair in zip(row[1].split(", "), row[2].split(", "), strict=True)
    }
    assert arrived == stated | {("IO", "1")}
