"""Broken metadata gets a warning and never costs the pixels, and a PNG's EXIF counts wherever it stands."""

import struct
import zlib
from io import BytesIO
from pathlib import Path

import numpy as np
import png
import pytest
import tifffile
from PIL import Image, ImageCms

from support.exiftool import exiftool
from support.pictures import flags, noise, write_png
from support.programs import call

VALUES = noise(64, 80, samples=3)
PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
PHOTO = ["--patient-id", "1", "--kind", "photo", "--dry-run"]


def exif_block():
    exif = Image.Exif()
    exif[270], exif[274] = "a description", 6
    exif.get_ifd(0x8769)[36867] = "2019:05:06 07:08:09"
    return exif.tobytes()[6:]


@pytest.fixture
def survives(cli, build):
    def check(file, expected, piece):
        dataset = build(file, kind="photo")
        assert np.array_equal(dataset.pixel_array, expected)
        assert f"warning: its {piece} is damaged" in cli(file, PHOTO).err
        return dataset

    return check


def save(suffix, **metadata):
    file = Path(f"a.{suffix}")
    Image.fromarray(VALUES).save("a.png" if suffix == "heic" else file, **metadata)
    if suffix == "heic":
        call("heif-enc", "a.png", "-o", file)
    return file


@pytest.mark.parametrize("suffix", ["jpg", "png", "webp", "avif", "heic"])
@pytest.mark.parametrize("damage", [b"XX\0*\0\0\0\x08", b"MM\0*\x7f\0\0\0", b"MM\0*\0\0\0\x08\xff\xff"])
def test_broken_exif(build, survives, suffix, damage):
    exif = Image.Exif()
    exif[270] = "a description"
    file = save(suffix, exif=exif)
    expected = build(file, kind="photo").pixel_array
    data = file.read_bytes()
    start = data.index(b"MM\0*")
    file.write_bytes(data[:start] + damage + data[start + len(damage) :])
    survives(file, expected, "EXIF data")


def test_one_broken_tag_does_not_cost_the_orientation_or_the_date(build, survives):
    block = exif_block()
    file = save("png", exif=block[:18] + b"\x7f\0\0\0" + block[22:])
    survives(file, np.rot90(VALUES, -1), "EXIF data")
    assert build(file, taken=None).AcquisitionDate == "20190506"


@pytest.mark.parametrize("suffix", ["jpg", "png", "webp", "avif", "tif", "heic"])
@pytest.mark.parametrize(
    "profile", [b"\0\1" + PROFILE[2:], PROFILE.replace(b"acsp", b"junk")], ids=["cut", "junk"]
)
def test_a_broken_profile_is_not_published(build, survives, suffix, profile):
    if suffix == "heic":  # The encoder would drop a broken profile, so it is broken afterwards.
        file = save(suffix, icc_profile=PROFILE)
        expected = build(file, kind="photo").pixel_array
        file.write_bytes(file.read_bytes().replace(PROFILE, profile))
    else:
        expected = build(save(suffix), kind="photo").pixel_array
        file = save(suffix, icc_profile=profile)
    assert profile not in survives(file, expected, "colour profile").get("ICCProfile", b"")


@pytest.mark.parametrize("suffix", ["jpg", "webp", "avif"])
def test_broken_xmp(build, survives, suffix):
    expected = build(save(suffix), kind="photo").pixel_array
    survives(save(suffix, xmp=b"<x:xmpmeta><\xff"), expected, "XMP data")


@pytest.mark.parametrize("suffix", ["jpg", "png", "webp", "avif", "tif", "heic"])
def test_sound_metadata_gets_no_warning(cli, suffix):
    file = save(suffix, icc_profile=PROFILE)
    exiftool("-XMP:Title=é", "-DateTimeOriginal=2019:05:06 07:08:09", "-Comment=x", file)
    assert "warning" not in cli(file, PHOTO).err


def chunk(name, content):
    return struct.pack(">I4s", len(content), name) + content + zlib.crc32(name + content).to_bytes(4)


@pytest.mark.parametrize("place", [33, -12], ids=["before", "after"])
@pytest.mark.parametrize(
    ("broken", "piece"),
    [
        (chunk(b"tEXt", b"Comment\0text")[:-1] + b"?", "text"),
        (b"\0\0\0\5" + chunk(b"tEXt", b"Comment\0text")[4:], "text"),
        (b"\x7f" + chunk(b"tEXt", b"Comment\0text")[1:], "text"),
        (chunk(b"zTXt", b"Comment\0\7junk"), "text"),
        (chunk(b"iTXt", b"Comment\0\1\0\0\0junk"), "text"),
        (chunk(b"iTXt", b"XML:com.adobe.xmp\0\0\0\0\0<x"), "XMP data"),
        (chunk(b"iCCP", b"name\0\0junk"), "colour profile"),
        (chunk(b"pHYs", b"\0\0"), "resolution"),
        (chunk(b"gAMA", b""), "metadata"),
        (chunk(b"tRNS", b"\0"), "metadata"),
    ],
)
def test_broken_png_chunks(survives, broken, piece, place):
    data = save("png").read_bytes()
    Path("a.png").write_bytes(data[:place] + broken + data[place:])
    survives("a.png", VALUES, piece)


@pytest.mark.parametrize("chunk_bytes", [7, 1000, 5000, 10**6])
@pytest.mark.parametrize("as_text", [False, True])
def test_exif_after_the_pixels_of_a_png(build, chunk_bytes, as_text):
    header, *parts, _ = png.Reader(filename=write_png("a.png", VALUES)).chunks()
    pixels, block = b"".join(content for _, content in parts), exif_block()
    parts = [(b"IDAT", pixels[start : start + chunk_bytes]) for start in range(0, len(pixels), chunk_bytes)]
    text = b"Raw profile type exif\0\nexif\n%8d\n%s\n" % (len(block), block.hex().encode())
    with Path("a.png").open("wb") as stream:
        png.write_chunks(
            stream, [header, *parts, (b"tEXt", text) if as_text else (b"eXIf", block), (b"IEND", b"")]
        )
    assert exiftool("-s3", "-Orientation#", "a.png").strip() == b"6"
    dataset = build("a.png", kind="photo", taken=None)
    assert np.array_equal(dataset.pixel_array, np.rot90(VALUES, -1))
    assert dataset.AcquisitionDate == "20190506"


def segment(marker, content, error=0):
    return bytes([0xFF, marker]) + (len(content) + 2 + error).to_bytes(2) + content


@pytest.mark.parametrize(
    ("broken", "piece"),
    [
        (segment(0xE0, b"JFIF\0"), "metadata"),
        (segment(0xE2, b"ICC_PROFILE\0"), "metadata"),
        (segment(0xE2, b"ICC_PROFILE\0\1\2" + PROFILE[:200]), "colour profile"),
        (segment(0xED, b"Photoshop 3.0\x008BIM\4\4"), "metadata"),
        (segment(0xFE, b"a comment", 30), "metadata"),
    ],
)
def test_broken_jpeg_segments_do_not_cost_the_orientation(build, survives, broken, piece):
    file = save("jpg", exif=b"Exif\0\0" + exif_block())
    expected, data = build(file, kind="photo").pixel_array, file.read_bytes()
    file.write_bytes(data.replace(b"\xff\xdb", broken + b"\xff\xdb", 1))
    survives(file, expected, piece)


@pytest.mark.parametrize("error", [-660, -300, -1, 1, 40, 30000])
def test_an_exif_segment_of_the_wrong_length_never_gives_the_thumbnail(cli, build, survives, error):
    file, thumbnail = save("jpg"), BytesIO()
    expected, data = np.rot90(build(file, kind="photo").pixel_array, -1), file.read_bytes()
    Image.new("RGB", (8, 8)).save(thumbnail, "JPEG")
    exif = segment(0xE1, b"Exif\0\0" + exif_block() + bytes(50) + thumbnail.getvalue(), error)
    file.write_bytes(data[:2] + exif + data[2:])
    survives(file, expected, "EXIF data")
    file.write_bytes(data[:2] + exif)
    assert cli(file, PHOTO).code == 1


@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize(
    ("tag", "field", "value", "piece"),
    [
        (270, 8, b"\0\0\0\x7f", "EXIF data"),
        (270, 4, b"\0\0\0\x7f", "EXIF data"),
        (270, 0, struct.pack("<HHII", 34665, 4, 1, 10**6), "EXIF data"),
        (270, 0, struct.pack("<HHII", 274, 2, 2, 65), "EXIF data"),
        (270, 0, struct.pack("<HHII", 700, 3, 1, 65), "XMP data"),
        (270, 0, struct.pack("<HHII", 34675, 2, 2, 65), "colour profile"),
        (282, 2, b"\2\0", "resolution"),
    ],
)
def test_broken_tiff_tags(survives, tag, field, value, piece, compression):
    tifffile.imwrite("a.tif", VALUES, compression=compression)
    with tifffile.TiffFile("a.tif") as tiff:
        position = tiff.pages[0].tags[tag].offset + field
    with Path("a.tif").open("r+b") as stream:
        stream.seek(position)
        stream.write(value)
    survives("a.tif", VALUES, piece)


def test_a_resolution_that_is_no_number_is_not_a_pixel_size(cli):
    tifffile.imwrite("a.tif", noise(), resolution=(1270, 1270))
    data = Path("a.tif").read_bytes()
    Path("a.tif").write_bytes(data.replace(struct.pack("<II", 1270, 1), struct.pack("<II", 1270, 0)))
    assert "its resolution is damaged" in cli("a.tif", flags(), "--dry-run").err
    assert cli("a.tif", flags(pixel_spacing="file"), "--dry-run").code == 2


def test_a_webp_whose_last_metadata_has_the_wrong_length(survives):
    file = save("webp", lossless=True, xmp=b"<x/>")
    file.write_bytes(file.read_bytes().replace(b"XMP \4\0", b"XMP \4\1"))
    survives(file, VALUES, "XMP data")
