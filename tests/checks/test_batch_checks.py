"""Checks across a batch, and the wrong-patient guard within one."""

import pytest
import tifffile

from progeny_publish.checks import guard

from support.manifests import HEADER, manifest
from support.pictures import flags, noise, picture


@pytest.mark.parametrize(
    ("column", "values", "faulty"),
    [
        ("patient-name", ["One^Pat", "Two^Pat", "One^Pat"], 3),
        ("birth-date", ["1990-01-01", "", "1990-01-02"], 2),
        ("study-id", ["1", "2", ""], 2),
        ("patient-name", ["One^Pat", "ONE^PAT", ""], 0),
    ],
)
def test_one_patient_has_one_name_and_birth_date(cli, column, values, faulty):
    rows = [f"{picture(f'{n}.png', n)},{value}" for n, value in enumerate(values)]
    done = cli(manifest(f"file,{column}", *rows), flags(), "--dry-run")
    assert (done.code, done.err.count(f"column {column}: ")) == (2 * bool(faulty), faulty)


@pytest.mark.parametrize(
    ("decoded", "second", "code", "stored"), [(100, "b.tif", 2, 0), (1, "b.png", 2, 0), (1, "b.tif", 1, 2)]
)
def test_one_picture_for_two_patients_is_refused(cli, pacs, monkeypatch, decoded, second, code, stored):
    monkeypatch.setattr(guard, "MOST_DECODED", decoded)
    picture("a.png"), picture("b.png"), picture("c.png", 1), tifffile.imwrite("b.tif", noise())
    listed = manifest(HEADER, "a.png,ONE,46,0.03", f"{second},TWO,46,0.03", "c.png,THREE,46,0.03")
    done = cli(listed, "--to", pacs.to)
    assert (done.code, len(pacs.files)) == (code, stored)
    assert "patient 'ONE'" in done.err
    assert (cli(listed, "--to", pacs.to, "--reassign").code, len(pacs.files)) == (0, 3)


def test_a_file_named_for_the_other_side_gets_a_warning(cli):
    assert "LeftBW.png is named left, but goes as" in cli(picture("LeftBW.png"), flags(), "--dry-run").err
    for name, facts in (("right.png", {}), ("cleft.png", {}), ("left.png", {"patient_name": "Left^Pat"})):
        assert "warning" not in cli(picture(name), flags(**facts), "--dry-run").err


def test_what_may_be_meant_gets_a_warning(cli):
    listed = manifest("file,tooth,patient-name", f"{picture()},46,Test^Pat", f"{picture('copy.png')},36,")
    done = cli(listed, flags(tooth=None), "--dry-run")
    assert done.code == 0
    assert "listed for different sides: list.csv row 2 (a.png), list.csv row 3" in done.err
    assert "only some pictures of patient 'T1' have the name" in done.err


def test_names_agree_by_one_rule_within_a_picture_and_across_a_batch(cli):
    def run(*names):
        rows = [f"{picture(f'{n}.png', n)},{name}" for n, name in enumerate(names)]
        return cli(manifest("file,patient-name", *rows), flags(), "--dry-run")

    done = run("One^Pat", "One^Pat^Middle")
    assert (done.code, "have every part of the name" in done.err) == (0, True)
    done = run("One^", "One^Pat", "One^Sam")
    assert (done.code, done.err.count("column patient-name: ")) == (2, 2)


def test_one_id_from_two_issuers_is_two_patients(cli, pacs):
    listed = manifest("file,issuer", f"{picture()},North", f"{picture('copy.png')},South")
    done = cli(listed, flags(), "--to", pacs.to)
    assert (done.code, "patient 'T1' of 'North'" in done.err, pacs.files) == (2, True, [])
    runs = [cli("a.png", flags(issuer=issuer), "--to", pacs.to) for issuer in ("North", "South", "NORTH")]
    assert [done.code for done in runs] == [0, 1, 0]
    assert "for another patient, 'T1' of 'North'" in runs[1].err


def test_namesakes_of_two_issuers_get_no_warning(cli, pacs):
    for seed, (issuer, name) in enumerate([("North", "One^Pat"), ("South", "Two^Pat")]):
        done = cli(picture(seed=seed), flags(issuer=issuer, patient_name=name), "--to", pacs.to)
        assert (done.code, done.err) == (0, "")
