"""DICOM files as input."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pydicom
import pytest
from pydicom import uid

from progeny_publish import FactsError, PictureError, build_dataset

from support.dicom import VALUES, foreign, valid
from support.pictures import flags, noise, write_png
from support.programs import assert_valid, call, complaints
from support.settings import write_config


@pytest.fixture
def complete(build):
    dataset = build(
        write_png("a.png", VALUES), patient_name="Phantom^Demo", tooth="46,47", source_orientation="H,A"
    )
    dataset.KVP = "70"
    dataset.private_block(0x0009, "EXAMPLE", create=True).add_new(1, "LO", "kept")
    del dataset.PixelSpacing
    dataset.save_as("complete.dcm", enforce_file_format=True)
    return dataset


@pytest.mark.parametrize(
    "sop_class",
    [
        uid.DigitalIntraOralXRayImageStorageForProcessing,
        uid.DigitalIntraOralXRayImageStorageForPresentation,
        uid.DigitalXRayImageStorageForPresentation,
        uid.ComputedRadiographyImageStorage,
        uid.SecondaryCaptureImageStorage,
    ],
)
def test_the_header_gives_the_facts_and_flags_the_rest(sop_class):
    dataset = valid(build_dataset(foreign(sop_class=sop_class), {"tooth": 46}))
    assert np.array_equal(dataset.pixel_array, VALUES)
    assert (dataset.PatientID, dataset.PatientName, dataset.Manufacturer) == (
        "007",
        "Phantom^Demo",
        "Example",
    )
    assert (dataset.StudyInstanceUID, dataset.StudyDate, dataset.StudyTime) == (
        "1.2.3.6",
        "20150403",
        "101500.25",
    )
    assert dataset.ImagerPixelSpacing == [0.02, 0.03]
    (link,) = dataset.SourceImageSequence
    assert (link.ReferencedSOPClassUID, link.ReferencedSOPInstanceUID) == (sop_class, "1.2.3.4")
    assert link.PurposeOfReferenceCodeSequence[0].CodeValue == (
        "121358" if "Processing" in sop_class.name else "121322"
    )


@pytest.mark.parametrize(
    "recode", [None, ("dcmconv", "+ti"), ("dcmconv", "+td"), ("dcmcjpeg",), ("dcmcrle",), ("dcmconv", "-F")]
)
def test_a_valid_file_with_nothing_to_change_is_sent_as_it_is(cli, pacs, complete, recode):
    if recode:
        call(*recode, "complete.dcm", "complete.dcm")
    assert cli("complete.dcm", "--patient-id", "T1", "--to", pacs.to).code == 0
    arrived = pacs.dataset(complete.SOPInstanceUID)
    assert arrived.file_meta.TransferSyntaxUID == uid.ExplicitVRLittleEndian
    assert np.array_equal(arrived.pixel_array, VALUES)
    assert (arrived.KVP, arrived[0x0009, 0x1001].value[:4] in ("kept", b"kept")) == (70, True)
    if not recode:
        assert arrived == pydicom.dcmread("complete.dcm")


def test_any_change_makes_a_new_instance_that_names_the_file(cli, pacs, complete):
    done = cli("complete.dcm", "--upright", "--with-source", "--to", pacs.to, "--json")
    source, image = (pacs.dataset(line["sop_instance_uid"]) for line in done.lines)
    assert (
        source.SOPInstanceUID
        == complete.SOPInstanceUID
        == image.SourceImageSequence[0].ReferencedSOPInstanceUID
    )
    assert np.array_equal(image.pixel_array, np.rot90(VALUES))
    assert image.PatientOrientation == ["A", "F"]
    assert image.PrimaryAnatomicStructureSequence == complete.PrimaryAnatomicStructureSequence
    assert_valid(pacs.file(image.SOPInstanceUID))
    assert complaints("dcentvfy", *pacs.files) == []
    corrected = build_dataset("complete.dcm", {"tooth": 36})
    assert (corrected.ImageLaterality, corrected.SOPInstanceUID == complete.SOPInstanceUID) == ("L", False)


@pytest.mark.parametrize(
    "damage",
    [
        {"PositionerType": "CARM"},
        {"Laterality": "R"},
        {"ImageType": ["ORIGINAL", "PRIMARY"]},
        {"PatientSex": "X"},
    ],
)
def test_an_invalid_file_is_rebuilt(complete, damage):
    complete.update(damage)
    complete.save_as("damaged.dcm", enforce_file_format=True)
    assert valid(build_dataset("damaged.dcm")).SOPInstanceUID != complete.SOPInstanceUID


def test_the_header_lends_its_notation_to_nobody(complete):
    with pytest.raises(FactsError, match="FDI and in Universal"):
        build_dataset("complete.dcm", {"tooth": 14})
    kept = build_dataset("complete.dcm", {"notation": "universal", "invert": True})
    assert kept.PrimaryAnatomicStructureSequence == complete.PrimaryAnatomicStructureSequence


def test_retired_snomed_codes_are_read():
    tooth = pydicom.Dataset()
    tooth.update({"CodeValue": "T-54240", "CodingSchemeDesignator": "SRT", "CodeMeaning": "a premolar"})
    dataset = build_dataset(foreign(PrimaryAnatomicStructureSequence=[tooth]))
    assert (
        dataset.PrimaryAnatomicStructureSequence[0].CodeMeaning
        == "Permanent maxillary right second premolar tooth"
    )


@pytest.mark.parametrize("facts", [{"patient-id": "008"}, {"patient-name": "Other^Demo"}])
def test_another_patient_is_an_error(facts):
    with pytest.raises(FactsError, match="different patient"):
        build_dataset(foreign(), {"tooth": 46, **facts})


@pytest.mark.parametrize(
    ("values", "changes"),
    [
        (VALUES, {"PhotometricInterpretation": "MONOCHROME1", "WindowCenter": 1000, "WindowWidth": 1500}),
        (VALUES, {"RescaleSlope": 2, "RescaleIntercept": -1000, "WindowCenter": 3000, "WindowWidth": 4000}),
        (VALUES.astype("i2") - 2048, {"WindowCenter": -100, "WindowWidth": 2000}),
        (VALUES | 0x8000, {"WindowCenter": 2048, "WindowWidth": 4096}),
    ],
)
def test_it_looks_as_it_did_and_loses_no_value(values, changes):
    dataset = valid(
        build_dataset(
            foreign(sop_class=uid.ComputedRadiographyImageStorage, values=values, **changes), {"tooth": 46}
        )
    )
    inverse = "PhotometricInterpretation" in changes
    assert np.array_equal(dataset.pixel_array, 4095 - VALUES if inverse else VALUES)
    before, after = (
        np.frombuffer(call("dcmj2pnm", "+Wi", 1, name)[-VALUES.size :], "u1")
        for name in ("in.dcm", "checked.dcm")
    )
    assert np.abs(before.astype(int) - after).max() <= 1


@pytest.mark.parametrize(
    "recode",
    [
        ("dcmconv", "+tb"),
        ("dcmconv", "-F", "+ti"),
        ("dcmcjpeg", "+el"),
        ("dcmcjpls",),
        ("dcmcrle",),
        ("gdcmconv", "--j2k"),
    ],
)
def test_lossless_syntaxes(recode):
    call(*recode, foreign(), "coded.dcm")
    dataset = build_dataset("coded.dcm", {"tooth": 46})
    assert np.array_equal(dataset.pixel_array, VALUES)
    assert dataset.LossyImageCompression == "00"


@pytest.mark.parametrize(("flag", "values"), [("+eb", noise(40, 34)), ("+ee", VALUES)])
def test_lossy_jpeg_keeps_its_history(flag, values):
    call("dcmcjpeg", flag, foreign(values=values), "coded.dcm")
    call("dcmdjpeg", "coded.dcm", "decoded.dcm")
    dataset, expected = valid(build_dataset("coded.dcm", {"tooth": 46})), pydicom.dcmread("decoded.dcm")
    assert np.abs(dataset.pixel_array.astype(int) - expected.pixel_array).max() <= 2
    assert dataset.LossyImageCompression == "01"
    assert dataset.LossyImageCompressionRatio == pytest.approx(expected.LossyImageCompressionRatio, rel=0.01)


@pytest.mark.parametrize("recode", [("dcmconv",), ("dcmcrle",), ("dcmcjpeg", "+eb", "+s4", "+q", 100)])
def test_colour_capture(recode):
    values = noise(40, 34, samples=3)
    colour = {"SamplesPerPixel": 3, "PhotometricInterpretation": "RGB", "PlanarConfiguration": 0}
    call(*recode, foreign(sop_class=uid.SecondaryCaptureImageStorage, values=values, **colour), "coded.dcm")
    dataset = valid(build_dataset("coded.dcm", {"kind": "photo"}))
    assert np.abs(dataset.pixel_array.astype(int) - values).max() <= (5 if "+eb" in recode else 0)


def test_compressed_files_need_no_extra():
    call("dcmcjpeg", foreign(SOPInstanceUID="1.2.3.9", values=VALUES[::-1]), "coded.dcm")
    foreign()
    hidden = "import sys; sys.modules.update(numpy=None, pylibjpeg=None); import progeny_publish.__main__"
    done = subprocess.run(
        [sys.executable, "-c", hidden, "coded.dcm", "in.dcm", "--tooth", "46", "--dry-run"],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0
    assert "checked  coded.dcm" in done.stdout
    assert "checked  in.dcm" in done.stdout


@pytest.mark.parametrize("photometric", ["MONOCHROME2", "MONOCHROME1"])
@pytest.mark.parametrize(
    ("values", "slope", "intercept", "centre", "width"),
    [
        (VALUES, -1, 4095, 2048, 4096),
        (VALUES, -1, 0, -1000, 1500),
        (VALUES, -2.5, 9000, 3000, 4000),
        (VALUES.astype("i2") - 2048, -0.5, 100, 300, 900),
    ],
)
def test_a_negative_rescale_slope_looks_as_it_did(photometric, values, slope, intercept, centre, width):
    header = {"RescaleSlope": slope, "RescaleIntercept": intercept, "PhotometricInterpretation": photometric}
    file = foreign(values=values, WindowCenter=centre, WindowWidth=width, **header)
    image = valid(build_dataset(file, {"tooth": 46}))
    assert np.array_equal(image.pixel_array, VALUES if photometric == "MONOCHROME1" else 4095 - VALUES)
    before, after = (
        np.frombuffer(call("dcmj2pnm", "+Wi", 1, each)[-VALUES.size :], "u1").astype(int)
        for each in (file, "checked.dcm")
    )
    assert np.ptp(before) > 200
    assert abs(before - after).max() <= 1


def test_calibration_follows_the_edits():
    calibrated = foreign(PixelSpacing=["0.018", "0.027"], PixelSpacingCalibrationType="FIDUCIAL")
    dataset = valid(build_dataset(calibrated, {"tooth": 46, "rotate": 90, "scale": 0.5}))
    assert (dataset.ImagerPixelSpacing, dataset.PixelSpacing) == ([0.06, 0.04], [0.054, 0.036])
    corrected = build_dataset(calibrated, {"tooth": 46, "pixel-spacing": 0.05})
    assert (corrected.PixelSpacing, "PixelSpacingCalibrationType" in corrected) == ([0.05, 0.05], False)


def test_a_file_without_sop_class_or_patient(cli):
    foreign(SOPClassUID=None, PatientID="", PatientBirthDate="00000000")
    done = cli("in.dcm", flags(), "--output", "out")
    assert done.code == 0
    assert "DICOM header's birth-date is not valid" in done.err
    assert_valid(*Path("out").iterdir())
    assert "cannot be sent itself" in cli("in.dcm", flags(with_source=True), "--dry-run").err


def test_cut_files_are_refused():
    Path("cut.dcm").write_bytes(Path(foreign()).read_bytes()[:-100])
    with pytest.raises(PictureError, match="cut short"):
        build_dataset("cut.dcm", {"tooth": 46})


def test_a_file_without_uids_gets_a_source_like_a_picture(cli, pacs):
    done = cli(foreign(SOPInstanceUID=None), "--tooth", 46, "--with-source", "--to", pacs.to, "--json")
    source, image = (pacs.dataset(line["sop_instance_uid"]) for line in done.lines)
    assert image.SourceImageSequence[0].ReferencedSOPInstanceUID == source.SOPInstanceUID
    assert np.array_equal(source.pixel_array, VALUES)
    assert_valid(*pacs.files)


@pytest.mark.parametrize("sequence", ["VOILUTSequence", "ModalityLUTSequence"])
def test_a_descending_look_up_table_does_not_leave_a_negative(sequence):
    table = pydicom.Dataset()
    table.add_new("LUTDescriptor", "US", [4096, 0, 12])
    table.add_new("LUTData", "OW", np.arange(4095, -1, -1, dtype="<u2").tobytes())
    assert np.array_equal(
        build_dataset(foreign(**{sequence: [table]}), {"tooth": 46}).pixel_array, 4095 - VALUES
    )


def test_a_scanned_films_pixel_size_is_read():
    scan = foreign(ImagerPixelSpacing=None, NominalScannedPixelSpacing=["0.042", "0.042"])
    assert build_dataset(scan, {"tooth": 46}).ImagerPixelSpacing == [0.042, 0.042]


def test_two_pictures_under_one_uid_are_not_both_called_stored(cli, pacs, complete):
    complete.PixelData = noise(40, 34, 12, seed=1).tobytes()
    complete.save_as("twin.dcm", enforce_file_format=True)
    assert [
        line["status"] for line in cli("complete.dcm", "twin.dcm", "--output", "out", "--json").lines
    ] == ["written", "failed"]
    assert cli("complete.dcm", "--to", pacs.to).code == 0
    assert "same SOP Instance UID" in cli("twin.dcm", "--to", pacs.to, "--resume").err
    assert (cli("twin.dcm", "--to", pacs.to, "--physician", "Test^Doc").code, len(pacs.files)) == (0, 2)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("clock", "written"), [("14", "140000"), ("14:30:05", "143005"), ("99", "")])
def test_an_odd_time_keeps_its_date(clock, written):
    dataset = build_dataset(foreign(AcquisitionDate="20150404", AcquisitionTime=clock), {"tooth": 46})
    assert (dataset.ContentDate, dataset.ContentTime) == ("20150404", written)


@pytest.mark.parametrize(
    "lie",
    [
        {"Columns": 38},
        {"Rows": 33},
        {"BitsAllocated": 8, "BitsStored": 8, "HighBit": 7},
        {"PixelData": VALUES.tobytes() * 2},
        {"Columns": 39, "PixelData": (VALUES * (np.arange(34) < 20)[:, None]).astype("u2").tobytes()},
    ],
    ids=["columns", "rows", "depth", "frames", "columns above a black edge"],
)
def test_pixels_that_overflow_their_header_are_refused(complete, lie):
    complete.update(lie)
    complete.save_as("as-is.dcm", enforce_file_format=True)
    for file in (foreign(**lie), "as-is.dcm"):
        with pytest.raises(PictureError, match="wrongly stated"):
            build_dataset(file, {"tooth": "46,47"})


@pytest.mark.parametrize("padding", [b"\1\2\3\4", bytes(4096 - VALUES.nbytes)])
def test_padding_after_the_pixels_is_left_behind(complete, padding):
    complete.PixelData += padding
    complete.remove_private_tags()  # dciodvfy remarks on them
    complete.save_as("padded.dcm", enforce_file_format=True)
    assert valid(build_dataset("padded.dcm")).PixelData == VALUES.tobytes()


@pytest.mark.parametrize("kind", ["u2", "i2"])
def test_values_deeper_than_the_header_says_do_not_wrap_round(kind):
    with pytest.raises(PictureError, match="more than the 12 bits"):
        build_dataset(foreign(values=noise(40, 34, 14).astype(kind)), {"tooth": 46})


@pytest.mark.parametrize(("bit", "declared"), [(12, True), (15, False)])
def test_an_overlay_in_the_upper_bits_is_cleared_and_recorded(bit, declared):
    dataset = pydicom.dcmread(foreign(values=VALUES | (noise(40, 34, 1, seed=1).astype("u2") << bit)))
    if declared:
        dataset.add_new((0x6000, 0x0102), "US", bit)
    dataset.save_as("overlay.dcm")
    built = build_dataset("overlay.dcm", {"tooth": 46})
    assert np.array_equal(built.pixel_array, VALUES)
    assert "bits above High Bit cleared" in built.DerivationDescription


@pytest.mark.parametrize(
    "correction",
    [{"ImagerPixelSpacing": ["0.019", "0.019"]}, {"PatientOrientation": ["F", "A"]}, {"PatientSex": "F"}],
)
def test_a_correction_that_a_pacs_would_drop_is_not_called_stored(cli, pacs, complete, correction):
    complete.update(correction)
    complete.save_as("corrected.dcm", enforce_file_format=True)
    both = cli("complete.dcm", "corrected.dcm", "--output", "out", "--json")
    assert [line["status"] for line in both.lines] == ["written", "failed"]
    call("dcmcrle", "complete.dcm", "recoded.dcm")
    assert [cli(file, "--to", pacs.to).code for file in ("complete.dcm", "recoded.dcm")] == [0, 0]
    for resume in ([], ["--resume"]):
        done = cli("corrected.dcm", "--to", pacs.to, resume)
        assert (done.code, "same SOP Instance UID" in done.err) == (1, True)
    assert (cli("corrected.dcm", "--to", pacs.to, "--physician", "Test^Doc").code, len(pacs.files)) == (0, 2)


def test_no_image_names_another_picture_as_its_source(cli, pacs):
    options = ["--tooth", 46, "--to", pacs.to, "--json"]
    assert cli(foreign(), options, "--with-source").code == 0
    done = cli(foreign("twin.dcm", values=noise(40, 34, 12, seed=1)), options, "--with-source")
    assert ([line["status"] for line in done.lines], len(pacs.files)) == (["failed", "failed"], 2)


@pytest.mark.parametrize(
    ("header", "words"),
    [
        ({"PixelSpacing": ["0.018", "0.027"], "BodyPartExamined": "JAW", "Modality": "DX"}, ""),
        ({"ImageLaterality": "R", "Laterality": "L"}, "states both sides"),
        ({"ImagerPixelSpacing": None}, "of the sensor in PACS.xml is assumed"),
        ({"Modality": "PX"}, "it is a panoramic"),
        ({"BodyPartExamined": "CHEST"}, "it shows 'CHEST', not teeth"),
    ],
)
def test_a_doubtful_header_gets_a_warning(cli, header, words):
    write_config('<Sensor PixelSpacing="0.02"/>')
    done = cli(foreign(**header), "--tooth", 46, "--dry-run")
    assert (done.code, done.err.count("warning"), words in done.err) == (0, bool(words), True)


def test_two_pixel_sizes_far_apart_need_the_true_one(complete):
    complete.PixelSpacing = ["1", "1"]
    complete.save_as("placeholder.dcm", enforce_file_format=True)
    with pytest.raises(FactsError, match=r"both 0\.03 mm and 1 mm; give the true --pixel-spacing"):
        build_dataset("placeholder.dcm")
    mended = valid(build_dataset("placeholder.dcm", {"pixel-spacing": 0.03}))
    assert (mended.ImagerPixelSpacing, mended.PixelSpacing) == ([0.03, 0.03], [0.03, 0.03])


@pytest.mark.filterwarnings("ignore")
def test_an_overruled_sex_gets_a_warning(cli):
    done = cli(foreign(PatientSex="F"), "--tooth", 46, "--sex", "M", "--dry-run")
    assert "sex says 'F', and is overruled" in done.err


@pytest.mark.parametrize("syntax", ["+te", "+ti"])
@pytest.mark.parametrize(
    ("declared", "codec", "name", "identifier"),
    [
        ("", "utf-8", "Тест^Иван", "Ж-77"),
        ("", "utf-8", "Müller^Jörg", "Ł-77"),
        ("", "latin-1", "Müller^Jörg", "Ü-77"),
        ("ISO IR 144", "iso8859-5", "Тест^Иван", "Ж-77"),
        ("ISO_IR 144", "iso8859-5", "Тест^Иван", "Ж-77"),
        ("\\ISO 2022 IR 87", "iso2022-jp", "山田^太郎", "山-77"),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_a_file_that_is_passed_on_keeps_its_patient(
    cli, pacs, complete, syntax, declared, codec, name, identifier
):
    for change in (f"PatientName={name}", f"PatientID={identifier}", f"SpecificCharacterSet={declared}"):
        call("dcmodify", "-nb", syntax, "-m", os.fsdecode(change.encode(codec)), "complete.dcm")
    assert cli("complete.dcm", "--to", pacs.to).code == 0
    arrived = pacs.dataset(complete.SOPInstanceUID)
    assert (arrived.PatientName, arrived.PatientID) == (name, identifier)
    assert arrived.SpecificCharacterSet
    assert identifier.encode(codec) in pacs.file(complete.SOPInstanceUID).read_bytes()


@pytest.mark.parametrize("recode", [("dcmconv",), ("dcmcrle",), ("dcmcjpeg", "+e1")])
def test_values_at_the_top_of_their_cells(recode):
    call(*recode, foreign(values=VALUES << 4, HighBit=15), "coded.dcm")
    assert np.array_equal(build_dataset("coded.dcm", {"tooth": 46}).pixel_array, VALUES)


def test_a_codec_that_kept_only_the_stored_bits_is_not_shifted():
    call("dcmcjpls", foreign(), "coded.dcm")
    call("dcmodify", "-nb", "-m", "HighBit=15", "coded.dcm")
    assert np.array_equal(build_dataset("coded.dcm", {"tooth": 46}).pixel_array, VALUES)


def test_a_codestream_that_is_shallower_than_its_header_is_not_shifted():
    values = noise(40, 34).astype("u2") << 4
    call("gdcmconv", "--j2k", foreign(values=values), "coded.dcm")
    call("dcmodify", "-nb", "-m", "BitsStored=16", "-m", "HighBit=15", "coded.dcm")
    assert np.array_equal(build_dataset("coded.dcm", {"tooth": 46}).pixel_array, values)
