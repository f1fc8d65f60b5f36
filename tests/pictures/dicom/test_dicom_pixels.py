"""Pixel Data as devices write it: compressed, damaged, contradicted, raw or behind a table."""

import random
import struct
import subprocess
import sys
from contextlib import suppress
from io import BytesIO
from pathlib import Path

import numpy as np
import openjpeg
import pydicom
import pytest
from PIL import Image
from pydicom import uid
from pydicom.encaps import encapsulate, encapsulate_extended, get_frame

from progeny_publish import PictureError, build_dataset
from progeny_publish.objects.files import as_it_is, encoded
from progeny_publish.pictures.codecs import decoder_process
from progeny_publish.pictures.codecs.headers import codestream_of, read_stream_header, whole_codestream
from progeny_publish.pictures.codecs.streams import decode_rle
from progeny_publish.pictures.dicom.compression import stored_size
from progeny_publish.pictures.formats import jpeg2000
from progeny_publish.pictures.formats.dicom import decode

from support.dicom import VALUES, foreign, item, valid
from support.pictures import noise, write_png
from support.programs import call, complaints

pytestmark = pytest.mark.filterwarnings("ignore")

CAPTURE = uid.SecondaryCaptureImageStorage
RAW = uid.DigitalIntraOralXRayImageStorageForProcessing
TOOTH = {"tooth": 46}
COLOUR = {"SamplesPerPixel": 3, "PhotometricInterpretation": "RGB", "PlanarConfiguration": 0}
IVORY = np.full((34, 40, 3), (235, 225, 200), "u1")
CODERS = {
    "lossless": ("dcmcjpeg", "+e1"),
    "12-bit": ("dcmcjpeg", "+ee"),
    "baseline": ("dcmcjpeg", "+eb"),
    "JPEG-LS": ("dcmcjpls",),
    "JPEG 2000": ("gdcmconv", "--j2k"),
    "RLE": ("dcmcrle",),
}
SHIPPED = Path(pydicom.__file__).parent / "data" / "test_files"


def pixels(file):
    raster = decode(Path(file).read_bytes(), 0)
    return np.dstack([np.array(band) for band in raster.bands]).squeeze().astype(int)


def stream_of(file):
    return get_frame(pydicom.dcmread(file).PixelData, 0, number_of_frames=1)


def coded(coder, file=None):
    call(*CODERS[coder], file or foreign(), "coded.dcm")
    return "coded.dcm"


def holding(stream, file, syntax=None, fragments=1, **changes):
    dataset = pydicom.dcmread(file)
    dataset.update(changes)
    dataset.add_new("PixelData", "OB", encapsulate([stream], fragments_per_frame=fragments))
    dataset.file_meta.TransferSyntaxUID = syntax or dataset.file_meta.TransferSyntaxUID
    dataset.save_as("held.dcm")
    return "held.dcm"


def jpeg(values, **options):
    buffer = BytesIO()
    Image.fromarray(values).save(buffer, "JPEG", quality=95, **options)
    return buffer.getvalue()


def rendered(file, *options):
    call("dcmj2pnm", *options, file, "shown.pnm")
    return np.array(Image.open("shown.pnm")).astype(int)


@pytest.fixture
def complete(build):
    build(write_png("a.png", noise(40, 34)), tooth="46").save_as("complete.dcm", enforce_file_format=True)
    return "complete.dcm"


@pytest.mark.parametrize("coder", CODERS)
@pytest.mark.parametrize("damage", ["cut", "cut and closed", "zeroed"])
def test_a_stream_that_lacks_its_end_is_refused_quietly(coder, damage, capfd):
    stream = stream_of(coded(coder))
    start = stream[: len(stream) * 3 // 4]
    damaged = {
        "cut": start,
        "cut and closed": start + b"\xff\xd9",
        "zeroed": start.ljust(4 * len(stream), b"\0") + b"\xff\xd9",
    }
    with pytest.raises(PictureError, match="damaged"):
        build_dataset(holding(damaged[damage], "coded.dcm"), TOOTH)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("coder", ["lossless", "JPEG-LS", "JPEG 2000"])
def test_a_whole_stream_is_read_in_fragments_and_without_its_end_marker(coder):
    stream = stream_of(coded(coder))
    held = holding(stream[: stream.rindex(b"\xff\xd9")], "coded.dcm", fragments=3)
    assert np.array_equal(build_dataset(held, TOOTH).pixel_array, VALUES)


@pytest.mark.parametrize("coder", ["lossless", "JPEG-LS"])
def test_zeros_before_the_end_marker_are_no_damage(coder):
    stream = stream_of(coded(coder))
    padded = stream[: stream.rindex(b"\xff\xd9")].rstrip(b"\xff") + bytes(40) + b"\xff\xd9"
    assert np.array_equal(pixels(holding(padded, "coded.dcm")), VALUES)


def test_unused_bytes_get_a_warning_in_a_file_that_goes_as_it_is(cli, complete):
    stream = jpeg(noise(40, 34))[:-2] + b"unused bytes, unused bytes\xff\xd9"
    lossy = {"LossyImageCompression": "01", "LossyImageCompressionRatio": "2"}
    done = cli(holding(stream, complete, uid.JPEGBaseline8Bit, **lossy), "--dry-run")
    assert (done.code, "as it is" in done.err, "may be damaged" in done.err) == (0, True, True)


def test_a_decoder_that_crashes_fails_only_its_file(cli, monkeypatch):
    Path("crash.py").write_text("import os; os._exit(134)")
    decoder_process.stop_workers()
    monkeypatch.setattr(decoder_process, "_WORKER", Path("crash.py").resolve())
    done = cli(coded("lossless"), foreign(SOPInstanceUID="1.2.9"), "--tooth", 46, "--output", "out", "--json")
    assert [line["status"] for line in done.lines] == ["failed", "written"]


def test_the_command_does_not_load_gdcm_for_a_png():
    arguments = [write_png("a.png", VALUES), "--patient-id", "1", "--kind", "photo", "--output", "out"]
    command = [sys.executable, "-X", "importtime", "-m", "progeny_publish", *map(str, arguments)]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert ("pydicom" in imports, "gdcmswig" in imports) == (True, False)


@pytest.mark.parametrize("coder", ["lossless", "baseline", "JPEG-LS", "JPEG 2000"])
def test_the_size_of_the_stream_counts(cli, complete, coder):
    expected = pixels(coded(coder, complete))
    held = holding(stream_of("coded.dcm"), "coded.dcm", Rows=40, Columns=34)
    done = cli(held, "--with-source", "--output", "out")
    assert "warning: its header says 34 x 40 pixels, but its compressed pixels are 40 x 34" in done.err
    written = [pydicom.dcmread(file).pixel_array for file in Path("out").iterdir()]
    assert [np.array_equal(values, expected) for values in written] == [True, True]


def test_the_size_is_found_behind_a_long_profile_and_after_the_last_row():
    stream = jpeg(noise(40, 34), icc_profile=bytes(200_000))
    held = holding(stream, foreign(values=noise(8, 8)), uid.JPEGBaseline8Bit, fragments=9)
    assert build_dataset(held, TOOTH).pixel_array.shape == (34, 40)
    stream = stream_of(coded("lossless"))
    late = stream.replace(struct.pack(">HH", 34, 40), struct.pack(">HH", 0, 40), 1)
    late = late[: late.rindex(b"\xff\xd9")] + b"\xff\xdc\0\4\0\x22\xff\xd9"
    assert np.array_equal(build_dataset(holding(late, "coded.dcm"), TOOTH).pixel_array, VALUES)


def test_the_depth_of_the_stream_counts():
    held = holding(stream_of(coded("JPEG 2000")), "coded.dcm", BitsAllocated=8, BitsStored=8, HighBit=7)
    assert np.array_equal(build_dataset(held, TOOTH).pixel_array, VALUES)


@pytest.mark.parametrize("stated", ["RGB", "YBR_FULL_422", "MONOCHROME2"])
@pytest.mark.parametrize("marks", ["JFIF", "JFIF and Adobe", "Adobe", "RGB", "subsampled"])
def test_the_colour_space_of_the_stream_counts(cli, stated, marks):
    plain, adobe = jpeg(IVORY), b"\xff\xee\0\x0eAdobe\0\x64\0\0\0\0\1"
    stream = {
        "JFIF": plain,
        "JFIF and Adobe": plain[:20] + adobe + plain[20:],
        "Adobe": plain[:2] + adobe + plain[20:],
        "RGB": jpeg(IVORY, keep_rgb=True),
        "subsampled": plain[:2] + plain[20:],
    }[marks]
    file = foreign(sop_class=CAPTURE, values=IVORY, **COLOUR)
    samples = 1 if stated == "MONOCHROME2" else 3
    held = holding(
        stream, file, uid.JPEGBaseline8Bit, PhotometricInterpretation=stated, SamplesPerPixel=samples
    )
    done = cli(held, "--kind", "photo", "--with-source", "--output", "out")
    assert ("the header is overruled" in done.err) == (
        stated != ("RGB" if marks == "RGB" else "YBR_FULL_422")
    )
    written = [pydicom.dcmread(file) for file in Path("out").iterdir()]
    assert [each.PhotometricInterpretation for each in written] == ["RGB", "RGB"]
    assert all(np.abs(each.pixel_array.astype(int) - IVORY).max() <= 3 for each in written)


@pytest.mark.parametrize(
    ("stated", "data"),
    [
        ("YBR_FULL", bytes([225, 114, 135]) * 1360),
        ("YBR_FULL_422", bytes([225, 225, 114, 135]) * 680),
        ("YBR_FULL_422", bytes([225, 114, 135]) * 1360),
    ],
    ids=["full", "shared", "misnamed"],
)
def test_uncompressed_ybr(stated, data):
    changes = {**COLOUR, "PhotometricInterpretation": stated, "PixelData": data}
    file = foreign(sop_class=CAPTURE, values=IVORY, **changes)
    assert np.abs(pixels(file) - IVORY).max() <= 1
    assert np.abs(as_it_is(Path(file).read_bytes()).pixel_array.astype(int) - IVORY).max() <= 1


def test_twelve_bit_colour_jpeg():
    file = foreign(sop_class=CAPTURE, values=noise(40, 34, 12, samples=3), **COLOUR)
    call("dcmcjpeg", "+ee", "+s4", file, "coded.dcm")
    call("dcmdjpeg", "coded.dcm", "decoded.dcm")
    assert np.abs(pixels("coded.dcm") - pydicom.dcmread("decoded.dcm").pixel_array).max() <= 1


@pytest.mark.parametrize("samples", [3, 4])
@pytest.mark.parametrize("bits", [5, 12, 16])
def test_deep_colour_jpeg_2000_files(bits, samples):
    values = noise(40, 34, bits, samples=samples)
    raster = jpeg2000.decode(openjpeg.encode(values, bits_stored=bits, use_mct=False), 0)
    assert np.array_equal(np.dstack(raster.bands), values[..., :3])


def test_deep_grey_jpeg_2000_with_transparency():
    values = noise(40, 34, samples=2)
    Image.fromarray(values).save("a.j2k")
    # Calling both components 12-bit only moves the level that the decoder adds, from 128 to 2048.
    stream = Path("a.j2k").read_bytes().replace(b"\7\1\1" * 2, b"\x0b\1\1" * 2, 1)
    assert np.array_equal(jpeg2000.decode(stream, 0).bands[0], values[..., 0].astype(int) + 1920)


def test_jpeg_2000_that_lacks_a_whole_tile_is_refused():
    Image.fromarray(noise(40, 34)).save("tiled.j2k", tile_size=(32, 32))
    stream, file = Path("tiled.j2k").read_bytes(), foreign(values=noise(40, 34))
    assert np.array_equal(pixels(holding(stream, file, uid.JPEG2000Lossless)), noise(40, 34))
    cut = stream[: stream.rindex(b"\xff\x90")] + b"\xff\xd9"
    with pytest.raises(PictureError, match="is missing"):
        build_dataset(holding(cut, file, uid.JPEG2000Lossless), TOOTH)


@pytest.mark.parametrize("bits", [7, 12, 16])
def test_signed_jpeg_2000(bits):
    values = (noise(40, 34, bits).astype(int) - 2 ** (bits - 1)).astype("i1" if bits < 8 else "i2")
    file = foreign(values=values, BitsStored=bits, HighBit=bits - 1)
    held = holding(openjpeg.encode(values, bits_stored=bits), file, uid.JPEG2000Lossless)
    assert np.array_equal(pixels(held), noise(40, 34, bits))


@pytest.mark.parametrize(("bits", "scale"), [(8, 1), (16, 1), (16, 256), (16, 257), (16, 251)])
def test_palette_colour(bits, scale):
    palette, indices = noise(3, 200).astype("u2") * scale, noise(40, 34)
    tables = {}
    for entries, colour in zip(palette.T, ("Red", "Green", "Blue"), strict=True):
        tables[f"{colour}PaletteColorLookupTableDescriptor"] = [200, 20, bits]
        tables[f"{colour}PaletteColorLookupTableData"] = entries.astype(f"u{bits // 8}").tobytes()
    file = foreign(sop_class=CAPTURE, values=indices, PhotometricInterpretation="PALETTE COLOR", **tables)
    expected = palette[np.clip(indices.astype(int) - 20, 0, 199)]
    assert np.array_equal(pixels(file), expected if scale == 251 else expected // scale)


def test_one_bit_and_thirty_two():
    bits = noise(37, 5, 1)
    packed = pydicom.pixels.pack_bits(bits)
    file = foreign(values=bits, BitsAllocated=1, BitsStored=1, HighBit=0, PixelData=packed)
    assert np.array_equal(valid(build_dataset(file, TOOTH)).pixel_array, bits)
    deep = {"BitsStored": 32, "HighBit": 31}
    assert np.array_equal(pixels(foreign(values=VALUES.astype("u4"), **deep)), VALUES)
    assert np.array_equal(pixels(foreign(values=VALUES.astype("i4") - 9000, **deep)), VALUES - VALUES.min())
    for factor in (1000, 2**20):
        with pytest.raises(PictureError, match="16 bits"):
            pixels(foreign(values=VALUES.astype("u4") * factor, **deep))


@pytest.mark.parametrize("window", [{}, {"WindowCenter": 2048, "WindowWidth": 4096}])
@pytest.mark.parametrize("photometric", ["MONOCHROME1", "MONOCHROME2"])
@pytest.mark.parametrize("surround", ["none", "air", "noisy air and mask", "scattered"])
def test_a_raw_picture_gets_a_window_over_its_tissue(cli, window, photometric, surround):
    chance = np.random.default_rng(1)
    values = chance.integers(3680, 3901, (100, 120)).astype("u2")
    values[0, :3] = 0, 3400, 4095
    if surround == "air":
        values[40:] = 4000
    elif surround == "noisy air and mask":
        values[70:], values[:, :10] = chance.integers(3990, 4010, (30, 120)), 0
    elif surround == "scattered":
        values[:3] = chance.integers(0, 4096, (3, 120))
    file = foreign(sop_class=RAW, values=values, PhotometricInterpretation=photometric, **window)
    assert "without the maker's processing" in cli(file, "--tooth", 46, "--output", "out").err
    dataset = pydicom.dcmread(*Path("out").iterdir())
    inverse = photometric == "MONOCHROME1"
    assert np.array_equal(dataset.pixel_array, 4095 - values if inverse else values)
    assert dataset.WindowCenter == pytest.approx(4095 - 3790 if inverse else 3790, abs=30)
    assert dataset.WindowWidth == pytest.approx(220, abs=60)


def test_a_raw_picture_keeps_a_useful_window_and_its_depth():
    values = noise(40, 34).astype("u2") + 3000
    file = foreign(sop_class=RAW, values=values, WindowCenter=3100, WindowWidth=300)
    assert build_dataset(file, TOOTH).WindowWidth == 300
    # The depth is part of the UID's key, so a fitted window must not change it.
    file = foreign(sop_class=RAW, values=values, BitsStored=16, HighBit=15)
    assert build_dataset(file, TOOTH).BitsStored == 12


@pytest.mark.parametrize(
    ("photometric", "shape", "warned"),
    [("MONOCHROME1", "IDENTITY", True), ("MONOCHROME2", "INVERSE", True), ("MONOCHROME1", "INVERSE", False)],
)
def test_contradictory_polarity_gets_a_warning(cli, photometric, shape, warned):
    file = foreign(PhotometricInterpretation=photometric, PresentationLUTShape=shape)
    assert ("warning: its header contradicts" in cli(file, "--tooth", 46, "--dry-run").err) == warned


def curve(bits, form, first=1000, count=2000):
    entries = np.linspace(2**bits - 1, 0, count).round()
    table = pydicom.Dataset()
    table.add_new("LUTDescriptor", "US", [count % 65536, first, bits])
    if form == "US":
        table.add_new("LUTData", "US", entries.astype(int).tolist())
    else:
        table.add_new("LUTData", "OW", entries.astype("u1" if form == "packed" else "<u2").tobytes())
    return table


@pytest.mark.parametrize("photometric", ["MONOCHROME1", "MONOCHROME2"])
@pytest.mark.parametrize("syntax", ["+te", "+ti", "+tb"])
@pytest.mark.parametrize(
    "table", [(16, "OW"), (12, "US"), (8, "OW"), (8, "US"), (8, "packed"), (16, "OW", 0, 65536)], ids=str
)
def test_a_descending_voi_lut_looks_as_dcmtk_shows_it(photometric, syntax, table):
    file = foreign(PhotometricInterpretation=photometric, VOILUTSequence=[curve(*table)])
    call("dcmconv", syntax, file, "recoded.dcm")
    valid(build_dataset("recoded.dcm", TOOTH))
    assert np.abs(rendered(file, "+Wl", 1) - rendered("checked.dcm", "+Wl", 1)).max() <= 2


@pytest.mark.parametrize(
    ("entries", "descends"), [(bytes(range(255)), False), (bytes([0, *range(255, 1, -1)]), True)]
)
def test_neither_padding_nor_one_odd_entry_turns_a_curve_round(entries, descends):
    table = curve(8, "packed", 0, 255)
    table.LUTData = entries + b"\0"
    values = noise(40, 34)
    shown = pixels(foreign(values=values, VOILUTSequence=[table]))
    assert np.array_equal(shown, 255 - values if descends else values)


def test_a_window_counts_before_a_descending_voi_lut(cli):
    file = foreign(VOILUTSequence=[curve(16, "OW")], WindowCenter=2048, WindowWidth=4096)
    assert np.array_equal(pixels(file), VALUES)
    assert "a window beside a descending VOI LUT" in cli(file, "--tooth", 46, "--dry-run").err


@pytest.mark.parametrize("coder", ["lossless", "baseline", "JPEG-LS", "JPEG 2000", "RLE"])
def test_what_is_passed_on_is_valid_with_its_icon(complete, coder):
    expected, stream = pixels(coded(coder, complete)), stream_of("coded.dcm")
    dataset = pydicom.dcmread(complete)
    dataset.file_meta.TransferSyntaxUID = pydicom.dcmread("coded.dcm").file_meta.TransferSyntaxUID
    described = ("Rows", "Columns", "SamplesPerPixel", "PhotometricInterpretation", "PixelRepresentation")
    icon = item(BitsAllocated=8, BitsStored=8, HighBit=7, **{name: dataset.get(name) for name in described})
    icon.add(pydicom.DataElement("PixelData", "OB", encapsulate([stream]), is_undefined_length=True))
    dataset.IconImageSequence = [icon]
    dataset.PixelData, dataset.ExtendedOffsetTable, dataset.ExtendedOffsetTableLengths = encapsulate_extended(
        [stream]
    )
    dataset.save_as("icon.dcm")
    call("dcmconv", "+g", "icon.dcm", "icon.dcm")

    passed = valid(as_it_is(Path("icon.dcm").read_bytes()))
    assert passed.IconImageSequence[0].PixelData == passed.PixelData == expected.astype("u1").tobytes()
    assert "ExtendedOffsetTable" not in passed
    assert not [element for element in passed if element.tag.element == 0]
    loss = (passed.LossyImageCompression, passed.get("LossyImageCompressionMethod"))
    assert loss == (("01", "ISO_10918_1") if coder == "baseline" else ("00", None))

    icon.PixelData = encapsulate([stream[:100]])
    dataset.save_as("icon.dcm")
    assert "IconImageSequence" not in valid(as_it_is(Path("icon.dcm").read_bytes()))


def test_an_irreversible_jpeg_2000_is_lossy_whatever_its_flag_says(complete):
    held = holding(openjpeg.encode(noise(40, 34), compression_ratios=[3]), complete, uid.JPEG2000)
    for facts in ({}, {"rotate": 90}):
        assert valid(build_dataset(held, facts)).LossyImageCompressionMethod == "ISO_15444_1"


def test_lossy_overshoot_does_not_wrap_round():
    values = VALUES.clip(0, 3000) + 1095
    stream = openjpeg.encode(values, bits_stored=16, compression_ratios=[3])
    decoded, held = openjpeg.decode(stream), holding(stream, foreign(), uid.JPEG2000)
    assert decoded.max() > 4095
    assert np.array_equal(pixels(held), decoded.clip(0, 4095))
    assert np.array_equal(as_it_is(Path(held).read_bytes()).pixel_array, decoded.clip(0, 4095))


def shipped_captures():
    for file in sorted(SHIPPED.glob("*.dcm")):
        with suppress(pydicom.errors.InvalidDicomError):
            dataset = pydicom.dcmread(file, specific_tags=["SOPClassUID", "NumberOfFrames", "Rows"])
            is_single = "Rows" in dataset and dataset.get("NumberOfFrames") in (None, 1)
            if is_single and dataset.get("SOPClassUID") == CAPTURE:
                yield file.name


@pytest.mark.parametrize("name", list(shipped_captures()))
def test_the_images_that_pydicom_ships(name):
    file, dataset = SHIPPED / name, pydicom.dcmread(SHIPPED / name)
    syntax, tolerance = dataset.file_meta.TransferSyntaxUID, 0
    if name == "JPEG2000-embedded-sequence-delimiter.dcm":  # The delimiter overwrites the stream's width.
        with pytest.raises(PictureError, match="damaged"):
            build_dataset(file, {"patient-id": dataset.PatientID, "kind": "photo"})
        return
    if syntax in uid.JPEG2000TransferSyntaxes:
        expected = openjpeg.decode(stream_of(file)).astype(int)
    elif syntax in uid.JPEGTransferSyntaxes and name != "SC_rgb_jpeg.dcm":
        call("dcmdjpeg", "+cn", file, "decoded.dcm")
        expected, tolerance = pydicom.dcmread("decoded.dcm").pixel_array.astype(int), 3
    elif syntax in uid.JPEGLSTransferSyntaxes:
        call("dcmdjpls", file, "decoded.dcm")
        expected = pydicom.dcmread("decoded.dcm").pixel_array.astype(int)
    else:
        expected, tolerance = dataset.pixel_array.astype(int), int("YBR" in dataset.PhotometricInterpretation)
    if expected.min() < 0:
        expected += 2 ** (dataset.BitsStored - 1)
    if dataset.BitsStored == 32:
        expected //= 65537
    assert np.abs(pixels(file) - expected).max() <= tolerance

    facts = {"patient-id": dataset.get("PatientID") or "1", "kind": "photo", "taken": "2020-01-01"}
    assert build_dataset(file, facts).pixel_array.shape[:2] == expected.shape[:2]
    if syntax.is_little_endian and "SOPInstanceUID" in dataset and name != "SC_rgb_jpeg.dcm":
        Path("passed.dcm").write_bytes(encoded(as_it_is(file.read_bytes())))
        if not syntax.is_deflated and dataset.BitsAllocated <= 16:  # dciodvfy reads neither.
            errors = {line for line in complaints("dciodvfy", "passed.dcm") if line.startswith("Error")}
            assert errors <= set(complaints("dciodvfy", file))


@pytest.mark.parametrize("coder", CODERS)
def test_stream_headers_survive_fuzzing(coder):
    chance, stream = random.Random(coder), stream_of(coded(coder))
    dataset = pydicom.dcmread("coded.dcm", stop_before_pixels=True)
    refused = 0
    for _ in range(1500):
        data = bytearray(b"\xe0\x7f\x10\0OB\0\0\xff\xff\xff\xff" + encapsulate([stream], has_bot=False))
        for _ in range(chance.randint(1, 4)):
            data[chance.randrange(220)] = chance.choice([0, 255, chance.randrange(256)])
        data = bytes(data[: chance.choice([len(data), chance.randrange(300)])])
        element = BytesIO(data)
        size, _ = stored_size(dataset, element)
        assert (element.tell(), min(size) >= 0) == (0, True)
        try:
            if coder == "RLE":
                assert len(decode_rle(data[28:], (40, 34), 1, 2, luma_chroma=False).data) == VALUES.nbytes
            else:
                assert read_stream_header(data[28:]).samples >= 1
                if coder == "JPEG 2000":
                    assert whole_codestream(codestream_of(data[28:])).endswith(b"\xff\xd9")
        except ValueError:
            refused += 1
    assert 0 < refused < 1500
