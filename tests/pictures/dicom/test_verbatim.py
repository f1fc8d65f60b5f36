"""A file's own bytes go out only where decoding and encoding it would give the same."""

import json
import random
import sqlite3
import struct
from contextlib import closing
from io import BytesIO
from pathlib import Path

import numpy as np
import pydicom
import pytest
from pydicom import uid
from pydicom.encaps import encapsulate

from progeny_publish.objects import files
from progeny_publish.pictures.dicom import verbatim
from progeny_publish.pictures.formats import dicom as dicom_format

from support import servers
from support.dicom import item
from support.pictures import noise, write_png


def saved(dataset):
    buffer = BytesIO()
    dataset.save_as(buffer, enforce_file_format=True)
    return buffer.getvalue()


@pytest.fixture
def x_ray(build):
    """Makes a valid object, each time with other pixels and UIDs."""
    template = saved(build(write_png("a.png", noise(15, 11, 12)), patient_name="Phantom^Demo"))

    def make(number, bits=12):
        dataset = pydicom.dcmread(BytesIO(template))
        dataset.SOPInstanceUID = f"1.2.3.{number}"
        dataset.BitsAllocated, dataset.BitsStored, dataset.HighBit = 8 if bits <= 8 else 16, bits, bits - 1
        pixels = noise(15, 11, bits, seed=number).tobytes()
        dataset.add_new("PixelData", "OB" if bits <= 8 else "OW", pixels + bytes(len(pixels) % 2))
        return dataset

    return make


def setting(**attributes):
    return lambda dataset: dataset.update(attributes)


def undefined_lengths(dataset):
    for element in dataset.iterall():
        if element.VR == "SQ":
            element.is_undefined_length = True
            for each in element.value:
                each.is_undefined_length_sequence_item = True


def private(dataset):
    block = dataset.private_block(0x0009, "EXAMPLE", create=True)
    block.add_new(1, "UN", b"\xff\x00,\x1b")
    block.add_new(2, "SQ", [item(CodeValue="1")])


def one_bit_too_many(dataset):
    values = np.frombuffer(dataset.PixelData, f"<u{dataset.BitsAllocated // 8}").copy()
    values[100] |= 1 << min(dataset.BitsStored, dataset.BitsAllocated - 1)
    dataset.PixelData = values.tobytes()


def broken_icon(dataset):
    icon = item(Rows=2, Columns=2, BitsAllocated=8, PhotometricInterpretation="MONOCHROME2")
    icon.add_new("PixelData", "OB", encapsulate([b"\xff\xd8\xff\xd9"]))
    icon["PixelData"].is_undefined_length = True
    dataset.IconImageSequence = [icon]


def descending_curve(dataset):
    curve = item(LUTDescriptor=[2, 0, 16])
    curve.add_new("LUTData", "OW", struct.pack("<2H", 60000, 0))
    dataset.ModalityLUTSequence = [curve]


HARMLESS = [
    setting(),
    setting(PhotometricInterpretation="MONOCHROME1", PresentationLUTShape="INVERSE"),
    setting(SpecificCharacterSet="ISO_IR 192", InstitutionName="Zahnärzte Łódź"),
    setting(SpecificCharacterSet="ISO_IR 100", PatientName="Müller^Jörg"),
    setting(ImageComments="one, two"),
    undefined_lengths,
    private,
]
UNUSUAL = [
    one_bit_too_many,
    broken_icon,
    descending_curve,
    lambda dataset: setattr(dataset, "PixelData", dataset.PixelData + bytes(4)),
    lambda dataset: setattr(dataset, "PixelData", dataset.PixelData * 2),
    lambda dataset: setattr(dataset, "PixelData", dataset.PixelData[:-2]),
    lambda dataset: setattr(dataset.file_meta, "TransferSyntaxUID", uid.ImplicitVRLittleEndian),
    lambda dataset: setattr(dataset.file_meta, "TransferSyntaxUID", uid.DeflatedExplicitVRLittleEndian),
    setting(DataSetTrailingPadding=bytes(8)),
    setting(LossyImageCompression="01", LossyImageCompressionRatio="5"),
]
DAMAGE = [
    lambda data: data + bytes(64),
    lambda data: data[:-10],
    lambda data: data[132:],
    lambda data: data.replace(b"0.03\\0.03", b"0,03\\0,03"),
    lambda data: data.replace(b"Phantom^Demo", "Phäntom^Dem".encode()),
    lambda data: data.replace(b"\x10\0\x10\0PN", b"\x10\0\0\0UL\x04\0\0\0\0\0\x10\0\x10\0PN"),
]


def varied_files(x_ray, chance):
    Path("in").mkdir()
    for number in range(150):
        dataset = x_ray(number, chance.choice([6, 8, 10, 12, 12, 16]))
        dataset.PatientID, dataset.StudyInstanceUID = f"P{number}", f"1.2.4.{number}"
        chance.choice(HARMLESS)(dataset)
        if number % 5 == 1:
            UNUSUAL[number // 5 % len(UNUSUAL)](dataset)
        data = bytearray(saved(dataset))
        if number % 5 == 2:
            data = DAMAGE[number // 5 % len(DAMAGE)](data)
        elif number % 5 == 3:
            data[chance.randrange(132, len(data))] = chance.randrange(256)
        Path(f"in/{number}.dcm").write_bytes(data)


def data_set_of(file):
    data = file.read_bytes()
    return data[144 + int.from_bytes(data[140:144], "little") :]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("seed", "peer"), [(1, []), (2, ["-pdu", "4096"]), (3, ["+xi"])])
def test_both_ways_send_and_record_the_same(cli, x_ray, monkeypatch, tmp_path, seed, peer):
    varied_files(x_ray, random.Random(seed))

    def publish(name):
        monkeypatch.setenv("PROGENY_STATE_DIR", name)
        with servers.storescp(tmp_path / name, "+B", *peer) as pacs:
            done = cli("in", "--to", pacs.to, "--json", "--skip-invalid")
        with closing(sqlite3.connect(f"{name}/journal.sqlite3")) as journal:
            rows = journal.execute("SELECT file, pixels, fingerprint, sop_instance_uid, status FROM attempts")
            lines = done.out.replace(pacs.to, "PACS").splitlines()
            return lines, rows.fetchall(), {file.name: data_set_of(file) for file in pacs.files}

    taken, read_verbatim = [], verbatim.read_verbatim
    monkeypatch.setenv("TCP_NODELAY", "1")
    monkeypatch.setattr(
        verbatim, "read_verbatim", lambda *given: taken.append(x := read_verbatim(*given)) or x
    )
    quick = publish("quick")
    monkeypatch.setattr(verbatim, "read_verbatim", lambda *given: None)
    assert quick == publish("slow")
    assert sum(map(bool, taken)) >= 60
    assert taken.count(None) >= 30
    assert sum(json.loads(line)["status"] == "failed" for line in quick[0]) >= 10


@pytest.mark.parametrize("change", HARMLESS)
def test_a_valid_file_arrives_byte_for_byte_without_decoding(cli, x_ray, monkeypatch, tmp_path, change):
    change(dataset := x_ray(1))
    Path("in.dcm").write_bytes(saved(dataset))
    monkeypatch.delattr(dicom_format, "decode")
    monkeypatch.delattr(files, "dcmwrite")
    with servers.storescp(tmp_path / "received", "+B") as pacs:
        assert cli("in.dcm", "--to", pacs.to).code == 0
    assert list(map(data_set_of, pacs.files)) == [data_set_of(Path("in.dcm"))]


def test_a_server_that_takes_only_latin1_gets_the_text_in_it(cli, x_ray, pacs):
    dataset = x_ray(1)
    dataset.update({"SpecificCharacterSet": "ISO_IR 192", "PatientName": "Müller^Jörg"})
    Path("in.dcm").write_bytes(saved(dataset))
    server = f'<Server Title="A" IP="127.0.0.1" Port="{pacs.port}" CharacterSet="ISO_IR 100"/>'
    Path("PACS.xml").write_text(f'<PACS ViewPublish="true">{server}</PACS>')
    done = cli("in.dcm")
    assert done.code == 0, done.err
    assert "Müller^Jörg".encode("latin-1") in pacs.files[0].read_bytes()


def test_the_guard_knows_the_picture_in_another_format(cli, x_ray, pacs):
    Path("in.dcm").write_bytes(saved(x_ray(0)))
    assert cli("in.dcm", "--to", pacs.to).code == 0
    done = cli("a.png", "--patient-id", "OTHER", "--tooth", 46, "--pixel-spacing", 0.03, "--to", pacs.to)
    assert (done.code, "for another patient" in done.err) == (1, True)
