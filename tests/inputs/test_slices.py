"""Slices with one outline are resolved once, which must never lend a slice another's facts."""

import json
import os
import random
from pathlib import Path

import pydicom
import pytest

from progeny_publish.inputs.resolve.resolver import resolve_entry
from progeny_publish.inputs.resolve.slices import EarlierSlices
from progeny_publish.model.config import Config
from progeny_publish.model.entries import Entry, Source

from support.dicom import item
from support.volumes import ct_series, ct_slice

PATIENT = {"PatientName": "Phantom^Ann", "PatientBirthDate": "19800425"}


def after(first):
    earlier = EarlierSlices()
    earlier.add(resolve_entry(Entry(first), Config()))
    return earlier


def test_a_slice_that_differs_only_in_its_own_values_is_not_parsed():
    first, second = (
        ct_slice(f"{number}.dcm", number, ContentDate="20150430", ContentTime=f"10150{number}", **PATIENT)
        for number in (1, 2)
    )
    (job,) = after(first).resolve(Entry(second)).jobs
    assert (job.file, job.original.sop_instance_uid) == (second, pydicom.dcmread(second).SOPInstanceUID)
    assert (job.patient.name, str(job.taken.day)) == ("Phantom^Ann", "2015-04-30")


@pytest.mark.parametrize(
    "change",
    [
        {"PatientID": "008"},
        {"PatientName": "Phantom^Bob"},
        {"PatientBirthDate": "19800426"},
        {"StudyInstanceUID": "1.2.6"},
        {"PixelSpacing": ["0.3", "0.3"]},
    ],
    ids=str,
)
def test_no_slice_stands_for_one_of_the_same_size_with_other_facts(change):
    first, second = ct_slice("1.dcm", 1, **PATIENT), ct_slice("2.dcm", 2, **{**PATIENT, **change})
    assert first.stat().st_size == second.stat().st_size
    assert not after(first).resolve(Entry(second))


def test_facts_for_one_slice_count_for_that_slice_alone():
    first, second = ct_series(count=2)
    assert after(first).resolve(Entry(second))
    assert not after(first).resolve(Entry(second, (Source("--", {"patient-id": "008"}),)))
    Path("ct/2.json").write_text(json.dumps({"patient-id": "007"}))
    assert not after(first).resolve(Entry(second))
    assert not after(second).resolve(Entry(first))


def test_slices_without_a_date_each_have_their_files():
    first, second = ct_series(count=2, StudyDate="")
    os.utime(second, (10**9, 10**9))
    assert not after(first).resolve(Entry(second))


@pytest.mark.parametrize("option", [["--revision", "2"], ["--former-id", "007", "--patient-id", "P1"]])
def test_slices_that_get_new_uids_each_get_their_own(cli, option):
    ct_series()
    done = cli("ct", option, "--output", "out", "--json")
    uids = {pydicom.dcmread(file).SOPInstanceUID for file in Path("out").iterdir()}
    assert uids == {line["sop_instance_uid"] for line in done.lines}
    assert len(uids - {"1.2.4.1.1", "1.2.4.1.2", "1.2.4.1.3"}) == 3


@pytest.mark.filterwarnings("ignore")
def test_a_spoilt_slice_is_resolved_as_it_would_be_alone():
    whole = ct_slice("1.dcm", SourceImageSequence=[item(ReferencedSOPInstanceUID="1.2.3")], **PATIENT)
    dataset = pydicom.dcmread(whole)
    dataset["SourceImageSequence"].is_undefined_length = True
    dataset.save_as(whole)
    chance, earlier, data, copied = random.Random(1), after(whole), whole.read_bytes(), 0
    for offset in range(data.index(b"\xe0\x7f\x10\0") + 14):
        spoilt = bytearray(data)
        spoilt[offset] ^= 1 << chance.randrange(8)
        entry = Entry(Path("spoilt.dcm"))
        entry.file.write_bytes(spoilt)
        if resolved := earlier.resolve(entry):
            copied += 1
            assert comparable(resolved) == comparable(resolve_entry(entry, Config())), offset
    assert copied > 20


def comparable(resolved):
    """`Facts` are equal only to themselves."""
    names = [(each, name) for each in (resolved, *resolved.jobs) for name in each.__slots__ if name != "jobs"]
    return [vars(each.facts) if name == "facts" else getattr(each, name) for each, name in names]
