"""Facts: how they are written, where they come from, and which wins."""

import os
from datetime import datetime

import pytest

from progeny_publish import FactsError
from progeny_publish.cli.commands.publish import publish
from progeny_publish.model.dental.teeth import Notation, parse_teeth
from progeny_publish.model.facts import FACTS as TABLE_OF_FACTS

from support.pictures import FACTS, flags, picture
from support.settings import write_config


def test_every_fact_is_an_option():
    options = {param.opts[0][2:] for param in publish.params if getattr(param, "is_fact", False)}
    assert options == set(TABLE_OF_FACTS)


@pytest.mark.parametrize(
    ("text", "notation", "fdi"),
    [
        ("14-17", "fdi", [14, 15, 16, 17]),
        ("17 \u2013 15; 46", "fdi", [15, 16, 17, 46]),
        ("12-22", "fdi", [11, 12, 21, 22]),
        ("42-32", "fdi", [31, 32, 41, 42]),
        ("#2-#5", "universal", [14, 15, 16, 17]),
        ("14", "universal", [26]),
        ("a-c, T", None, [53, 54, 55, 85]),
        ("3 14", None, [16, 26]),
        ("14,46", None, [14, 46]),
    ],
)
def test_tooth_lists(text, notation, fdi):
    assert [tooth.fdi for tooth in parse_teeth(text, notation and Notation(notation))] == fdi


@pytest.mark.parametrize(
    ("text", "order", "day", "clock"),
    [
        *(
            (text, None, "20150403", "")
            for text in (
                "2015-04-03",
                "20150403",
                "3 Apr 2015",
                "2015/4/3",
                "April 3rd, 2015",
                "03-Apr-15",
                "Friday, 3 April 2015",
            )
        ),
        ("25/04/2015", None, "20150425", ""),
        ("04/25/2015", None, "20150425", ""),
        ("04.04.2015", None, "20150404", ""),
        ("03/04/2015", "dmy", "20150403", ""),
        ("03/04/15", "mdy", "20150304", ""),
        ("2015-04-03T10:30:15.5+02:00", None, "20150403", "103015"),
        ("20150403103015", None, "20150403", "103015"),
        ("4/25/2015 12:05 AM", None, "20150425", "000500"),
        ("3 Apr 2015, 1:05\u202fpm", None, "20150403", "130500"),
    ],
)
def test_dates(build, text, order, day, clock):
    dataset = build(picture(), taken=text, date_order=order)
    assert (dataset.StudyDate, dataset.ContentDate, dataset.ContentTime) == (day, day, clock)


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("Doe^Jane", "Doe^Jane"),
        ("Doe, Jane", "Doe^Jane"),
        (" Jane  Mary Doe\u00a0", "Doe^Jane Mary"),
        ("van Dyke, Jo", "van Dyke^Jo"),
        ("Doe^Jane^^^", "Doe^Jane"),
    ],
)
def test_names(build, text, name):
    assert build(picture(), patient_name=text).PatientName == name


@pytest.mark.parametrize(
    "text", ["0.019", "0,019", "0.019 mm", "19 \u00b5m", "0.019,0.019", "0,019;0,019", "0.019\\0.019", ".019"]
)
def test_pixel_sizes(build, text):
    assert build(picture(), pixel_spacing=text).ImagerPixelSpacing == [0.019, 0.019]


def test_a_long_decimal_fits_its_16_characters(build):
    assert all(
        len(str(value)) <= 16 for value in build(picture(), pixel_spacing=25.4 / 300 / 7).ImagerPixelSpacing
    )


@pytest.mark.parametrize(
    ("facts", "words"),
    [
        ({"patient_id": "a\\b"}, "backslash"),
        ({"patient_id": "x" * 65}, "allows 64"),
        ({"patient_id": "a\nb"}, "control"),
        ({"patient_id": "10\u200b01"}, "invisible"),
        ({"patient_id": "1.23457E+11"}, "spreadsheet has rounded"),
        ({"patient_id": "1001.0"}, "turned into a decimal"),
        ({"patient_id": float("nan")}, "stands for no value"),
        ({"patient_id": [1, 2]}, "give text"),
        ({"patient_id": "#N/A"}, "spreadsheet's error"),
        ({"patient_name": "a^b^c^d^e^f"}, "too many parts"),
        ({"patient_name": "M\ufffdller^X"}, "was lost"),
        ({"accession": "x" * 17}, "allows 16"),
        ({"sex": "X"}, "not one of"),
        ({"study_uid": "1.02.3"}, "not a UID"),
        ({"birth_date": "20240231"}, "not a possible date"),
        ({"birth_date": "3 Apr 15"}, "1915 or 2015"),
        ({"birth_date": "2016-01-01"}, "not yet born"),
        ({"taken": "03/04/2015"}, "4 March or 3 April"),
        ({"taken": "25/04/2015", "date_order": "mdy"}, "date order is set to mdy"),
        ({"taken": "42097"}, "not a date"),
        ({"taken": "2999-01-01"}, "future"),
        ({"taken": "2015-04-03 25:00"}, "does not exist"),
        ({"tooth": "14"}, "FDI and in Universal"),
        ({"tooth": "19", "notation": "fdi"}, "not a tooth in FDI"),
        ({"tooth": "17-47", "notation": "fdi"}, "not a row"),
        ({"side": "left"}, "contradict"),
        ({"view": "upper-right-molar"}, "contradict"),
        ({"view": "lower-right-molar", "tooth": 41}, "contradict"),
        ({"view": "right-molar-bitewin"}, "nearest is right-molar-bitewing"),
        ({"tooth": None, "region": "canine"}, "missing the side"),
        ({"pixel_spacing": "19"}, "19 micrometres"),
        ({"pixel_spacing": "0"}, "not a pixel size"),
        ({"pixel_spacing": "nan"}, "not a number"),
        ({"sensor": "size9"}, "no sensor named"),
        ({"pateint_id": "1"}, "did you mean patient-id"),
    ],
)
def test_a_bad_value_is_refused_with_its_cause(build, facts, words):
    with pytest.raises(FactsError, match=words):
        build(picture(), **facts)


def test_one_error_lists_all_that_is_missing(cli):
    done = cli(picture(), picture("b.png", 1), "--dry-run")
    assert (done.code, done.out, done.err.count("error:"), len(done.err.splitlines())) == (2, "", 1, 4)
    assert all(words in done.err for words in ("a.png, b.png", "--patient-id", "--tooth", "--pixel-spacing"))


def test_a_region_is_a_modifier_and_claims_no_tooth(build):
    dataset = build(picture(), tooth=None, region="Second molar", side="L", jaw="upper")
    (jaw,) = dataset.AnatomicRegionSequence
    assert (jaw.CodeMeaning, jaw.AnatomicRegionModifierSequence[0].CodeValue) == ("Maxilla", "699505003")
    assert (dataset.ImageLaterality, dataset.PatientOrientation) == ("L", ["P", "F"])
    assert "PrimaryAnatomicStructureSequence" not in dataset


def test_the_first_source_wins(build):
    write_config('<Sensor PixelSpacing="0.05"/>')
    file = picture(accession="SIDECAR", **{"pixel-spacing": 0.04, "region": "canine", "side": "left"})
    dataset = build(file, accession="FLAG", pixel_spacing=None)
    assert (dataset.AccessionNumber, dataset.ImagerPixelSpacing[0], dataset.ImageLaterality) == (
        "FLAG",
        0.04,
        "R",
    )


def test_a_sidecars_teeth_are_read_in_its_own_notation(build):
    dataset = build(picture(tooth=14, notation="universal"), tooth=None, notation="fdi")
    assert (
        dataset.PrimaryAnatomicStructureSequence[0].CodeMeaning
        == "Permanent maxillary left first molar tooth"
    )


@pytest.mark.parametrize(
    "sidecar", [{"patient-id": "t1"}, {"patient-name": "Test^Pam"}, {"birth-date": "1990-01-02"}]
)
def test_different_patients_never_merge(build, sidecar):
    with pytest.raises(FactsError, match=r"a\.json.*different patient"):
        build(picture(**sidecar), patient_name="TEST^PAT", birth_date="1990-01-01")
    assert build(picture(**{"patient-name": "Test^Pat^M"}), patient_name="TEST^PAT").PatientName == "TEST^PAT"


def test_a_flag_given_twice_or_empty_is_an_error(cli):
    assert "given twice" in cli(picture(), flags(), "--patient-id", "T2", "--dry-run").err
    assert "--patient-id is empty" in cli(picture(**FACTS), "--patient-id", "", "--dry-run").err
    assert cli(picture(), flags(), "--tooth", "47", "--dry-run").code == 0


def test_the_file_time_is_the_last_resort_and_is_named(cli, build):
    os.utime(picture(), (0, datetime(2012, 3, 4, 5, 6, 7).timestamp()))
    dataset = build("a.png", taken=None)
    assert (dataset.AcquisitionDate, dataset.AcquisitionTime) == ("20120304", "050607")
    assert "modification time" in cli("a.png", flags(taken=None), "--dry-run").err


@pytest.mark.parametrize(
    ("born", "age"),
    [("1990-04-03", "025Y"), ("1990-04-04", "024Y"), ("2014-01-03", "015M"), ("2015-03-30", "004D")],
)
def test_age(build, born, age):
    assert build(picture(), birth_date=born).PatientAge == age


def test_users_text_cannot_steer_the_terminal(cli):
    done = cli(
        picture("a\x1b[2J\nstored.png"), picture("b.png", 1), flags(patient_id="x\x1b[31m"), "--dry-run"
    )
    checked = cli("a\x1b[2J\nstored.png", flags(), "--dry-run")
    assert "\x1b" not in done.err + checked.out
    assert checked.out.startswith("checked  a\\x1b[2J\\nstored.png")


@pytest.mark.parametrize(
    ("sidecar", "warned"),
    [
        ({"tooth": 36}, True),
        ({"side": "left"}, True),
        ({"view": "upper-right-molar"}, True),
        ({"pixel-spacing": 0.02}, True),
        ({"region": "central-incisor"}, True),
        ({"view": "right-molar-bitewing", "side": "R", "pixel-spacing": "0,03"}, False),
    ],
)
def test_overruling_a_side_or_a_scale_is_never_silent(cli, sidecar, warned):
    done = cli(picture(**sidecar), flags(), "--dry-run")
    assert (done.code, "and is overruled" in done.err) == (0, warned)
