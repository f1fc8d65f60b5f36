"""Every standard attribute of a DICOM file is carried into its new image, replaced, or named in a note."""

import re
from pathlib import Path

import pydicom
import pytest
from pydicom import uid
from pydicom.datadict import DicomDictionary, RepeatersDictionary, keyword_dict

from progeny_publish import FactsError, build_dataset
from progeny_publish.model.carried import RULES, Module, keywords_of

from support.dicom import carried_values, code, foreign, item, valid
from support.pictures import noise
from support.programs import assert_valid, complaints

TOOTH = {"tooth": 46}
KINDS = [
    ["--tooth", 46],
    ["--kind", "panoramic"],
    ["--kind", "cephalometric", "--view", "frontal"],
    ["--kind", "capture"],
    ["--kind", "photo"],
]
DOG = {
    "PatientName": "Test^Rex",
    "PatientSpeciesDescription": "Dog",
    "PatientBreedDescription": "Mixed",
    "ResponsiblePerson": "Test^Pat",
    "ResponsiblePersonRole": "OWNER",
    "AnatomicalOrientationType": "QUADRUPED",
    "PatientOrientation": ["R", "V"],
    "ImageLaterality": "R",
}


def dog(name="dog.dcm", **changes):
    jaw = code("91609006", meaning="Mandible")
    jaw.AnatomicRegionModifierSequence = [code("699507006", meaning="First molar region")]
    return foreign(name, **{**DOG, "AnatomicRegionSequence": [jaw], **changes})


def photo(**changes):
    return foreign(
        sop_class=uid.VLPhotographicImageStorage,
        SamplesPerPixel=3,
        PhotometricInterpretation="RGB",
        PlanarConfiguration=0,
        BitsAllocated=8,
        BitsStored=8,
        HighBit=7,
        PixelData=noise(120, 34).tobytes(),
        **{"ImagerPixelSpacing": None, **changes},
    )


def written():
    (file,) = Path("out").iterdir()
    assert_valid(file)
    return pydicom.dcmread(file)


def test_the_table_names_only_real_attributes():
    known = {*keyword_dict, *(entry[4] for entry in RepeatersDictionary.values())}
    named = {
        word
        for keyword, rule in RULES.items()
        for word in f"{keyword} {rule.replaced_by} {rule.members}".split()
    }
    assert named <= known


@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: str(kind[1]))
def test_every_attribute_in_the_dictionary_is_carried_replaced_or_named(cli, kind):
    source = pydicom.dcmread(foreign(**carried_values()))
    samples = {"LO": "Text", "SH": "Text", "ST": "Text", "LT": "Text", "FL": 1.5, "FD": 1.5, "UL": 3}
    added = []
    for tag, (vr, _, name, _, keyword) in DicomDictionary.items():
        is_of_a_human = keyword and keyword not in keywords_of(Module.ANIMAL)
        if vr in samples and is_of_a_human and 0x00080000 < tag < 0x7FE00000 and tag not in source:
            source.add_new(tag, vr, samples[vr])
            added.append(name)
    source.save_as("full.dcm")
    done = cli("full.dcm", kind, "--output", "out", "--json")
    image, notes = written(), " ".join(done.line["notes"])
    assert len(added) > 1000
    unaccounted = {
        element.keyword
        for element in source
        if element.tag not in image and not re.search(f"(its|,) (invalid )?{re.escape(element.name)}", notes)
    }
    said_by_ours = {"BodyPartExamined", "ViewPosition", "Laterality", "RescaleType", "ImagerPixelSpacing"}
    assert unaccounted <= said_by_ours


@pytest.mark.parametrize("value", ["0", "-1", "1,5,", "nan"])
@pytest.mark.filterwarnings("ignore")
def test_no_odd_number_makes_a_new_image_invalid(value):
    source = pydicom.dcmread(foreign(**carried_values()))
    del source.DeviationIndex  # Its 0 means "on target", and is carried though dciodvfy remarks on it.
    for element in [each for each in source if each.VR in ("DS", "IS") and each.keyword in carried_values()]:
        raw = value.encode().ljust(4)
        source[element.tag] = pydicom.dataelem.RawDataElement(element.tag, element.VR, 4, raw, 0, False, True)
    source.save_as("odd.dcm")
    valid(build_dataset("odd.dcm", TOOTH))


@pytest.mark.parametrize(
    ("header", "name"),
    [
        ({"VOILUTSequence": [item(LUTDescriptor=[4, 0, 16])]}, "VOI LUT Sequence"),
        ({"ModalityLUTSequence": [item(LUTDescriptor=[4, 0, 16])]}, "Modality LUT Sequence"),
        ({"WindowCenter": [100, 200], "WindowWidth": [50, 0]}, "Window Width"),
        ({"WindowCenter": [100, 200], "WindowWidth": 50}, "Window Center"),
        ({"WindowCenter": 100, "WindowWidth": 50, "VOILUTFunction": "CUBIC"}, "VOI LUT Function"),
    ],
)
def test_contrast_that_cannot_be_read_is_named_in_a_warning(cli, header, name):
    (note,) = cli(foreign(**header), "--tooth", 46, "--output", "out", "--json").line["notes"]
    assert re.match(f"warning: the new image leaves out its .*invalid {name}", note)
    written()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("date", "is_carried"), [("20201231", True), ("20201331", False)])
def test_a_value_is_carried_only_if_a_valid_file_may_have_it(cli, date, is_carried):
    context = item(ValueType="DATE", ConceptNameCodeSequence=[code("1")], Date=date)
    file = foreign(AcquisitionContextSequence=[context])
    done = cli(file, "--tooth", 46, "--output", "out")
    assert bool(written().AcquisitionContextSequence) == is_carried
    assert ("invalid Acquisition Context" in done.err) != is_carried


def test_only_a_loss_that_matters_is_a_warning(cli):
    file = foreign(EstimatedRadiographicMagnificationFactor=1.25, DetectorTemperature=30, PatientAddress="")
    warned, remarked = cli(file, "--kind", "capture", "--dry-run", "--json").line["notes"]
    assert warned.startswith(
        "warning: the new image leaves out its Estimated Radiographic Magnification Factor,"
    )
    assert remarked == "the new image leaves out its Detector Temperature"
    assert cli(foreign(), "--tooth", 46, "--dry-run", "--json").line["notes"] == []


@pytest.mark.parametrize("kind", KINDS[:3], ids=lambda kind: str(kind[1]))
def test_magnification_and_distances_are_kept(cli, kind):
    kept = {
        "EstimatedRadiographicMagnificationFactor": 1.25,
        "DistanceSourceToDetector": 500,
        "DistanceSourceToPatient": 400,
    }
    assert (
        "leaves out" not in cli(foreign(**kept), kind, "--scale", 0.5, "--rotate", 90, "--output", "out").err
    )
    assert {keyword: written().get(keyword) for keyword in kept} == kept


def test_a_magnification_is_not_applied_to_a_size_that_allows_for_it(cli):
    calibrated = {"PixelSpacing": [0.02, 0.02], "PixelSpacingCalibrationType": "GEOMETRY"}
    file = foreign(ImagerPixelSpacing=None, EstimatedRadiographicMagnificationFactor=1.25, **calibrated)
    done = cli(file, "--tooth", 46, "--output", "out")
    assert "warning: the new image leaves out its Estimated Radiographic Magnification Factor" in done.err
    assert "EstimatedRadiographicMagnificationFactor" not in written()


def test_carrying_changes_no_uid():
    bare = build_dataset(foreign(), TOOTH)

    full = build_dataset(foreign(**carried_values()), TOOTH)
    assert (full.SOPInstanceUID, full.SeriesInstanceUID) == (bare.SOPInstanceUID, bare.SeriesInstanceUID)


def test_a_photo_keeps_its_view_region_and_context(cli):
    view, region = code("399198007", meaning="right lateral"), code("774007", meaning="Head and Neck")
    view.ViewModifierCodeSequence = [code("399196006", meaning="cephalad")]
    region.AnatomicRegionModifierSequence = [code("24028007", meaning="Right")]
    named = [code("246464006", meaning="Function")]
    kept = {
        "ViewCodeSequence": [view],
        "AnatomicRegionSequence": [region],
        "PrimaryAnatomicStructureSequence": [code("48477009", meaning="Lip")],
        "AcquisitionContextSequence": [
            item(ValueType="CODE", ConceptNameCodeSequence=named, ConceptCodeSequence=[code("225583004")]),
            item(ValueType="TEXT", ConceptNameCodeSequence=named, TextValue="Lächeln"),
            item(
                ValueType="NUMERIC",
                ConceptNameCodeSequence=named,
                NumericValue=0,
                MeasurementUnitsCodeSequence=[code("d", "UCUM", "days")],
            ),
        ],
    }
    assert (
        "leaves out"
        not in cli(photo(**kept, SpecificCharacterSet="ISO_IR 100"), "--rotate", 90, "--output", "out").err
    )
    image = written()
    assert {keyword: list(image.get(keyword)) for keyword in kept} == kept
    assert image.get("BodyPartExamined") != "MOUTH"


@pytest.mark.parametrize("part", RULES["BodyPartExamined"].terms.split(","))
def test_a_photo_keeps_its_body_part_and_is_not_said_to_show_the_mouth(part):
    image = valid(build_dataset(photo(BodyPartExamined=part), {}))
    assert (image.BodyPartExamined, "AnatomicRegionSequence" in image) == (part, part == "MOUTH")


@pytest.mark.parametrize("kind", ["photo", "capture"])
@pytest.mark.parametrize(
    ("header", "part", "side"),
    [
        ({"AnatomicRegionSequence": [code("117590005", meaning="Ear")]}, None, ""),
        ({"AnatomicRegionSequence": [code("117590005", meaning="Ear")], "Laterality": "L"}, None, "L"),
        ({"BodyPartExamined": "CSPINE"}, None, ""),
        ({"BodyPartExamined": "FACE", "ImageLaterality": "U"}, "FACE", "U"),
        ({"BodyPartExamined": "TEETH"}, "ours", None),
    ],
)
def test_any_place_gives_a_valid_image_that_invents_no_side(kind, header, part, side):
    image = valid(build_dataset(photo(**header), {"kind": kind}))
    part = {"photo": "MOUTH", "capture": "JAW"}[kind] if part == "ours" else part
    assert (image.get("BodyPartExamined"), image.get("ImageLaterality")) == (part, side)


@pytest.mark.parametrize("position", ["AP", "PA", "LL", "RL"])
@pytest.mark.parametrize("facts", [TOOTH, {"kind": "panoramic"}, {"kind": "cephalometric"}], ids=str)
def test_a_view_position_is_carried_with_a_view_code(facts, position):
    facing = ["L", "F"] if position in ("AP", "PA") else ["A", "F"]
    image = valid(build_dataset(foreign(ViewPosition=position, PatientOrientation=facing), facts))
    assert (image.ViewPosition, len(image.ViewCodeSequence)) == (position, 1)


def test_a_view_is_not_carried_against_a_corrected_side_or_without_its_meaning(cli):
    file = photo(ViewCodeSequence=[code("G-A102", "99TEST")], ImageLaterality="R")
    assert "ViewCodeSequence" in build_dataset(file, {"side": "right"})
    assert "leaves out its View Code Sequence" in cli(file, "--side", "left", "--dry-run", "--quiet").err
    file = photo(ViewCodeSequence=[item(CodeValue="399198007")])
    assert "its invalid View Code Sequence" in cli(file, "--output", "out", "--quiet").err
    assert "ViewCodeSequence" not in written()


@pytest.mark.parametrize(
    ("stated", "facts", "published"),
    [
        ("R\\V", {}, ["R", "V"]),
        ("R\\V", {"rotate": 90}, ["D", "R"]),
        ("R\\V", {"flip": "horizontal", "as-mounted": True}, ["CD", "V"]),
        ("R\\L", {"rotate": 180}, ["CD", "M"]),
        ("LE\\CDV", {"rotate": 270}, ["CDV", "RT"]),
        ("R\\V", {"source-orientation": "quadruped,CD,D"}, ["CD", "D"]),
        ("R\\V", {"kind": "panoramic"}, ["R", "V"]),
        ("R\\V", {"kind": "cephalometric"}, ["R", "V"]),
        ("R\\V", {"kind": "capture", "flip": "vertical"}, ["R", "D"]),
        ("R\\V", {"kind": "photo"}, ["R", "V"]),
    ],
)
def test_an_animal_keeps_its_species_breed_owner_and_letters(stated, facts, published):
    image = valid(build_dataset(dog(PatientOrientation=stated.split("\\")), facts))
    assert {keyword: image.get(keyword) for keyword in DOG} == {
        **DOG,
        "PatientOrientation": published,
        "ImageLaterality": "U" if facts.get("kind") == "cephalometric" else "R",
    }
    assert "ViewCodeSequence" not in image


def test_a_valid_file_of_an_animal_goes_as_it_is_and_its_companions_are_the_animals(cli):
    image = valid(build_dataset(dog(), {}))
    Path("marks.json").write_text('{"marks": [{"id": "a", "shape": "POINT", "points": [[3, 4]]}]}')
    done = cli("checked.dcm", "--marks", "marks.json", "--with-mount", "--output", "out", "--json")
    assert (done.lines[0]["sop_instance_uid"], len(done.lines), "warning" in done.err) == (
        image.SOPInstanceUID,
        3,
        False,
    )
    assert_valid(*Path("out").iterdir())
    assert {pydicom.dcmread(file).PatientSpeciesDescription for file in Path("out").iterdir()} == {"Dog"}
    assert cli("checked.dcm", "--media", "disc").code == 0
    assert "The right edge is rostral" in Path("disc/index.html").read_text()


@pytest.mark.parametrize(
    ("header", "facts", "words"),
    [
        ({}, {"tooth": 46}, "--tooth is for a human's mouth"),
        ({}, {"view": "lower-right-molar"}, "--view is for a human's mouth"),
        ({}, {"upright": True}, "--upright is for a human's mouth"),
        ({}, {"source-orientation": "A,F"}, "give the directions of a quadruped"),
        ({}, {"source-orientation": "R,V"}, "for an animal, give quadruped,R,V"),
        ({"PatientOrientation": None}, {}, "an animal has no standard mounting"),
        ({"PatientOrientation": None, "AnatomicalOrientationType": None}, {}, "no standard mounting"),
        ({"AnatomicRegionSequence": None}, {}, "needs --region and --side, or --kind capture"),
    ],
)
def test_no_human_teeth_or_mounting_are_applied_to_an_animal(header, facts, words):
    with pytest.raises(FactsError, match=words):
        build_dataset(dog(**header), facts)


def test_an_animals_own_codes_are_carried_and_never_read_as_a_humans():
    tooth, species = code("38199008", meaning="Tooth"), code("448771007", meaning="Canis lupus familiaris")
    file = dog(
        **dict.fromkeys(("PatientSpeciesDescription", "AnatomicalOrientationType")),
        PatientSpeciesCodeSequence=[species],
        AnatomicRegionSequence=[code("91609006", meaning="Mandible")],
        PrimaryAnatomicStructureSequence=[tooth],
    )
    image = valid(build_dataset(file, {"rotate": 180}))
    assert (image.PatientSpeciesCodeSequence[0], image.PrimaryAnatomicStructureSequence[0]) == (
        species,
        tooth,
    )
    assert (image.AnatomicalOrientationType, image.PatientOrientation) == ("QUADRUPED", ["CD", "D"])


@pytest.mark.parametrize(("stated", "role"), [(None, "UNKNOWN"), ("KEEPER", "KEEPER")])
def test_an_owner_is_kept_whatever_the_role(stated, role):
    image = build_dataset(dog(ResponsiblePersonRole=stated), {})
    image.save_as("checked.dcm", enforce_file_format=True)
    assert all("Unrecognized defined term" in line for line in complaints("dciodvfy", "checked.dcm"))
    assert (image.ResponsiblePerson, image.ResponsiblePersonRole) == ("Test^Pat", role)


def test_an_owner_and_a_weight_stay_behind_if_the_picture_is_another_patients(cli):
    other = ["--former-id", "007", "--patient-id", "8", "--patient-name", "Sample^Fido", "--reassign"]
    assert cli(dog(PatientWeight=30), other, "--output", "out").code == 0
    image = written()
    assert (image.PatientSpeciesDescription, image.ResponsiblePerson) == ("Dog", "")
    assert "PatientWeight" not in image


@pytest.mark.parametrize("species", ["Homo sapiens", "Mensch", "UNKNOWN", "-"])
def test_a_human_stays_one(cli, species):
    done = cli(foreign(PatientSpeciesDescription=species), "--tooth", 46, "--output", "out")
    assert ("warning" in done.err, written().PatientOrientation) == (False, ["A", "F"])
    with pytest.raises(FactsError, match="no DICOM header says"):
        build_dataset(foreign(), {**TOOTH, "source-orientation": "quadruped,R,V"})
