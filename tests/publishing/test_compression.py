"""`<Server Compression="keep">`."""

import random
from io import BytesIO
from pathlib import Path

import numpy as np
import pydicom
import pytest
from PIL import Image, ImageCms
from pydicom import uid
from pydicom.encaps import generate_frames

from progeny_publish import build_dataset, publish

from support import servers
from support.archives import store, use
from support.pictures import FACTS, noise, picture, write_png
from support.programs import assert_valid, call
from support.settings import server, write_config

KEEP = 'Compression="keep"'
WHO = {"patient-id": "T1", "taken": "2015-04-03 10:30"}
PHOTO = ["--patient-id", "T1", "--taken", "2015-04-03 10:30", "--kind", "photo", "--json"]
SRGB = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


@pytest.fixture
def pacs(tmp_path):
    """Accepts every transfer syntax, and keeps the bytes that arrive."""
    with servers.storescp(tmp_path / "received", "+xa", "+B") as running:
        write_config(server(running.port, KEEP))
        yield running


def photo(name="a.jpg", values=None, orientation=1, **settings):
    exif = Image.Exif()
    exif.update({0x010F: "Secret maker", 0x0112: orientation})
    image = Image.fromarray(noise(40, 30, samples=3) if values is None else values)
    image.save(name, exif=exif, **{"format": "JPEG", "comment": "Secret comment", **settings})
    return name


def stream_of(dataset):
    (frame,) = generate_frames(dataset.PixelData, number_of_frames=1)
    return frame


def but_for_pixels(dataset):
    skipped = ("PixelData", "PhotometricInterpretation", "OriginalAttributesSequence")
    return {element.tag: str(element.value) for element in dataset if element.keyword not in skipped}


def test_a_photo_goes_as_its_own_stream_without_its_metadata(cli, pacs):
    second = Image.new("RGB", (8, 8))
    photo(format="MPO", save_all=True, append_images=[second], icc_profile=SRGB, xmp=b"Secret place")
    done = cli("a.jpg", PHOTO)
    arrived = pacs.dataset(done.line["sop_instance_uid"])
    assert_valid(*pacs.files)
    assert arrived.file_meta.TransferSyntaxUID == uid.JPEGBaseline8Bit
    assert (arrived.PhotometricInterpretation, arrived.ICCProfile[: len(SRGB)]) == ("YBR_FULL_422", SRGB)
    assert b"Secret" not in pacs.files[0].read_bytes()
    stream = stream_of(arrived).rstrip(b"\0")
    assert (stream.count(b"\xff\xd8"), stream[-2:]) == (1, b"\xff\xd9")
    assert stream[stream.index(b"\xff\xda") :] in Path("a.jpg").read_bytes()
    call("dcmdjpeg", pacs.files[0], "plain.dcm")
    assert np.abs(pydicom.dcmread("plain.dcm").pixel_array - np.array(Image.open("a.jpg"), int)).max() <= 3


def test_either_form_is_the_same_object(pacs):
    chance = random.Random(1)
    for seed in range(16):
        width, height = chance.randint(1, 150), chance.randint(1, 150)
        colour = noise(width, height, samples=3, seed=seed)
        values = [colour, colour[..., 0], colour[..., [0, 0, 0]], colour][seed % 4].copy()
        if seed % 4 == 3:  # Only the last row has colour.
            values[:-1] = values[:-1, :, :1]
        settings = {"subsampling": chance.choice([1, 2]), "restart_marker_rows": chance.randint(0, 2)}
        facts = WHO | {"kind": ["photo", "capture"][seed // 4 % 2]}
        (outcome,) = publish(photo(values=values, **settings), facts)
        arrived, plain = pacs.dataset(outcome.sop_instance_uid), build_dataset("a.jpg", facts)
        assert but_for_pixels(arrived) == but_for_pixels(plain)
        is_kept = Image.open("a.jpg").layers == plain.SamplesPerPixel
        assert arrived.file_meta.TransferSyntaxUID.is_compressed == is_kept
        pixels = Image.open(BytesIO(stream_of(arrived))) if is_kept else arrived.pixel_array
        assert np.array_equal(pixels, plain.pixel_array)
    assert_valid(*pacs.files)


@pytest.mark.parametrize(
    ("settings", "facts"),
    [
        ({"progressive": True}, {}),
        ({"subsampling": 0}, {}),
        ({"subsampling": 0, "keep_rgb": True}, {}),
        ({"orientation": 6}, {}),
        ({}, {"flip": "horizontal"}),
        ({}, {"crop": "1,1,9,9"}),
        ({"values": noise()}, FACTS | {"kind": "xray"}),
    ],
)
def test_any_other_picture_goes_decoded(pacs, settings, facts):
    facts = WHO | {"kind": "photo"} | facts
    (outcome,) = publish(photo(**settings), facts)
    arrived = pacs.dataset(outcome.sop_instance_uid)
    assert arrived.file_meta.TransferSyntaxUID == uid.ExplicitVRLittleEndian
    assert np.array_equal(arrived.pixel_array, build_dataset("a.jpg", facts).pixel_array)


def test_a_stream_that_was_cut_short_is_not_kept(cli, pacs):
    data = Path(photo(values=noise(64, 64, samples=3))).read_bytes()
    Path("a.jpg").write_bytes(data[: len(data) // 2] + b"\xff\xd9")
    done = cli("a.jpg", PHOTO)
    assert "cut short" in str(done.line["notes"])
    assert not pydicom.dcmread(pacs.files[0]).file_meta.TransferSyntaxUID.is_compressed


@pytest.mark.parametrize(("accepts", "setting"), [("+xa", ""), ("+x=", KEEP), ("+xi", KEEP)])
def test_it_needs_both_the_setting_and_the_pacs(cli, tmp_path, accepts, setting):
    with servers.storescp(tmp_path / "received", accepts) as running:
        write_config(server(running.port, f'{setting} CharacterSet="ISO_IR 100"'))
        done = cli(photo(), PHOTO)
        assert ("JPEG Baseline is refused" in cli("check").out) == bool(setting)
    arrived = running.dataset(done.line["sop_instance_uid"])
    assert arrived.PhotometricInterpretation == "RGB"
    assert arrived.PixelData == Image.open("a.jpg").tobytes()


def test_two_patients_photos_stay_compressed_after_the_guard_has_decoded_them(cli, pacs):
    Path("in").mkdir()
    for seed in (1, 2):
        photo(f"in/{seed}.jpg", noise(40, 30, samples=3, seed=seed))
    assert cli("in", "--pattern", "{patient-id}.jpg", "--everything", "--taken", "2015-04-03").code == 0
    assert [pydicom.dcmread(file).file_meta.TransferSyntaxUID for file in pacs.files] == [
        uid.JPEGBaseline8Bit
    ] * 2


def compressed_x_ray(*command, bits=12):
    source = write_png("x.png", noise(40, 34, bits)) if bits > 8 else picture("x.png")
    build_dataset(source, FACTS).save_as("plain.dcm", enforce_file_format=True)
    call(*command, "plain.dcm", "x.dcm")
    return pydicom.dcmread("x.dcm")


@pytest.mark.parametrize(
    "command",
    [["dcmcjpeg"], ["dcmcjpeg", "+ee"], ["dcmcjpls"], ["dcmcrle"], ["gdcmconv", "--j2k"], ["dcmconv", "+td"]],
)
@pytest.mark.parametrize("more", [[], ["--patient-id", "T2", "--former-id", "T1"]])
def test_a_dicom_file_that_goes_as_it_is_stays_compressed(cli, pacs, command, more):
    original = compressed_x_ray(*command)
    sent, written = cli("x.dcm", more, "--json"), cli("x.dcm", more, "--output", "out", "--json")
    assert sent.line["sop_instance_uid"] == written.line["sop_instance_uid"]
    arrived, plain = pydicom.dcmread(pacs.files[0]), pydicom.dcmread(next(Path("out").iterdir()))
    assert arrived.file_meta.TransferSyntaxUID == original.file_meta.TransferSyntaxUID
    assert plain.file_meta.TransferSyntaxUID == uid.ExplicitVRLittleEndian
    assert but_for_pixels(arrived) == but_for_pixels(plain)
    content = stream_of if original.file_meta.TransferSyntaxUID.is_compressed else lambda each: each.PixelData
    assert content(arrived) == content(original)


def test_a_dicom_file_that_misnames_its_compression_goes_decoded(cli, pacs):
    dataset = compressed_x_ray("dcmcjpls")
    dataset.file_meta.TransferSyntaxUID = uid.JPEGLosslessSV1
    dataset.save_as("x.dcm")
    assert cli("x.dcm").code == 0
    assert pydicom.dcmread(pacs.files[0]).PixelData == pydicom.dcmread("plain.dcm").PixelData


@pytest.mark.parametrize(
    "archive", [["queryable_orthanc"], ["dcmqrscp", "+xy", "-xy"]], ids=lambda each: each[0]
)
@pytest.mark.parametrize(("first", "later"), [(KEEP, ""), ("", KEEP)])
def test_resuming_and_verifying_work_whichever_way_it_went(cli, tmp_path, archive, first, later):
    compressed_x_ray("dcmcjpeg", "+eb", bits=8)
    commands = [[photo(), *PHOTO], ["x.dcm", "--json"]]
    with getattr(servers, archive[0])(tmp_path / "archive", *archive[1:]) as running:
        use(running, first)
        assert [cli(command).line["status"] for command in commands] == ["stored"] * 2
        use(running, later)
        for option, status in (
            ("--resume", "skipped"),
            ("--verify", "verified"),
            ("--verify-pixels", "verified"),
        ):
            lines = [cli(command, option).line for command in commands]
            assert [line["status"] for line in lines] == [status] * 2, lines


def test_a_pacs_may_decompress_what_it_gets(cli, tmp_path):
    with servers.queryable_orthanc(
        tmp_path / "archive", IngestTranscoding=uid.ExplicitVRLittleEndian
    ) as orthanc:
        use(orthanc, KEEP)
        assert cli(photo(), PHOTO).line["status"] == "stored"
        assert cli("a.jpg", PHOTO, "--verify-pixels").line["status"] == "verified"


def test_verifying_notices_another_stream(cli, pacs, tmp_path):
    wanted = cli(photo(), PHOTO).line["sop_instance_uid"]
    other = pacs.dataset(
        cli(photo("b.jpg", noise(40, 30, samples=3, seed=1)), PHOTO).line["sop_instance_uid"]
    )
    other.SOPInstanceUID = wanted
    other.save_as("other.dcm", enforce_file_format=True)
    with servers.queryable_orthanc(tmp_path / "archive") as orthanc:
        use(orthanc, KEEP)
        store(orthanc, "other.dcm", "-xy")
        assert cli("a.jpg", PHOTO, "--verify-pixels").line["status"] == "different"


def test_init_writes_the_setting_and_a_wrong_value_is_named(cli, pacs):
    done = cli("init", "--config", "new.xml", "--to", pacs.to, "--compression", "yes")
    assert (KEEP in Path("new.xml").read_text(), "accepted as JPEG" in done.out) == (True, True)
    write_config(server(pacs.port, 'Compression="jpeg"'))
    done = cli(photo(), PHOTO)
    assert (done.code, "keep, none" in done.err) == (2, True)
