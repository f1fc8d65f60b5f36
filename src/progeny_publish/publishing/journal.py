"""The journal: every attempt, written before it starts and completed after it ends."""

import json
import os
import sqlite3
import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import Any

import platformdirs

from progeny_publish.model.attempt import Attempt, Identity, KnownFile, Record, Sent
from progeny_publish.model.errors import PublishError, reason
from progeny_publish.model.notes import Level, Note
from progeny_publish.model.outcome import Outcome, Status
from progeny_publish.model.values.names import issuers_agree
from progeny_publish.model.version import VERSION

# A stored format. To change it, append a migration: a journal's user_version counts those it has had.
MIGRATIONS = (
    (
        """CREATE TABLE attempts (
            id INTEGER PRIMARY KEY,
            started TEXT NOT NULL,
            pacs TEXT NOT NULL,
            file TEXT NOT NULL,
            patient_id TEXT NOT NULL,
            patient_name TEXT NOT NULL,
            pixels TEXT NOT NULL,
            sop_class_uid TEXT NOT NULL,
            sop_instance_uid TEXT NOT NULL,
            study_instance_uid TEXT NOT NULL,
            status TEXT NOT NULL,
            dicom_status TEXT,
            message TEXT NOT NULL,
            committed INTEGER
        )""",
        "CREATE INDEX by_instance ON attempts (sop_instance_uid)",
        "CREATE INDEX by_pixels ON attempts (pixels)",
        "CREATE INDEX by_patient ON attempts (patient_id)",
        "CREATE INDEX by_study ON attempts (study_instance_uid)",
    ),
    ("ALTER TABLE attempts ADD COLUMN birth_date TEXT NOT NULL DEFAULT ''",),
    ("ALTER TABLE attempts ADD COLUMN fingerprint TEXT NOT NULL DEFAULT ''",),
    (
        "ALTER TABLE attempts ADD COLUMN issuer TEXT NOT NULL DEFAULT ''",
        "ALTER TABLE attempts ADD COLUMN written_by TEXT NOT NULL DEFAULT ''",
    ),
    (
        """CREATE TABLE files (
            key TEXT PRIMARY KEY,
            decoded TEXT NOT NULL,
            objects TEXT NOT NULL,
            notes TEXT NOT NULL
        )""",
        "CREATE INDEX of_first_release ON attempts (study_instance_uid, file) WHERE written_by = ''",
        "CREATE INDEX with_name ON attempts (patient_id, pacs) WHERE patient_name != ''",
        "CREATE INDEX with_birth_date ON attempts (patient_id, pacs) WHERE birth_date != ''",
    ),
    (
        "ALTER TABLE attempts ADD COLUMN file_digest TEXT NOT NULL DEFAULT ''",
        "ALTER TABLE attempts ADD COLUMN facts_digest TEXT NOT NULL DEFAULT ''",
        "ALTER TABLE attempts ADD COLUMN series_instance_uid TEXT NOT NULL DEFAULT ''",
        "ALTER TABLE attempts ADD COLUMN study_attributes TEXT NOT NULL DEFAULT ''",
        "ALTER TABLE attempts ADD COLUMN withdrawn_for TEXT NOT NULL DEFAULT ''",
        "ALTER TABLE attempts ADD COLUMN withdrawn_at TEXT NOT NULL DEFAULT ''",
        "CREATE INDEX by_file ON attempts (file, patient_id)",
        "CREATE INDEX by_file_digest ON attempts (file_digest)",
        """CREATE TABLE refusals (
            started TEXT NOT NULL,
            pacs TEXT NOT NULL,
            file TEXT NOT NULL,
            patient_id TEXT NOT NULL,
            patient_name TEXT NOT NULL,
            birth_date TEXT NOT NULL,
            issuer TEXT NOT NULL,
            message TEXT NOT NULL,
            UNIQUE (file, pacs, patient_id, message) ON CONFLICT REPLACE
        )""",
        """CREATE TABLE companions (
            image_uid TEXT NOT NULL,
            companion_uid TEXT NOT NULL,
            PRIMARY KEY (image_uid, companion_uid) ON CONFLICT IGNORE
        ) WITHOUT ROWID""",
        "CREATE INDEX by_companion ON companions (companion_uid)",
        # Earlier rows do not name their image. A For Processing source went just before its image,
        """INSERT INTO companions
            SELECT image.sop_instance_uid, source.sop_instance_uid
            FROM attempts AS source JOIN attempts AS image ON image.id = (
                SELECT min(id) FROM attempts
                WHERE pixels = source.pixels AND +file = source.file AND id > source.id
                    AND sop_class_uid || '.1' = source.sop_class_uid)
            WHERE source.sop_class_uid IN ('1.2.840.10008.5.1.4.1.1.1.1.1', '1.2.840.10008.5.1.4.1.1.1.3.1')
        """,
        # marks went just after their image,
        """INSERT INTO companions
            SELECT image.sop_instance_uid, marks.sop_instance_uid
            FROM attempts AS marks JOIN attempts AS image ON image.id = (
                SELECT max(id) FROM attempts
                WHERE pixels = marks.pixels AND +study_instance_uid = marks.study_instance_uid
                    AND id < marks.id AND sop_class_uid != marks.sop_class_uid)
            WHERE marks.sop_class_uid = '1.2.840.10008.5.1.4.1.1.66.2'
        """,
        # and a mount may show any image that its study had by then.
        """INSERT INTO companions
            SELECT image.sop_instance_uid, mount.sop_instance_uid
            FROM attempts AS mount JOIN attempts AS image USING (study_instance_uid)
            WHERE mount.sop_class_uid = '1.2.840.10008.5.1.4.1.1.131' AND image.id < mount.id
                AND image.sop_class_uid != mount.sop_class_uid
                AND image.sop_instance_uid NOT IN (SELECT companion_uid FROM companions)
        """,
    ),
)
_BUSY_SECONDS = 5


class JournalError(PublishError):
    """The journal cannot be read or written."""


_RECORD_COLUMNS = ", ".join(("started", *Record._fields[1:]))
_ACKNOWLEDGED = (
    "sop_instance_uid = ? AND (status = 'stored' OR status = 'warning' AND ?) AND committed IS NOT 0"
)


def journal_file() -> Path:
    """Where this user's journal is."""
    default = platformdirs.user_state_dir("progeny-publish", appauthor=False)
    return Path(os.environ.get("PROGENY_STATE_DIR") or default, "journal.sqlite3")


class Journal:
    """An open journal, made or migrated if need be, which implements `History`.

    Any method may raise JournalError. Any thread may use the journal, but only one at a time.
    """

    def __init__(self, file: Path) -> None:
        self._file = file
        with self._translating_errors():
            file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            if not file.exists():  # SQLite gives its side files the same mode.
                os.close(os.open(file, os.O_CREAT | os.O_RDWR, 0o600))
            self._database = sqlite3.connect(
                file, timeout=_BUSY_SECONDS, isolation_level=None, check_same_thread=False
            )
            try:
                self._database.create_function("same_issuer", 2, issuers_agree, deterministic=True)
                self._upgrade()
            except BaseException:
                self.close()
                raise

    def close(self) -> None:
        """Close the database."""
        self._database.close()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Holds off other processes, so that looking and writing are one step."""
        with self._translating_errors():
            self._database.execute("BEGIN IMMEDIATE")
            with self._database:
                yield

    def begin(self, attempt: Attempt) -> int:
        """Add a row, and give its number. The status is `unknown`, which is true if this process dies."""
        row = (
            _stamp(datetime.now()),
            Status.UNKNOWN.value,
            "the program ended before the PACS answered",
            VERSION,
            *attempt,
        )
        columns = ", ".join(("started", "status", "message", "written_by", *attempt._fields))
        with self._translating_errors():
            cursor = self._database.execute(
                f"INSERT INTO attempts ({columns}) VALUES (?{', ?' * (len(row) - 1)})", row
            )
        return cursor.lastrowid or 0

    def finish(self, number: int, outcome: Outcome) -> None:
        """Record how the attempt of this number has ended."""
        self._rows(
            "UPDATE attempts SET status = ?, dicom_status = ?, message = ? WHERE id = ?",
            outcome.status.value,
            outcome.dicom_status,
            outcome.message,
            number,
        )

    def link(self, companion_uid: str, image_uids: Collection[str]) -> None:
        """Record that a source, marks or a mount belongs with these images, and is withdrawn with them."""
        for image_uid in image_uids:
            self._rows("INSERT INTO companions VALUES (?, ?)", image_uid, companion_uid)

    def record_commitment(self, pacs: str, committed: Mapping[str, bool], lost: Collection[str]) -> None:
        """Only a report of failure (`lost`) undoes an earlier commitment; silence does not."""
        with self.transaction():
            for uid, held in committed.items():
                self._rows(
                    "UPDATE attempts SET committed = ? WHERE pacs = ? AND sop_instance_uid = ?"
                    " AND status IN ('stored', 'warning') AND (committed IS NULL OR ?)",
                    held,
                    pacs,
                    uid,
                    held or uid in lost,
                )

    def mark_missing(self, pacs: str, instance_uids: Collection[str]) -> None:
        """Record that the PACS lacks these instances, so that they no longer count as acknowledged."""
        message = f"it was sent, but the PACS did not hold it on {date.today()}"
        with self.transaction():
            for uid in instance_uids:
                self._rows(
                    "UPDATE attempts SET status = 'missing', message = ? WHERE sop_instance_uid = ?"
                    " AND pacs = ? AND status IN ('stored', 'warning', 'unknown')",
                    message,
                    uid,
                    pacs,
                )

    def remember_file(self, key: str, known: KnownFile) -> None:
        """Record what the file with this key gives. The row does not say whether anything was stored."""
        notes = [(note.level.name, note.words) for note in known.notes]
        row = key, _stamp(datetime.now()), json.dumps(known.objects), json.dumps(notes)
        self._rows("INSERT OR REPLACE INTO files VALUES (?, ?, ?, ?)", *row)

    def stored_file(self, key: str, pacs: str, *, warnings_count: bool) -> KnownFile | None:
        """What the file with this key gives, if this PACS has acknowledged all of that."""
        rows = self._rows("SELECT objects, notes FROM files WHERE key = ?", key)
        if not rows:
            return None
        objects, notes = map(json.loads, rows[0])
        known = KnownFile(
            tuple(map(Identity._make, objects)), tuple(Note(Level[level], words) for level, words in notes)
        )
        query = f"SELECT 1 FROM attempts WHERE pacs = ? AND {_ACKNOWLEDGED} LIMIT 1"
        is_stored = all(
            self._rows(query, pacs, each.sop_instance_uid, warnings_count) for each in known.objects
        )
        return known if is_stored else None

    def acknowledgement(self, attempt: Attempt, *, warnings_count: bool) -> Record | None:
        return self._latest(attempt, _ACKNOWLEDGED, attempt.sop_instance_uid, warnings_count)

    def other_under_uid(self, attempt: Attempt) -> Record | None:
        condition = "sop_instance_uid = ? AND NOT (pixels = ? AND patient_id = ? AND fingerprint IN ('', ?))"
        values = attempt.sop_instance_uid, attempt.pixels, attempt.patient_id, attempt.fingerprint
        return self._latest(attempt, condition, *values)

    def last_in_study(self, attempt: Attempt) -> Record | None:
        return self._latest(attempt, "study_instance_uid = ?", attempt.study_instance_uid)

    def last_with_pixels(self, attempt: Attempt) -> Record | None:
        return self._latest(attempt, "pixels = ?", attempt.pixels)

    def last_version(self, attempt: Attempt) -> Record | None:
        # The plus keeps SQLite from the index of patients, where one may have thousands of rows.
        condition = "pixels = ? AND sop_class_uid = ? AND +patient_id = ? AND same_issuer(issuer, ?)"
        values = attempt.pixels, attempt.sop_class_uid, attempt.patient_id, attempt.issuer
        return self._latest(attempt, condition, *values)

    def last_named(self, attempt: Attempt) -> Record | None:
        return self._latest_of_patient(attempt, "patient_name != ''")

    def last_with_birth_date(self, attempt: Attempt) -> Record | None:
        return self._latest_of_patient(attempt, "birth_date != ''")

    def by_earlier_versions(self, attempt: Attempt) -> list[Sent]:
        """What earlier versions may have left in this PACS from the same pixels or file, the latest first."""
        # Each part of the OR has an index. The plus keeps SQLite from choosing any other.
        return self._sent(
            attempt.pacs,
            "(pixels = ? OR file_digest = ? OR file = ? AND patient_id = ? AND +file_digest = ''"
            " OR study_instance_uid = ? AND file = ? AND written_by = '')"
            " AND (written_by != ? OR +file_digest = '') AND status != 'missing' AND committed IS NOT 0",
            *(attempt.pixels, attempt.file_digest, attempt.file, attempt.patient_id),
            *(attempt.study_instance_uid, attempt.file, VERSION),
        )

    def search(
        self, since: date | None, until: date | None, patient_id: str | None, statuses: Collection[str]
    ) -> list[Record]:
        """The attempts that fit, oldest first. Both days are included."""
        start = _midnight(since) if since else ""
        end = _midnight(min(until, date.today()) + timedelta(days=1)) if until else "~"
        records = self._records(
            "WHERE started >= ? AND started < ? AND patient_id = coalesce(?, patient_id) ORDER BY id",
            start,
            end,
            patient_id,
        )
        return [record for record in records if not statuses or record.status in statuses]

    def prune(self, before: date) -> int:
        """Delete the attempts from before this day, and give their count."""
        with self._translating_errors():
            self._database.execute("PRAGMA secure_delete = ON")  # The rows hold patients' names.
            self._database.execute("DELETE FROM files WHERE decoded < ?", [_midnight(before)])
            return self._database.execute(
                "DELETE FROM attempts WHERE started < ?", [_midnight(before)]
            ).rowcount

    def _latest_of_patient(self, attempt: Attempt, condition: str) -> Record | None:
        same_patient = "patient_id = ? AND same_issuer(issuer, ?)"
        return self._latest(attempt, f"{same_patient} AND {condition}", attempt.patient_id, attempt.issuer)

    def _latest(self, attempt: Attempt, condition: str, *values: object) -> Record | None:
        """The latest of the attempts that may have left something in that PACS."""
        query = f"WHERE pacs = ? AND status != 'failed' AND {condition} ORDER BY id DESC LIMIT 1"
        return next(iter(self._records(query, attempt.pacs, *values)), None)

    def _sent(self, pacs: str, condition: str, *values: object) -> list[Sent]:
        """The attempts that may have left something in this PACS, the latest first."""
        rows = self._rows(
            f"SELECT {_RECORD_COLUMNS}, {', '.join(Sent._fields[1:])} FROM attempts "
            f"WHERE +pacs = ? AND status != 'failed' AND ({condition}) ORDER BY id DESC",
            pacs,
            *values,
        )
        split = len(Record._fields)
        return [Sent(_record(row[:split]), *row[split:]) for row in rows]

    def _records(self, condition: str, *values: object) -> list[Record]:
        return list(map(_record, self._rows(f"SELECT {_RECORD_COLUMNS} FROM attempts {condition}", *values)))

    def _rows(self, statement: str, *values: object) -> list[Any]:
        with self._translating_errors():
            return self._database.execute(statement, values).fetchall()

    def _upgrade(self) -> None:
        # With a write-ahead log this survives a killed process without a disk sync for each image. A power
        # cut can lose the last entries, whose images are then sent again under the same UIDs.
        self._database.execute("PRAGMA synchronous = NORMAL")
        if self._version() == len(MIGRATIONS):
            return
        deadline = time.monotonic() + _BUSY_SECONDS
        while True:  # SQLite does not wait its turn for this one statement.
            try:
                self._database.execute("PRAGMA journal_mode = WAL")
                break
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                    raise
                time.sleep(0.01)
        with self.transaction():
            for statements in MIGRATIONS[self._version() :]:
                for statement in statements:
                    self._database.execute(statement)
            self._database.execute(f"PRAGMA user_version = {len(MIGRATIONS)}")

    def _version(self) -> int:
        version: int = self._database.execute("PRAGMA user_version").fetchone()[0]
        if version > len(MIGRATIONS):
            raise JournalError(f"the journal {self._file} is from a newer progeny-publish; upgrade this one")
        return version

    @contextmanager
    def _translating_errors(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            raise JournalError(f"cannot use the journal {self._file}: {reason(error)}") from error


def _record(columns: Sequence[Any]) -> Record:
    row = Record._make(columns)
    return row._replace(
        time=datetime.fromisoformat(row.time).astimezone().isoformat(),
        committed=None if row.committed is None else bool(row.committed),
    )


def _stamp(local: datetime) -> str:
    return local.astimezone(UTC).isoformat(timespec="seconds")


def _midnight(day: date) -> str:
    # Windows cannot place a time before 1970 in its zone, and no attempt is that old or that far ahead.
    return _stamp(datetime.combine(min(max(day, date(1971, 1, 1)), date(2999, 1, 1)), datetime.min.time()))
