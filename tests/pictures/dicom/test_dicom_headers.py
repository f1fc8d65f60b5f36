"""DICOM headers as real devices write them."""

import os
import shutil
from pathlib import Path

import pydicom
import pytest
from pydicom import uid
from pydicom.sr.codedict import codes
from pydicom.sr.coding import snomed_mapping

from progeny_publish import FactsError, PictureError, build_dataset
from progeny_publish.model.dental.teeth import TEETH

from support.dicom import VALUES, code, foreign, valid
from support.pictures import noise, write_png
from support.programs import assert_valid, call, complaints

TOOTH = {"tooth": 46}
# PS3.16 CID 4019 gave the deciduous teeth these codes, from T-54610 in steps of 10.
DECIDUOUS = [*range(51, 56), *range(61, 66), *range(81, 86), *range(71, 76)]


def modify(file, *changes, codec="ascii"):
    call(
        "dcmodify",
        "-nb",
        *(word for change in changes for word in ("-i", os.fsdecode(change.encode(codec)))),
        file,
    )
    return file


def written():
    return [pydicom.dcmread(file) for file in Path("out").iterdir()]


@pytest.fixture
def complete(build):
    dataset = build(write_png("a.png", VALUES), patient_name="Phantom^Demo")
    del dataset.PixelSpacing
    dataset.save_as("complete.dcm", enforce_file_format=True)
    return dataset


@pytest.mark.parametrize("tooth", TEETH, ids=lambda tooth: tooth.fdi)
def test_older_tooth_codes(tooth):
    number = 610 + 10 * DECIDUOUS.index(tooth.fdi) if tooth.deciduous else 200 + 10 * int(tooth.universal)
    retired = [
        name for name in (f"T-54{number + step}" for step in range(3)) if name in snomed_mapping["SRT"]
    ]
    older = [(retired[0], "SNM3"), *((name, "SRT") for name in retired)]
    older += [(snomed_mapping["SRT"][name], "SCT") for name in retired[:2]]
    today = {concept.value for cid in (codes.cid4018, codes.cid4019) for concept in cid.concepts.values()}
    for value, scheme in older:
        image = build_dataset(foreign(PrimaryAnatomicStructureSequence=[code(value, scheme)]))
        assert image.PrimaryAnatomicStructureSequence[0].CodeValue == tooth.code.value
        assert (tooth.code.value in today, image.ImageLaterality) == (
            True,
            "LR"[tooth.fdi // 10 in (1, 4, 5, 8)],
        )


@pytest.mark.parametrize("modifier", [("T-5100A", "SNM3"), ("R-FB358", "SRT")])
def test_older_region_codes(modifier):
    jaw = code("T-11180", "SNM3")
    jaw.AnatomicRegionModifierSequence = [code(*modifier)]
    (region,) = valid(
        build_dataset(foreign(AnatomicRegionSequence=[jaw], ImageLaterality="L"))
    ).AnatomicRegionSequence
    assert (region.CodeValue, region.AnatomicRegionModifierSequence[0].CodeValue) == ("91609006", "699507006")


def test_a_turn_away_from_a_headers_standard_orientation_names_as_mounted(cli, complete):
    assert "add --as-mounted" in cli("complete.dcm", "--rotate", 90, "--dry-run").err
    done = cli("complete.dcm", "--rotate", 90, "--as-mounted", "--output", "out")
    (image,) = written()
    assert (image.PatientOrientation, image.SourceImageSequence[0].PatientOrientation) == (
        ["A", "F"],
        ["F", "P"],
    )
    assert (image.pixel_array.tolist(), "warning" in done.err) == (VALUES[::-1].T.tolist(), False)
    assert_valid(*Path("out").iterdir())


def test_as_mounted_changes_a_valid_file_only_if_its_header_disagrees(complete):
    assert build_dataset("complete.dcm", {"as-mounted": True}).SOPInstanceUID == complete.SOPInstanceUID
    image = build_dataset(modify("complete.dcm", "PatientOrientation=H\\A"), {"as-mounted": True})
    assert (image.PatientOrientation, image.SOPInstanceUID == complete.SOPInstanceUID) == (["A", "F"], False)
    for more in ({"source-orientation": "P,F"}, {"upright": True}, {"view": "lower-occlusal"}):
        with pytest.raises(FactsError, match="as-mounted"):
            build_dataset("complete.dcm", {"as-mounted": True, **more})


@pytest.mark.parametrize(("study_uid", "clock"), [(None, "000000"), ("1.2.9", "100000.5")])
def test_files_without_a_class_and_with_a_study_time_each(cli, study_uid, clock):
    for seed, time in enumerate(["100030", "100000.5"]):
        absent = dict.fromkeys(("SOPClassUID", "SOPInstanceUID", "SeriesInstanceUID", "ImagerPixelSpacing"))
        header = {**absent, "StudyInstanceUID": study_uid, "StudyTime": time, "PixelSpacing": [0.03, 0.03]}
        foreign(f"{seed}.dcm", "1.2.276.0.7230010.3.1.0.1", noise(seed=seed), PatientSex="W", **header)
    done = cli("0.dcm", "1.dcm", "--tooth", 46, "--output", "out", "--json")
    assert len({image.StudyInstanceUID for image in written()}) == 1
    assert {(image.StudyTime, image.PatientSex) for image in written()} == {(clock, "F")}
    assert {image.ContentTime for image in written()} == {"100000", "100030"}
    assert complaints("dcentvfy", *Path("out").iterdir()) == []
    assert "its Pixel Spacing of 0.03 mm is used instead" in " ".join(done.lines[0]["notes"])
    assert build_dataset("0.dcm", TOOTH).SOPInstanceUID == done.lines[0]["sop_instance_uid"]


def test_a_known_class_in_the_meta_information_still_counts():
    with pytest.raises(PictureError, match="no usable SOP Class UID"):
        build_dataset(foreign(sop_class=uid.CTImageStorage, SOPClassUID=None), TOOTH)


@pytest.mark.parametrize(
    "day", ["00010101", "00000000", "18991230", "19000101", "19700101", "20000101", "99991231"]
)
def test_a_placeholder_date_gives_way(day):
    file = modify(foreign(ContentDate="20240304"), f"AcquisitionDate={day}", f"StudyDate={day}")
    image = build_dataset(file, TOOTH)
    assert (image.AcquisitionDate, image.StudyDate) == ("20240304", "20240304")


def test_a_placeholder_birth_date_is_no_other_patient():
    file = foreign(PatientBirthDate="19000101")
    assert build_dataset(file, {**TOOTH, "birth-date": "1980-04-25"}).PatientBirthDate == "19800425"
    assert build_dataset(foreign(PatientBirthDate="19700101"), TOOTH).PatientBirthDate == "19700101"


@pytest.mark.parametrize("syntax", ["+te", "+ti"])
def test_decimal_commas(complete, syntax):
    for file in (foreign(WindowWidth=255), "complete.dcm"):
        modify(file, "WindowCenter=127,5", "ImagerPixelSpacing=0,02\\0,021", "KVP=62,5")
        call("dcmconv", syntax, file, file)
        image = valid(build_dataset(file, TOOTH))
        assert (image.WindowCenter, image.ImagerPixelSpacing, image.KVP) == (127.5, [0.02, 0.021], 62.5)


def test_an_empty_pixel_size_gives_way_to_a_real_one():
    file = foreign(ImagerPixelSpacing=[0, 0], PixelSpacing=[0.025, 0.025])
    assert build_dataset(file, TOOTH).ImagerPixelSpacing == [0.025, 0.025]


@pytest.mark.parametrize("zeros", [1, 7, 8, 20, 4096])
def test_trailing_zeros(cli, pacs, complete, zeros):
    Path("padded.dcm").write_bytes(Path("complete.dcm").read_bytes() + bytes(zeros))
    assert cli("padded.dcm", "--to", pacs.to).code == 0
    assert pacs.dataset(complete.SOPInstanceUID) == pydicom.dcmread("complete.dcm")


def test_an_invalid_sex_is_not_passed_on(complete):
    assert valid(build_dataset(modify("complete.dcm", "PatientSex=W"))).PatientSex == "F"


@pytest.mark.parametrize(
    ("declared", "codec", "name"),
    [
        *(
            (declared, "cp1251", "Пробов^Иван")
            for declared in ("", "ISO 2022 IR 6", "ISO_IR 100", "ISO_IR 192")
        ),
        ("ISO_IR 144", "cp1251", "Юров^Иван"),
        ("ISO_IR 100", "gbk", "测试^小明"),
        ("", "cp932", "山田^太郎"),
        ("ISO_IR 100", "cp1250", "Test^Łukasz"),
        ("ISO_IR 100", "cp1250", "Małęcki^Test"),
    ],
)
def test_text_under_the_wrong_character_set(cli, pacs, declared, codec, name):
    file = modify(
        foreign(),
        f"SpecificCharacterSet={declared}",
        f"PatientName={name}",
        f"OperatorsName={name}",
        codec=codec,
    )
    done = cli(file, "--tooth", 46, "--dry-run")
    assert all(words in done.err for words in ("warning", "--patient-name", "--encoding"))
    for remedy in ({"patient-name": name}, {"encoding": codec}):
        image = valid(build_dataset(file, {**TOOTH, **remedy}))
        assert (image.PatientName, image.OperatorsName) == (name, name)
    assert "different patient" in cli(file, "--tooth", 46, "--patient-name", "Петров^Пётр", "--dry-run").err


@pytest.mark.parametrize(
    ("declared", "codec", "name", "named"),
    [
        ("ISO_IR 100", "latin-1", "Müller^Test", "windows-1251"),
        ("ISO_IR 100", "latin-1", "Müller^Test", "gbk"),
        ("ISO_IR 144", "iso8859_5", "Петров^Иван", "windows-1251"),
        ("GB18030", "gb18030", "测试^小明", "windows-1251"),
    ],
)
def test_the_encoding_of_a_batch_spares_a_file_that_declares_its_own_rightly(declared, codec, name, named):
    file = modify(foreign(), f"SpecificCharacterSet={declared}", f"PatientName={name}", codec=codec)
    assert build_dataset(file, {**TOOTH, "encoding": named}).PatientName == name


@pytest.mark.parametrize(
    "changes",
    [
        ["StudyDate=2015.04.03"],
        ["StudyTime=10:15:00"],
        ["PatientBirthDate=1980-04-25"],
        ["PatientSex=W"],
        ["ImagerPixelSpacing=0.02"],
        ["ImagerPixelSpacing=0\\0", "PixelSpacing=0.02\\0.02"],
    ],
)
def test_a_file_with_a_malformed_key_value_does_not_go_as_it_is(cli, complete, changes):
    assert cli(modify("complete.dcm", *changes), "--output", "out").code == 0
    assert valid(written()[0]).SOPInstanceUID != complete.SOPInstanceUID


def test_a_date_with_dots_keeps_its_time():
    image = valid(build_dataset(modify(foreign(), "StudyDate=2015.04.03"), TOOTH))
    assert (image.StudyDate, image.ContentDate, image.ContentTime[:6]) == ("20150403", "20150403", "101500")


@pytest.mark.parametrize(("stated", "published"), [("R", "R"), ("L", "L"), ("U", "B"), (None, "B")])
def test_a_half_panoramic_keeps_its_side(stated, published):
    file = foreign(Modality="PX", ImageLaterality=stated)
    assert valid(build_dataset(file, {})).ImageLaterality == published


def test_utf8_that_is_declared_as_latin1_is_read(cli, complete):
    modify("complete.dcm", "PatientName=Müller^Jörg", codec="utf-8")
    assert "not in the character set that it declares" in cli("complete.dcm", "--output", "out").err
    assert written()[0].PatientName == "Müller^Jörg"


@pytest.mark.parametrize(
    ("declared", "codec", "name"),
    [
        ("ISO_IR 100", "latin-1", "Müller^Zoë"),
        ("ISO_IR 144", "iso8859-5", "Пробов^Иван"),
        ("GB18030", "gbk", "测试^小明"),
    ],
)
def test_text_that_is_as_declared_gets_no_warning(cli, declared, codec, name):
    file = modify(foreign(), f"SpecificCharacterSet={declared}", f"PatientName={name}", codec=codec)
    assert "warning" not in cli(file, "--tooth", 46, "--output", "out").err
    assert written()[0].PatientName == name


def test_a_name_that_lost_its_letters_can_be_stated(cli):
    file = foreign(PatientName="M?ller^J??rg")
    assert "has lost letters" in cli(file, "--tooth", 46, "--dry-run").err
    assert build_dataset(file, {**TOOTH, "patient-name": "Müller^Jörg"}).PatientName == "Müller^Jörg"
    with pytest.raises(FactsError, match="different patient"):
        build_dataset(file, {**TOOTH, "patient-name": "Möbius^Jörg"})


def test_a_new_image_keeps_its_sources_values_under_the_same_uid():
    kept = {
        "KVP": 70,
        "XRayTubeCurrent": 7,
        "ExposureTimeInuS": 125000,
        "ImageAndFluoroscopyAreaDoseProduct": 0.35,
        "DeviceSerialNumber": "SN1",
        "OperatorsName": "Test^Op",
        "SeriesDescription": "Endo",
        "ImageComments": "Working length",
    }
    bare = build_dataset(foreign(), TOOTH)
    image = valid(build_dataset(foreign(**kept, AnatomicRegionSequence=[code("T-54000", "SRT")]), TOOTH))
    assert {keyword: image.get(keyword) for keyword in kept} == kept
    assert image.AnatomicRegionSequence[0].CodeValue == "28035005"
    assert (image.SOPInstanceUID, image.SeriesInstanceUID) == (bare.SOPInstanceUID, bare.SeriesInstanceUID)


def test_a_sloppy_exposure_value_is_mended_or_left_out_with_a_note(cli):
    done = cli(
        modify(foreign(), "XRayTubeCurrent=6.5", "KVP=high", "Exposure=3", "ExposureInuAs=700"),
        "--tooth",
        46,
        "--output",
        "out",
    )
    (image,) = written()
    assert (image.XRayTubeCurrentInuA, "KVP" in image, "its invalid KVP" in done.err) == (6500, False, True)
    assert_valid(*Path("out").iterdir())


def test_one_series_never_gets_two_operators(cli):
    for seed in range(2):
        foreign(
            f"{seed}.dcm",
            values=noise(seed=seed),
            SOPInstanceUID=f"1.2.{seed}",
            OperatorsName=f"Test^Op{seed}",
        )
    assert "OperatorsName is left out" in cli("0.dcm", "1.dcm", "--tooth", 46, "--output", "out").err
    assert complaints("dcentvfy", *Path("out").iterdir()) == []


@pytest.fixture
def medium(build):
    Path("disc/IMAGES").mkdir(parents=True)
    for seed in range(3):
        build(write_png("a.png", noise(seed=seed))).save_as(f"disc/IMAGES/IM{seed}", enforce_file_format=True)
    call("dcmmkdir", "+id", "disc", "+D", "disc/DICOMDIR", "IMAGES/IM2", "IMAGES/IM0")


def test_naming_a_dicomdir_publishes_its_images(cli, medium):
    shutil.move("disc/IMAGES", "disc/images")
    done = cli("disc/DICOMDIR", "--dry-run", "--json")
    assert (done.code, sorted(line["file"] for line in done.lines)) == (
        0,
        ["disc/images/IM0", "disc/images/IM2"],
    )
    shutil.move("disc/DICOMDIR", "disc/index.dcm")
    assert len(cli("disc/index.dcm", "--dry-run", "--json").lines) == 2


def test_a_dicomdir_that_is_cut_short_or_lacks_a_file_is_refused(cli, medium):
    Path("disc/IMAGES/IM0").unlink()
    done = cli("disc/DICOMDIR", "--dry-run")
    assert (done.code, "IM0', which is missing" in done.err) == (2, True)
    Path("disc/DICOMDIR").write_bytes(Path("disc/DICOMDIR").read_bytes()[:-150])
    assert "not a readable DICOMDIR" in cli("disc/DICOMDIR", "--dry-run").err
