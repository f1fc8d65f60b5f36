"""An object that is built from plain values, and sent in parts, has the bytes that pydicom would write."""

import random
from datetime import date, time

import pytest
from pydicom import Dataset
from pydicom.filebase import DicomBytesIO
from pydicom.filewriter import write_dataset
from pydicom.valuerep import PersonName

from progeny_publish import build_dataset
from progeny_publish.objects.elements import instance, restrict_to_latin1
from progeny_publish.objects.files import data_set_parts

from support.pictures import FACTS, picture

TEXTS = ["", "a", "ab", "1", "Zo\u00eb", "\u00e9\u00e8", "\u0418\u0432\u0430\u043d"]
VALUES = {
    "PatientID": TEXTS,
    "PatientName": ["", "Doe^Jane", "M\u00fcller^Zo\u00eb", "Yamada^Taro=\u5c71\u7530^\u592a\u90ce"],
    "OperatorsName": [["Doe^J"], ["Doe^J", "R\u00f8^K"]],
    "ImageComments": [*TEXTS, "one\r\ntwo\\three"],
    "StudyDate": ["", date(2015, 4, 5)],
    "StudyTime": ["", "1015", time(9, 5)],
    "StudyInstanceUID": ["1.2.3", "1.2.34"],
    "ImageType": [[], ["ORIGINAL", "PRIMARY"], ["DERIVED", "PRIMARY", ""]],
    "ImagerPixelSpacing": [["0.019", "0.02"], ["0.0190", "0.02"]],
    "InstanceNumber": [1, 10, "01"],
    "Rows": [0, 1, 65535],
    "PixelIntensityRelationshipSign": [1, -1],
    "GraphicData": [[0.0, 1.5], [-0.0, 1.5]],
    "ICCProfile": [b"ab", b"abcd"],
}
SEQUENCES = ("AnatomicRegionSequence", "SourceImageSequence")


def random_attributes(chance, depth):
    attributes = {keyword: chance.choice([None, *VALUES[keyword]]) for keyword in chance.sample([*VALUES], 5)}
    for keyword in SEQUENCES[: chance.randint(0, depth)]:
        attributes[keyword] = [random_attributes(chance, depth - 1) for _ in range(chance.randint(0, 2))]
    return attributes


def by_pydicom(attributes):
    dataset = Dataset()
    for keyword, value in attributes.items():
        if value is not None:
            setattr(dataset, keyword, [*map(by_pydicom, value)] if keyword in SEQUENCES else value)
    return dataset


def written(dataset, is_implicit):
    buffer = DicomBytesIO()
    buffer.is_implicit_VR, buffer.is_little_endian = is_implicit, True
    write_dataset(buffer, dataset)
    return buffer.getvalue()


@pytest.mark.parametrize("is_implicit", [False, True])
def test_the_bytes_are_those_that_pydicom_writes(is_implicit):
    chance = random.Random(1)
    for _ in range(200):
        bits = chance.choice([8, 16])
        attributes = random_attributes(chance, 2) | {"SOPClassUID": "1.2", "SOPInstanceUID": "1.2.3"}
        attributes |= {"BitsAllocated": bits, "PixelData": chance.randbytes(4)}
        expected = by_pydicom(attributes)
        expected["PixelData"].VR = {8: "OB", 16: "OW"}[bits]
        expected.SpecificCharacterSet = "ISO_IR 100" if max(str(attributes)) <= "\xff" else "ISO_IR 192"

        dataset = instance(attributes)
        assert b"".join(data_set_parts(dataset, is_implicit=is_implicit)) == written(expected, is_implicit)


def test_changing_one_dataset_changes_no_later_one():
    attributes = {"SOPClassUID": "1.2", "SOPInstanceUID": "1.2.3", "PatientID": "1001"}
    attributes |= {"ImageType": ["A", "B"], "AnatomicRegionSequence": [{"CodeValue": "7"}]}
    changed = instance(attributes)
    changed.PatientID = "someone else"
    changed.ImageType[0] = "C"
    changed.AnatomicRegionSequence[0].CodeValue = "8"
    assert b"someone else" in b"".join(data_set_parts(changed, is_implicit=False))

    later = instance(attributes)
    assert (later.PatientID, later.ImageType[0], later.AnatomicRegionSequence[0].CodeValue) == (
        "1001",
        "A",
        "7",
    )


def test_a_misspelt_keyword_is_an_error():
    with pytest.raises(KeyError, match="PatientId"):
        instance({"PatientId": None})


def test_a_built_dataset_can_be_saved_in_another_character_set():
    built = build_dataset(picture(), FACTS | {"patient-name": "\u0418\u0432\u0430\u043d^"})
    assert "\u0418\u0432\u0430\u043d".encode() in written(built, is_implicit=False)
    copy = Dataset(built)
    copy.SpecificCharacterSet = "ISO_IR 144"
    assert "\u0418\u0432\u0430\u043d".encode("iso8859_5") in written(copy, is_implicit=False)


@pytest.mark.parametrize("names", [["\u0418\u0432\u0430\u043d^"], ["R\u00f8^K", "\u5c71\u7530^"]])
def test_a_name_outside_latin1_is_never_made_to_fit(names):
    nested = {"SourceImageSequence": [{"OperatorsName": names}]}
    dataset = instance({"SOPClassUID": "1.2", "SOPInstanceUID": "1.2.3"}, nested)
    assert not restrict_to_latin1(dataset)
    assert "\\".join(names).encode() in written(dataset, is_implicit=False)


def test_text_of_any_type_decides_the_character_set():
    name = "\u0418\u0432\u0430\u043d^"
    dataset = instance({"SOPClassUID": "1.2", "SOPInstanceUID": "1.2.3", "PatientName": PersonName(name)})
    assert name.encode() in b"".join(data_set_parts(dataset, is_implicit=False))
