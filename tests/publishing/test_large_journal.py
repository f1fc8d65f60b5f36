"""The journal's migrations, the table of files, and look-ups that stay quick in a large journal."""

import sqlite3
from contextlib import closing
from datetime import date, timedelta
from pathlib import Path

import pytest
from pydicom.uid import UID

from progeny_publish.model.attempt import Attempt, Identity, KnownFile
from progeny_publish.model.notes import warning
from progeny_publish.model.outcome import Outcome, Status
from progeny_publish.publishing.journal import Journal

PACS = "A@127.0.0.1:104"
ATTEMPT = Attempt(
    PACS,
    "a.png",
    "P",
    "Phantom^Demo",
    "1980-04-25",
    "pixels",
    "facts",
    "1.1",
    "1.2",
    "1.4",
    "",
    "1.3",
    "bytes",
    "given",
    "",
)
KNOWN = KnownFile((Identity("pixels", "facts", "1.1", "1.2", "1.3", "1.4"),), (warning("ü"),))
FILE = Path("journal.sqlite3")
# One patient has every row, in one study, from the first release, and with no name or birth date.
MANY_ROWS = f"""
WITH RECURSIVE numbers(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < 100000)
INSERT INTO attempts (started, pacs, file, patient_id, patient_name, pixels, sop_class_uid, sop_instance_uid,
    study_instance_uid, status, message)
SELECT '2020-06-15T12:00:00+00:00', '{PACS}', n, 'P', '', n, '1.1', '9.' || n, '1.4', 'stored', ''
FROM numbers
"""


def store(journal):
    journal.remember_file("key", KNOWN)
    journal.finish(journal.begin(ATTEMPT), Outcome(Path("a.png"), Status.STORED, "stored"))


def test_a_journal_of_the_first_release_keeps_its_rows_and_learns_files():
    with closing(sqlite3.connect(FILE)) as database:
        database.executescript((Path(__file__).parents[1] / "released/journal-3.sql").read_text())
        before = database.execute("SELECT * FROM attempts").fetchall()
    with closing(Journal(FILE)) as journal:
        store(journal)
        assert journal.stored_file("key", PACS, warnings_count=False) == KNOWN
        assert journal.stored_file("key", "B@127.0.0.1:104", warnings_count=False) is None
    with closing(sqlite3.connect(FILE)) as database:
        after = database.execute("SELECT * FROM attempts").fetchall()
        assert [row[: len(before[0])] for row in after[:-1]] == before
        assert database.execute("PRAGMA user_version").fetchone()[0] >= 5


def test_pruning_forgets_files_too():
    with closing(Journal(FILE)) as journal:
        store(journal)
        assert journal.prune(date.today() + timedelta(days=1)) == 1
    with closing(sqlite3.connect(FILE)) as database:
        assert database.execute("SELECT * FROM files").fetchall() == []


def test_no_look_up_walks_through_a_patients_rows():
    with closing(Journal(FILE)) as journal:
        database = journal._database
        database.execute(MANY_ROWS)
        journal.remember_file("key", KNOWN)
        statements = []
        database.set_trace_callback(statements.append)
        # SQLite gives up a statement, with an error, once it has taken this many steps.
        database.set_progress_handler(lambda: True, 5000)

        assert journal.last_in_study(ATTEMPT).file == "100000"
        assert journal.acknowledgement(ATTEMPT, warnings_count=True) is None
        assert journal.stored_file("key", PACS, warnings_count=True) is None
        for name in (
            "other_under_uid",
            "last_with_pixels",
            "last_version",
            "last_named",
            "last_with_birth_date",
        ):
            assert getattr(journal, name)(ATTEMPT) is None
        assert journal.by_earlier_versions(ATTEMPT) == journal.images_with_pixels(ATTEMPT) == []
        assert journal.withdrawal(ATTEMPT, "9.5") is None
        journal.mark_missing(PACS, ["9.5"])
        journal.record_commitment(PACS, {"9.6": True}, [])

        for statement in [each for each in statements if each.startswith(("SELECT", "UPDATE"))]:
            plan = {step[-1].split()[0] for step in database.execute(f"EXPLAIN QUERY PLAN {statement}")}
            assert plan & {"SEARCH", "SCAN"} == {"SEARCH"}, statement
        with pytest.raises(sqlite3.OperationalError, match="interrupted"):
            database.execute("SELECT max(message) FROM attempts").fetchall()


def test_the_migration_finds_the_companions_of_what_1_1_sent():
    with closing(sqlite3.connect(FILE)) as database:
        database.executescript((Path(__file__).parents[1] / "released/1.1.0/journal-5.sql").read_text())
        before = database.execute("SELECT * FROM attempts").fetchall()
    Journal(FILE).close()
    with closing(sqlite3.connect(FILE)) as database:
        assert [row[: len(before[0])] for row in database.execute("SELECT * FROM attempts")] == before
        rows = database.execute("SELECT sop_instance_uid, sop_class_uid FROM attempts")
        sent = {instance: UID(sop_class).name for instance, sop_class in rows}
        links = database.execute("SELECT image_uid, companion_uid FROM companions").fetchall()

    def is_companion(instance):
        return any(word in sent[instance] for word in ("For Processing", "Fiducials", "Display"))

    assert {companion for _, companion in links} == set(filter(is_companion, sent))
    assert not any(is_companion(image) for image, _ in links)
