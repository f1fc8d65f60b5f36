"""HEIC and AVIF are read as viewers show them, and cameras' raw files are refused."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms

from progeny_publish import PictureError

from support.exiftool import exiftool
from support.pictures import flags, noise, picture, write_png
from support.programs import call, complaints

PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
LOSSLESS_HEIC = ("-L", "-p", "chroma=444")


def encode(source, suffix, *options, lossless=False):
    file = Path(f"a.{suffix}")
    if suffix == "heic":
        call("heif-enc", *(LOSSLESS_HEIC if lossless else ()), *options, source, "-o", file)
    else:
        call(
            "avifenc", "--speed", 9, *(["--lossless"] if lossless else ["--min", 20]), *options, source, file
        )
    return file


@pytest.mark.parametrize(("suffix", "samples"), [("heic", 1), ("avif", 1), ("avif", 3)])
@pytest.mark.parametrize("size", [(64, 80), (67, 35), (300, 200)])
def test_a_lossless_file_is_exact_and_says_so(build, suffix, samples, size):
    values = noise(*size, samples=samples)
    dataset = build(encode(write_png("a.png", values), suffix, lossless=True), kind="photo")
    assert np.array_equal(dataset.pixel_array, np.dstack([values] * (3 // samples)))
    assert dataset.LossyImageCompression == "00"


def test_colour_that_was_rounded_before_lossless_coding_is_lossy(build):
    values = noise(64, 80, samples=3)
    dataset = build(encode(write_png("a.png", values), "heic", lossless=True), kind="photo")
    assert np.abs(dataset.pixel_array.astype(int) - values).max() == 1
    assert dataset.LossyImageCompression == "01"


@pytest.mark.parametrize("samples", [1, 3])
@pytest.mark.parametrize(
    ("suffix", "options", "method"),
    [
        ("heic", [], "ISO_23008_2"),
        ("heic", ["-p", "chroma=444", "-q", 90], "ISO_23008_2"),
        ("avif", [], None),
        ("avif", ["--cicp", "1/13/0"], None),
        ("avif", ["--yuv", "400"], None),
        ("avif", ["--grid", "2x2"], None),
    ],
)
def test_a_lossy_file_has_its_real_ratio(build, suffix, options, method, samples):
    file = encode(write_png("a.png", noise(256, 192, samples=samples)), suffix, *options)
    dataset = build(file, kind="photo")
    assert (dataset.LossyImageCompression, dataset.get("LossyImageCompressionMethod")) == ("01", method)
    ratios = [pytest.approx(256 * 192 * stored / file.stat().st_size, rel=0.06) for stored in (1, 3)]
    assert dataset.LossyImageCompressionRatio in ratios
    dataset.save_as("a.dcm", enforce_file_format=True)
    # PS3.3 C.7.6.1.1.5.1 defines the term for HEVC, but some releases of dciodvfy do not know it.
    assert [line for line in complaints("dciodvfy", "a.dcm") if "term <ISO_23008_2>" not in line] == []


def with_turns(file, angle, axis=None):
    """heif-enc writes no rotation or mirror, so two properties that a picture can do without become those."""
    data = file.read_bytes().replace(b"colrp", b"irot" + bytes([angle]))
    file.write_bytes(data if axis is None else data.replace(b"pixi\0", b"imir" + bytes([axis])))
    return file


@pytest.mark.parametrize("suffix", ["heic", "avif"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_orientation_is_applied_once_and_the_date_is_read(cli, build, suffix, orientation):
    """As on a phone, the container and the EXIF data both state the orientation."""
    stored = noise(3, 2, samples=3).repeat(32, 0).repeat(32, 1)
    Image.fromarray(stored).save("a.jpg", quality=100, subsampling=0, icc_profile=PROFILE)
    exiftool(f"-Orientation#={orientation}", "-DateTimeOriginal=2019:05:06 07:08:09", "a.jpg")
    call("convert", "a.jpg", "-auto-orient", "shown.png")
    turns = {2: (0, 1), 3: (2,), 4: (0, 0), 5: (1, 0), 6: (3,), 7: (3, 0), 8: (1,)}.get(orientation, (0,))
    options = [word for pair in zip(("--irot", "--imir"), turns, strict=False) for word in pair]
    if suffix == "heic":
        file = with_turns(encode("a.jpg", suffix, "-q", 90), *turns)
    else:
        file = encode("a.jpg", suffix, *options, lossless=True)

    def colours(values):
        return np.asarray(values)[16::32, 16::32].astype(int)

    dataset = build(file, kind="photo", taken=None)
    assert colours(dataset.pixel_array) == pytest.approx(
        colours(Image.open("shown.png").convert("RGB")), abs=8
    )
    assert (dataset.AcquisitionDate, dataset.AcquisitionTime) == ("20190506", "070809")
    unturned = build(file, kind="photo", ignore_exif_orientation=True)
    assert colours(unturned.pixel_array) == pytest.approx(colours(stored), abs=8)
    assert "warning" not in cli(file, "--patient-id", 1, "--kind", "photo", "--dry-run").err


@pytest.mark.parametrize("angle", [1, 2, 3])
def test_a_heic_that_is_turned_at_an_odd_edge_has_true_colours_on_its_border(build, angle):
    y, x = np.mgrid[:81, :67]
    values = np.dstack([3 * x, 3 * y, x + y]).astype("u1")
    Image.fromarray(values).save("a.jpg", quality=100, subsampling=0, icc_profile=PROFILE)
    dataset = build(with_turns(encode("a.jpg", "heic", "-q", 90), angle), kind="photo")
    assert np.abs(dataset.pixel_array.astype(int) - np.rot90(values, angle)).max() <= 12


def test_an_exif_orientation_that_the_container_contradicts_gets_a_warning(cli, build):
    file = encode(write_png("a.png", noise(64, 80, samples=3)), "heic")
    exiftool("-EXIF:Orientation#=6", file)
    assert build(file, kind="photo").pixel_array.shape == (80, 64, 3)
    assert "--rotate" in cli(file, flags(), "--dry-run").err


@pytest.mark.parametrize("bits", [10, 12])
def test_deep_grey_heic_keeps_its_bits(build, bits):
    values = noise(64, 80, bits)
    dataset = build(encode(write_png("a.png", values << 16 - bits), "heic", "-L", "-b", bits))
    assert np.array_equal(dataset.pixel_array, values)
    assert (dataset.BitsStored, dataset.LossyImageCompression) == (bits, "00")


@pytest.mark.parametrize(("suffix", "option"), [("heic", "-b"), ("avif", "--depth")])
def test_a_deep_photo_is_scaled_to_8_bits_and_says_so(build, suffix, option):
    values = noise(64, 80, 16, 3)
    dataset = build(encode(write_png("a.png", values), suffix, option, 10, lossless=True), kind="photo")
    assert np.abs(dataset.pixel_array - values / 257).max() <= 1
    assert "8 bits" in dataset.DerivationDescription


def test_a_deep_avif_gets_a_warning(cli):
    file = encode(write_png("a.png", noise(64, 80, 16)), "avif", "--depth", 12, "--yuv", "400")
    assert "warning: only 8 of its 12 bits" in cli(file, flags(), "--dry-run").err


def test_an_avif_is_cropped_as_it_asks(build):
    values = noise(64, 80, samples=3)
    file = encode(write_png("a.png", values), "avif", "--crop", "4,10,30,20", lossless=True)
    assert np.array_equal(build(file, kind="photo").pixel_array, values[10:30, 4:34])


def test_a_thumbnail_is_passed_over_and_a_second_picture_is_reported(cli, build):
    file = encode(write_png("a.png", noise(128, 160, samples=3)), "heic", "--thumb", 64)
    assert build(file).pixel_array.shape == (160, 128)
    assert "holds" not in cli(file, flags(), "--dry-run").err
    assert "holds 2 pictures" in cli(encode("a.png", "heic", "a.png"), flags(), "--dry-run").err


@pytest.mark.parametrize("suffix", ["heic", "avif"])
def test_the_profile_is_kept_and_a_cut_file_is_refused(build, suffix):
    Image.fromarray(noise(64, 80, samples=3)).save("a.png", icc_profile=PROFILE)
    file = encode("a.png", suffix)
    assert build(file, kind="photo").ICCProfile.startswith(PROFILE)
    file.write_bytes(file.read_bytes()[:-100])
    with pytest.raises(PictureError, match="cut short"):
        build(file)


def test_a_heic_whose_metadata_has_a_broken_name_does_not_crash_the_decoder(build):
    file = encode(write_png("a.png", noise(64, 80, samples=3)), "heic")
    expected = build(file).pixel_array
    exiftool("-XMP:Title=x", file)
    file.write_bytes(file.read_bytes().replace(b"application/rdf", b"\xffpplication/rdf"))
    assert np.array_equal(build(file).pixel_array, expected)


def write_raw(name, make, photometric=32803, tags=(), thumbnail=1):
    with tifffile.TiffWriter(name) as tiff:
        extra = [(271, "s", 0, make), *tags]
        tiff.write(noise(samples=3), subfiletype=thumbnail, subifds=1, extratags=extra)
        tiff.write(noise(60, 40, 16))
    with tifffile.TiffFile(name, mode="r+b") as tiff:
        tiff.pages[0].pages[0].tags["PhotometricInterpretation"].overwrite(photometric)


@pytest.mark.parametrize("thumbnail", [0, 1])
@pytest.mark.parametrize(
    ("name", "make", "photometric", "tags"),
    [
        ("NEF", "NIKON CORPORATION", 32803, []),
        ("ARW", "SONY", 32803, []),
        ("DNG", "Apple", 34892, [(50706, "B", 4, (1, 4, 0, 0))]),
    ],
)
def test_a_raw_tiff_is_refused_under_any_name(build, name, make, photometric, tags, thumbnail):
    write_raw("a.tif", make, photometric, tags, thumbnail)
    with pytest.raises(PictureError, match=rf"raw file \({name}\).*JPEG or TIFF"):
        build("a.tif")


def test_a_thumbnail_is_never_published_for_the_picture_beneath_it(build):
    write_raw("a.tif", "Other", photometric=1)
    with pytest.raises(PictureError, match="only a thumbnail"):
        build("a.tif")


def test_a_tiff_that_was_developed_from_a_raw_file_is_read(build):
    tifffile.imwrite("a.tif", noise(), extratags=[(271, "s", 0, "NIKON"), (50706, "B", 4, (1, 4, 0, 0))])
    assert np.array_equal(build("a.tif").pixel_array, noise())


@pytest.mark.parametrize(
    ("name", "start"),
    [
        ("CR2", b"II*\0\x10\0\0\0CR\2\0"),
        ("CR3", b"\0\0\0\x18ftypcrx \0\0\0\1crx isom"),
        ("CRW", b"II\x1a\0\0\0HEAPCCDR"),
        ("ORF", b"IIRO\x08\0\0\0"),
        ("RAF", b"FUJIFILMCCD-RAW 0201"),
        ("RW2", b"IIU\0\x18\0\0\0"),
        ("X3F", b"FOVb\0\0\4\0"),
    ],
)
def test_raw_files_in_a_folder_fail_by_name(cli, name, start):
    picture("in/a.png")
    Path("in/b").write_bytes(start + bytes(200))
    tifffile.imwrite("in/c.PEF", noise())
    done = cli("in", flags(), "--output", "out", "--json")
    assert sorted(line["status"] for line in done.lines) == ["failed", "failed", "written"]
    assert f"raw file ({name})" in done.err
    assert "raw file (PEF)" in done.err
