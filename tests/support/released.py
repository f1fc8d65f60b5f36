"""Inputs that between them fill every key of a derived UID and every part of a fingerprint.

tests/released holds what version 1.0.0 made of them. Add new cases elsewhere, and change none of these.
"""

import json
import os
import struct
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path

import numpy as np
from PIL import Image
from pydicom import uid

from support import servers
from support.dicom import code, foreign, item
from support.pictures import flags
from support.programs import program
from support.settings import server, write_config
from support.worklists import write_worklist

RELEASED = Path(__file__).parents[1] / "released"
_PERSON = {"patient_name": "Phantom^Zoë", "birth_date": "1990-01-01"}
_CLINIC = '<Station Institution="Example Dental"/>'
_SENSOR = (
    '<Sensor Manufacturer="Example" Model="One" DetectorID="7" DetectorType="STORAGE" Positioner="RIGID" '
    'BitsStored="14" PixelSpacing="0.02,0.021"/>'
)
_MARKS = [
    {"id": "apex", "shape": "POINT", "points": [[1.5, 2.25]], "description": "Root tip"},
    {
        "id": "outline",
        "shape": "SHAPE",
        "points": [[1, 1], [3, 2]],
        "code": {"value": "1", "scheme": "99X", "meaning": "Outline"},
    },
]
_EQUIPPED = {
    "ManufacturerModelName": "Two",
    "InstitutionName": "Example North",
    "DetectorID": "D9",
    "DetectorType": "DIRECT",
    "PositionerType": "RIGID",
    "IssuerOfPatientID": "NORTH",
    "PatientBirthDate": "19800425",
    "PatientSex": "M",
    "PatientComments": "Gags easily",
    "AccessionNumber": "A7",
    "StudyID": "S7",
    "StudyDescription": "Recall",
    "PerformingPhysicianName": "Test^Doc",
    "ReferringPhysicianName": "Test^Ref",
    "AcquisitionDate": "20150404",
    "AcquisitionTime": "091500",
    "BurnedInAnnotation": "YES",
    "PatientOrientation": ["H", "A"],
    "PixelSpacing": ["0.018", "0.027"],
    "ImageLaterality": "R",
    "AnatomicRegionSequence": [code("91609006")],
    "PrimaryAnatomicStructureSequence": [code("866005003")],
    "RequestAttributesSequence": [
        item(
            RequestedProcedureID="R7",
            RequestedProcedureDescription="Check-up",
            ScheduledProcedureStepID="P7",
            ScheduledProcedureStepDescription="Bitewings",
        )
    ],
}
VALID = {
    **_EQUIPPED,
    "sop_class": uid.DigitalIntraOralXRayImageStorageForPresentation,
    "Modality": "IO",
    "PresentationIntentType": "FOR PRESENTATION",
    "ImageType": ["ORIGINAL", "PRIMARY", ""],
    "SeriesNumber": 1,
    "InstanceNumber": 1,
    "AcquisitionContextSequence": [],
    "PixelIntensityRelationship": "LOG",
    "PixelIntensityRelationshipSign": -1,
    "RescaleIntercept": 0,
    "RescaleSlope": 1,
    "RescaleType": "US",
    "LossyImageCompression": "00",
    "PresentationLUTShape": "IDENTITY",
    "WindowCenter": 2048,
    "WindowWidth": 4096,
}


def _values(seed, highest=4095):
    return ((np.arange(48).reshape(6, 8) * 83 + seed * 7) % highest).astype("u2" if highest > 255 else "u1")


def _pgm(seed, white=4095):
    Path("a.pgm").write_bytes(b"P5 8 6 %d\n" % white + _values(seed).astype(">u2").tobytes())
    return "a.pgm"


def _undated(seed):
    os.utime(_pgm(seed), (0, datetime(2015, 4, 3, 12).timestamp()))
    return "a.pgm"


def _turned_by_exif(seed):
    exif = b"Exif\0\0MM\0*" + struct.pack(">IHHHIHHI", 8, 1, 0x0112, 3, 1, 6, 0, 0)
    Image.fromarray(_values(seed, 255)).save("a.png", exif=exif)
    return "a.png"


def _colour(seed):
    Image.fromarray(np.dstack([_values(seed + band, 255) for band in range(3)])).save("a.bmp")
    return "a.bmp"


def _dicom(seed, **header):
    uids = {"SOPInstanceUID": f"1.2.4.{seed}", "StudyInstanceUID": f"1.2.5.{seed}"}
    return foreign(values=_values(seed), **{**uids, **header})


# Each case is how its file is made, its options, and the elements of its PACS.xml.
CASES = {
    "the fewest facts": (_pgm, flags(), []),
    "a name and no clinic": (_pgm, flags(**_PERSON), []),
    "an institution": (_pgm, flags(**_PERSON), [_CLINIC]),
    "the station's issuer": (_pgm, flags(**_PERSON), ['<Station Issuer="Main" Institution="Example"/>']),
    "an issuer": (_pgm, flags(**_PERSON, issuer="Other", sex="F", patient_comments="c"), [_CLINIC]),
    "a study": (
        _pgm,
        flags(
            accession="A1",
            study_id="S1",
            study_date="2015-04-02",
            study_time="09:00",
            study_description="d",
            physician="Test^Doc",
            referring_physician="Test^Ref",
        ),
        [],
    ),
    "a study UID": (_pgm, flags(study_uid="1.2.9"), []),
    "a day alone": (_pgm, flags(taken="2015-04-03"), []),
    "the file's time": (_undated, flags(taken=None), []),
    "a sensor": (lambda seed: _pgm(seed, 65535), flags(pixel_spacing=None, burned_in=True), [_SENSOR]),
    "teeth of both jaws": (_pgm, flags(tooth="14-17,45-47", notation="fdi"), []),
    "a region": (_pgm, flags(tooth=None, region="canine", side="left", jaw="upper"), []),
    "a view": (_pgm, flags(tooth=None, view="left-molar-bitewing"), []),
    "an occlusal": (_pgm, flags(tooth=None, view="upper-occlusal", source_orientation="L,A"), []),
    "upright": (_pgm, flags(source_orientation="H,A", upright=True, with_source=True), []),
    "edits and marks": (
        _pgm,
        flags(
            crop="0,1,6,4",
            scale=1.5,
            rotate=90,
            flip="vertical",
            invert=True,
            window="100.5,200",
            marks="marks.json",
        ),
        [],
    ),
    "an EXIF turn": (_turned_by_exif, flags(pixel_spacing="0.02,0.03"), []),
    "colour as an X-ray": (_colour, flags(), []),
    "a photo": (_colour, flags(kind="photo"), []),
    "a capture": (_pgm, flags(kind="capture", tooth=None, pixel_spacing=None), []),
    "a worklist request": (_pgm, [*flags(patient_id=None, accession="A2"), "--worklist"], []),
    "a bare DICOM file": (_dicom, ["--tooth", "46", "--with-source"], [_CLINIC]),
    "a full DICOM header": (lambda seed: _dicom(seed, **_EQUIPPED, PatientID="008"), [], []),
    "a DICOM file without UIDs": (
        lambda seed: _dicom(seed, SOPInstanceUID=None, SeriesInstanceUID=None, StudyInstanceUID=None),
        ["--tooth", "46", "--with-source"],
        [],
    ),
    "a DICOM file as it is": (lambda seed: _dicom(seed, **VALID, PatientID="008"), [], []),
    "an edited DICOM file": (lambda seed: _dicom(seed, **VALID, PatientID="008"), ["--upright"], []),
    "a DICOM file with exposure values": (
        lambda seed: _dicom(
            seed, KVP="70", OperatorsName="Test^Op", DeviceSerialNumber="9", ExposureTime=120
        ),
        ["--tooth", "46"],
        [],
    ),
}


@contextmanager
def worklist_server(folder):
    port = servers.free_port()
    write_worklist(folder / "ARCHIVE")
    with servers.running([program("wlmscpfs"), "-s", "-csk", "-dfp", folder, port], port):
        yield port


def publish_all(cases, cli, pacs, worklist_port, *options):
    """The JSON lines of each case."""
    Path("marks.json").write_text(json.dumps({"marks": _MARKS}))
    lines = {}
    for seed, (name, (make, facts, elements)) in enumerate(cases.items(), 1):
        write_config(server(pacs.port), server(worklist_port, element="Worklist"), *elements)
        done = cli(make(seed), facts, "--json", *options)
        assert done.code == 0, (name, done.err)
        lines[name] = done.lines
    return lines
