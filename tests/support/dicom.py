"""DICOM files as another maker's software might write them."""

import os

import numpy as np
import pydicom
from pydicom import uid
from pydicom.datadict import dictionary_VR
from pydicom.pixels import pack_bits

from progeny_publish import build_dataset
from progeny_publish.model.carried import RULES, Module, keywords_of

from support.pictures import FACTS, noise, write_png
from support.programs import assert_valid, call

VALUES = noise(40, 34, 12)


def foreign(name="in.dcm", sop_class=uid.DigitalXRayImageStorageForPresentation, values=VALUES, **changes):
    """A file as another maker's software might write it."""
    dataset = pydicom.Dataset()
    attributes = {
        "SOPClassUID": sop_class,
        "SOPInstanceUID": "1.2.3.4",
        "SeriesInstanceUID": "1.2.3.5",
        "StudyInstanceUID": "1.2.3.6",
        "PatientID": "007",
        "PatientName": "Phantom^Demo",
        "StudyDate": "20150403",
        "StudyTime": "101500.25",
        "Manufacturer": "Example",
        "ImagerPixelSpacing": ["0.02", "0.03"],
        "Rows": values.shape[0],
        "Columns": values.shape[1],
        "SamplesPerPixel": 1,
        "PhotometricInterpretation": "MONOCHROME2",
        "BitsAllocated": 8 * values.itemsize,
        "BitsStored": 12 if values.itemsize == 2 else 8,
        "HighBit": 11 if values.itemsize == 2 else 7,
        "PixelRepresentation": int(values.dtype.kind == "i"),
        "PixelData": values.tobytes(),
        **changes,
    }
    dataset.update({keyword: value for keyword, value in attributes.items() if value is not None})
    dataset.file_meta = pydicom.FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    dataset.file_meta.MediaStorageSOPClassUID = sop_class
    dataset.preamble = bytes(128)
    dataset.save_as(name)
    return name


def sensor_file(number=1, **changes):
    """A valid intra-oral X-ray of a series, under the patient ID that a sensor's software gave."""
    who = {"patient-id": "000123", "patient-name": "Phantom^Demo", "birth-date": "1990-01-01", "sex": "F"}
    pixels = write_png("pixels.tmp", noise(40, 34, seed=number))
    built = build_dataset(pixels, {**FACTS, **who})
    pixels.unlink()
    del built.SourceImageSequence, built.RelatedSeriesSequence
    uids = {"StudyInstanceUID": "1.2.3.6", "SeriesInstanceUID": "1.2.3.5"}
    dataset = item(**{element.keyword: element.value for element in built})
    dataset.update({**uids, "SOPInstanceUID": f"1.2.3.4.{number}", **changes})
    dataset.file_meta = built.file_meta
    dataset.save_as(f"{number}.dcm", enforce_file_format=True)
    return f"{number}.dcm"


def conformant(name="in.dcm", **changes):
    """An intra-oral X-ray in which dciodvfy finds nothing, unless the changes break it."""
    from support.released import VALID

    sound = {**VALID, "PixelSpacing": None, "PatientOrientation": ["A", "F"], "BurnedInAnnotation": "NO"}
    dataset = pydicom.dcmread(foreign(name, **{**sound, **changes}))
    dataset.save_as(name, enforce_file_format=True)
    return name


def with_text(file, declared, **stored):
    """Gives the file a Specific Character Set, and attributes with exactly these bytes."""
    values = {"SpecificCharacterSet": declared.encode(), **stored}
    words = [word for key, value in values.items() for word in ("-i", f"{key}={os.fsdecode(value)}")]
    call("dcmodify", "-nb", *words, file)
    return file


def valid(dataset):
    dataset.save_as("checked.dcm", enforce_file_format=True)
    assert_valid("checked.dcm")
    return dataset


def item(**attributes):
    dataset = pydicom.Dataset()
    dataset.update(attributes)
    return dataset


def code(value, scheme="SCT", meaning="a concept"):
    return item(CodeValue=value, CodingSchemeDesignator=scheme, CodeMeaning=meaning)


def look_up_table(entries, first, bits, **attributes):
    table = item(**attributes)
    table.add_new("LUTDescriptor", "US", [len(entries) % 65536, first % 65536, bits])
    table.add_new("LUTData", "OW", np.round(entries).astype("<u2").tobytes())
    return table


def add_overlay(dataset, bits, origin=(1, 1), group=0x6000, overlay_type="G"):
    """An overlay plane, whose origin is a row and a column."""
    for element, vr, value in (
        (0x0010, "US", bits.shape[0]),
        (0x0011, "US", bits.shape[1]),
        (0x0040, "CS", overlay_type),
        (0x0050, "SS", list(origin)),
        (0x0100, "US", 1),
        (0x0102, "US", 0),
        (0x3000, "OW", pack_bits(bits.astype("u1"))),
    ):
        dataset.add_new((group, element), vr, value)


def carried_values():
    """A valid value for each attribute that is copied, except those of the place and of a shutter."""
    by_vr = {"DS": "1", "IS": "1", "AS": "030Y", "SQ": [code("241046008")]}
    modules = set(Module) - {Module.ANIMAL, Module.ANATOMY, Module.SHUTTER}
    values = {
        keyword: RULES[keyword].terms.split(",")[0] or by_vr.get(dictionary_VR(keyword), "Test^A")
        for keyword in keywords_of(*modules)
    }
    context = item(ValueType="TEXT", ConceptNameCodeSequence=[code("246464006")], TextValue="Smile")
    thousandths = dict.fromkeys(("XRayTubeCurrentInuA", "ExposureTimeInuS", "ExposureInuAs"), 1000)
    return {**values, **thousandths, "AcquisitionContextSequence": [context]}
