"""Comparing a patient with everyone whom the PACS has under the ID."""

import os
import random
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from progeny_publish.model.values.names import names_have_same_words

from support.archives import seed, use
from support.misread import misread_commands
from support.peer import Peer, answering_queries, identifier
from support.pictures import flags, picture
from support.released import RELEASED


def from_another_journal(cli, number, *options, **facts):
    shutil.rmtree(os.environ["PROGENY_STATE_DIR"], ignore_errors=True)
    return cli(picture(f"{number}.png", number), flags(**facts), *options)


def test_an_id_alone_is_sent_with_one_warning_for_each_patient(cli, archive):
    seed(archive, "1", "")
    seed(archive, "1", "Doe^Jane", PatientBirthDate="19800425")
    for number, patient in enumerate("11222"):
        picture(f"in/{number}.png", number, **{"patient-id": patient})
    done = cli("in", flags(patient_id=None), "--json")
    assert (done.code, [line["status"] for line in done.lines]) == (0, ["stored"] * 5)
    assert done.err.count("the ID '1' is 'Doe, Jane', born 1980-04-25") == 1
    assert done.err.count("nobody with the ID '2', so a record with no name is being started") == 1
    assert all("no name was given" in "".join(line["notes"]) for line in done.lines)
    assert "the ID '2' is a patient without a name" in from_another_journal(cli, 7, patient_id="2").err


def test_a_birth_date_alone_is_silent_only_if_it_was_compared(cli, archive):
    seed(archive, "1", "Doe^Jane", PatientBirthDate="19800425")
    seed(archive, "2", "Smith^John")
    compared = from_another_journal(cli, 1, patient_id="1", birth_date="1980-04-25")
    assert (compared.code, "warning" in compared.err) == (0, False)
    assert "'2' is 'Smith, John'" in from_another_journal(cli, 2, patient_id="2", birth_date="1980-04-25").err


@pytest.mark.parametrize("query", ["true", "false"])
def test_a_server_can_require_a_name(cli, archive, query):
    use(archive, f'Query="{query}" RequireName="true"')
    for more in ([], ["--dry-run"], ["--no-query"], ["--reassign"], ["--birth-date", "1980-04-25"]):
        done = cli(picture(), flags(), more)
        assert (done.code, "has no name, which PACS.xml requires" in done.err) == (2, True)
    assert cli(picture(), flags(), "--verify", "--json").line["status"] == "missing"
    assert cli(picture(), flags(), "--output", "out").code == 0
    assert cli(picture(), flags(patient_name="Doe, Jane")).code == 0


@pytest.mark.parametrize("shared", [{}, {"issuer": "North"}], ids=["three studies", "one study"])
@pytest.mark.parametrize(
    ("first", "holder", "stranger"),
    [
        ({}, {"patient_name": "Doe, Jane"}, {"patient_name": "Other, Bob"}),
        (
            {"patient_name": "Doe, Jane"},
            {"patient_name": "Doe, Jane", "birth_date": "1980-04-25"},
            {"patient_name": "Doe, Jane", "birth_date": "2010-01-02"},
        ),
    ],
    ids=["another name", "a child"],
)
def test_what_a_later_picture_states_counts_too(cli, archive, shared, first, holder, stranger):
    assert from_another_journal(cli, 1, **first, **shared).code == 0
    assert from_another_journal(cli, 2, **holder, **shared).code == 0
    assert from_another_journal(cli, 2, "--verify", **holder, **shared).code == 0
    again = from_another_journal(cli, 3, **holder, **shared)
    assert (again.code, "warning" in again.err) == (0, False)

    refused = from_another_journal(cli, 4, **stranger, **shared)
    assert (refused.code, "belongs to 'Doe, Jane'" in refused.err) == (2, True)
    assert from_another_journal(cli, 4, "--no-query", **stranger, **shared).code == 0
    line = from_another_journal(cli, 4, "--verify", "--json", **stranger, **shared).line
    assert (line["status"], "belongs to 'Doe, Jane'" in line["message"]) == ("different", True)


@pytest.mark.parametrize("sequence", range(2))
def test_no_sequence_of_sends_joins_two_people_in_silence(cli, archive, sequence):
    people = [("Doe, Jane", "1980-04-25"), ("Doe, Jane", "2010-01-02"), ("Other, Bob", "1980-04-25")]
    chance, stored = random.Random(sequence), {"1": [], "2": []}
    for number in range(12):
        patient_id = chance.choice("12")
        name, born = (value if chance.random() < 0.6 else None for value in chance.choice(people))
        facts = {"patient_id": patient_id, "patient_name": name, "birth_date": born}
        done = from_another_journal(cli, number, **facts, issuer=chance.choice(["North", None]))
        names = {other for other, _ in stored[patient_id] if name and other}
        birth_dates = {other for _, other in stored[patient_id] if born and other}
        is_stranger = (names and name not in names) or (birth_dates and born not in birth_dates)
        assert done.code == (2 if is_stranger else 0), (facts, stored, done.err)
        if not is_stranger:
            assert "warning" in done.err or name or birth_dates, (facts, stored)
            stored[patient_id].append((name, born))


def test_the_studies_of_one_batch_do_not_vouch_for_each_other(cli, archive):
    seed(archive, "T1", "Doe^Jane")
    for day in (1, 2):
        picture(f"in/{day}.png", day, taken=f"2020-01-0{day}")
    arguments = ["in", *flags(patient_name="Other, Bob", taken=None), "--json"]
    assert cli(arguments, "--no-query").code == 0
    assert [line["status"] for line in cli(arguments, "--verify").lines] == ["different"] * 2


@pytest.mark.parametrize(("name", "other"), [("Doe, Jane", "Smith, Jane"), ("Smith, Jane", "Doe, Jane")])
def test_a_name_that_agrees_with_some_studies_is_a_warning(cli, archive, name, other):
    seed(archive, "T1", "Doe^Jane", PatientBirthDate="19800425")
    seed(archive, "T1", "Smith^Jane", PatientBirthDate="19800425")
    for how in ([], ["--verify"]):
        done = cli(picture(), flags(patient_name=name), how)
        assert (done.code, f"also has pictures of '{other}'" in done.err) == (0, True)
    for wrong in ({"patient_name": "Other, Bob"}, {"patient_name": name, "birth_date": "2010-01-02"}):
        done = from_another_journal(cli, 1, **wrong)
        assert (done.code, "'Doe, Jane', born 1980-04-25 and 'Smith, Jane'" in done.err) == (2, True)


def test_a_known_patient_costs_two_queries_however_many_pictures_there_are(cli):
    def reply(call, level, keys):
        study = {"study": b"1.2"} if level == "STUDY" else {}
        call.answer(0xFF00, dataset=identifier(name=b"Doe^Jane", patient=keys[0x0010, 0x0020], **study))
        call.answer()

    asked = []
    for number in range(6):
        picture(f"in/{number}.png", number, **{"patient-id": f"P{number % 2}"})
    with Peer(answering_queries(reply, asked)) as peer:
        use(peer)
        assert cli("in", flags(patient_id=None, patient_name="Doe^Jane"), "--dry-run").code == 0
    assert (asked, len(peer.calls)) == (["PATIENT", "STUDY"] * 2, 1)


def test_a_pacs_that_will_not_open_a_nameless_study_gives_a_warning(cli):
    def reply(call, level, keys):
        if level == "SERIES":
            return call.answer(0xA900)
        for number in range(9 if level == "STUDY" else 1):
            study = {"study": b"1.%d" % number} if level == "STUDY" else {}
            call.answer(0xFF00, dataset=identifier(patient=b"T1", **study))
        return call.answer()

    asked = []
    with Peer(answering_queries(reply, asked)) as peer:
        use(peer)
        done = cli(picture(), flags(patient_name="Doe^Jane"), "--dry-run")
    assert (done.code, "none was compared" in done.err, asked.count("SERIES")) == (0, True, 5)


@pytest.mark.parametrize(
    ("one", "other", "same"),
    [
        ("Müller^Jörg van der", "van der Müller^Jörg", True),
        ("Jr.^Dr. Jane Doe", "Doe^Jane^^Dr.^Jr.", True),
        ("Doe^Jane", "JANE^DOE", True),
        ("Doe-Smith^Jane", "Smith^Jane^Doe", True),
        ("Dvořák^Jan", "Jan^Dvo?ák", True),
        ("Doe^Jane", "Jane^Roe", False),
        ("Doe^Jane", "Jane^", False),
        ("Lee^Lee Ann", "Ann^Ann Lee", False),
        ("Doe^John^^^Jr.", "John^Doe^^^Sr.", False),
        ("Иванов^Иван", "Петров^Иван", False),
        ("Yamada^Taro=山田^太郎", "Taro^Yamada=太郎^山本", False),
    ],
)
def test_what_counts_as_the_same_words(one, other, same):
    assert names_have_same_words(one, other) is names_have_same_words(other, one) is same


def test_the_same_words_in_other_parts_of_the_name_are_a_warning(cli, archive):
    assert cli(picture(), flags(patient_name="Müller^Jörg van der", birth_date="1980-04-25")).code == 0
    assert from_another_journal(cli, 1, patient_name="Müller^Jörg van der").code == 0
    arguments = [picture("2.png", 2), *flags(patient_name="Jörg van der Müller")]
    done = cli(arguments)
    # One warning is the journal's, and one the PACS's.
    assert (done.code, done.err.count("in other parts of the name")) == (0, 2)
    assert cli(arguments, "--verify").code == 0
    assert cli(arguments, "--birth-date", "2010-01-02").code == 2


def test_a_batch_whose_name_the_first_release_split_otherwise_resumes(cli, archive):
    script = (RELEASED / "journal-3-misread.sql").read_text("utf-8")
    (state := Path(os.environ["PROGENY_STATE_DIR"])).mkdir()
    with closing(sqlite3.connect(state / "journal.sqlite3")) as journal:
        journal.executescript(script.replace("ARCHIVE@127.0.0.1:104", archive.to))
    earlier = cli("history", "--patient-id", "T3", "--json").line
    uids = {"SOPInstanceUID": earlier["sop_instance_uid"], "StudyInstanceUID": earlier["study_instance_uid"]}
    seed(archive, "T3", earlier["patient_name"], **uids)

    file, *facts = misread_commands()["a name"]
    use(archive)  # Making the inputs replaced PACS.xml.
    done = cli(file, picture("next.png", 5), facts, "--resume", "--json")
    assert (done.code, [line["status"] for line in done.lines]) == (0, ["skipped", "stored"]), done.err
    assert "has the same words as" in done.err
    assert cli(file, "next.png", facts, "--verify").code == 0
