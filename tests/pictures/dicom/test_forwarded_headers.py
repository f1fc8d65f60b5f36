"""Slices that are laid out alike share one parsing, which must never lend a slice another's facts."""

import random
from io import BytesIO

import pydicom
import pytest

from progeny_publish.pictures.dicom import forwarded

from support.dicom import item
from support.volumes import ct_slice


def reading(data):
    try:
        return forwarded.read_header(BytesIO(data))
    except Exception as error:
        return repr(error)


@pytest.mark.parametrize(
    ("keyword", "value", "fact"),
    [
        ("PatientID", "008", "patient-id"),
        ("PatientName", "Phantom^Bob", "patient-name"),
        ("PatientBirthDate", "19800426", "birth-date"),
        ("StudyInstanceUID", "1.2.6", "study-uid"),
    ],
)
def test_a_slice_of_the_same_length_keeps_its_own_patient(keyword, value, fact):
    patient = {"PatientName": "Phantom^Ann", "PatientBirthDate": "19800425"}
    first = ct_slice("1.dcm", 1, **patient).read_bytes()
    second = ct_slice("2.dcm", 2, **{**patient, keyword: value}).read_bytes()
    assert len(first) == len(second)
    assert reading(first).facts[fact] != reading(second).facts[fact] == value


def test_slices_that_differ_only_in_their_own_values_are_parsed_once(monkeypatch):
    parsed, parse = [], forwarded._parse_header
    monkeypatch.setattr(forwarded, "_parse_header", lambda *arguments: parsed.append(1) or parse(*arguments))
    forwarded._recently_parsed.clear()
    for number in range(1, 5):
        file = ct_slice(f"{number}.dcm", number, ContentDate="20150430", ContentTime=f"10150{number}")
        header = reading(file.read_bytes())
        assert header.original.sop_instance_uid == pydicom.dcmread(file).SOPInstanceUID
        assert header.facts["taken"] == "2015-04-30"
    assert len(parsed) == 1


@pytest.mark.filterwarnings("ignore")
def test_a_spoilt_slice_reads_the_same_after_its_neighbour_as_alone():
    file = ct_slice("1.dcm", SourceImageSequence=[item(ReferencedSOPInstanceUID="1.2.3")])
    dataset = pydicom.dcmread(file)
    dataset["SourceImageSequence"].is_undefined_length = True
    dataset.save_as(file)
    chance, whole = random.Random(1), file.read_bytes()
    for offset in range(128, whole.index(b"\xe0\x7f\x10\0") + 14):
        spoilt = bytearray(whole)
        spoilt[offset] ^= 1 << chance.randrange(8)
        forwarded._recently_parsed.clear()
        alone = reading(spoilt)
        forwarded._recently_parsed.clear()
        reading(whole)
        assert reading(spoilt) == alone, offset
