"""The journal's SQLite file: where it is, its stored format, damage to it, and erasing from it."""

import os
import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import date, datetime
from pathlib import Path
from typing import Any

import platformdirs

from progeny_publish.model.errors import PublishError, reason
from progeny_publish.model.values.names import issuers_agree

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


class DamagedJournalError(JournalError):
    """The journal's file is no SQLite database, or a corrupt one."""


def journal_file() -> Path:
    """Where this user's journal is."""
    default = platformdirs.user_state_dir("progeny-publish", appauthor=False)
    return Path(os.environ.get("PROGENY_STATE_DIR") or default, "journal.sqlite3")


def damaged_files(journal: Path) -> dict[Path, date]:
    """The files that were set aside from this journal, each with the day on which that happened."""
    found = {}
    for file in sorted(journal.parent.glob(f"{journal.stem}-damaged-*")):
        with suppress(ValueError):
            found[file] = date.fromisoformat(file.name.removeprefix(f"{journal.stem}-damaged-")[:10])
    return found


def set_aside(journal: Path) -> Path:
    """Rename a damaged journal that nobody here has open, and give its new path. Raises JournalError."""
    aside = journal.with_stem(f"{journal.stem}-damaged-{datetime.now():%Y-%m-%d-%H%M%S-%f}")
    try:
        journal.rename(aside)
        for suffix in ("-wal", "-shm"):  # The log holds the latest rows, and must not meet the new file.
            with suppress(FileNotFoundError):
                Path(f"{journal}{suffix}").rename(f"{aside}{suffix}")
    except OSError as error:
        raise JournalError(
            f"the journal {journal} is damaged, and cannot be set aside: {reason(error)}"
        ) from error
    return aside


class Database:
    """The open file, made or migrated if need be.

    Any method may raise JournalError. Any thread may use the database, but only one at a time.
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

    def check_integrity(self) -> None:
        """Read every page and index, and take the lock for writing. Raises DamagedJournalError for damage."""
        with self.transaction():
            if (first_finding := self._rows("PRAGMA integrity_check(1)")[0][0]) != "ok":
                raise self._damage(first_finding.splitlines()[-1])

    def _erase_deleted_rows(self) -> None:
        """Rewrite the file and empty its log. Free pages and old versions of pages still hold names."""
        self._rows("VACUUM")
        is_busy = self._rows("PRAGMA wal_checkpoint(TRUNCATE)")[0][0]
        if is_busy:
            raise JournalError(
                "the entries are deleted, but another progeny-publish is reading the journal, so their text "
                "is still in its files; run this command again when that one has ended"
            )

    def _rows(self, statement: str, *values: object) -> list[Any]:
        with self._translating_errors():
            return self._database.execute(statement, values).fetchall()

    def _upgrade(self) -> None:
        # With a write-ahead log this survives a killed process without a disk sync for each image. A power
        # cut can lose the last entries, whose images are then sent again under the same UIDs.
        self._database.execute("PRAGMA synchronous = NORMAL")
        # Debian's SQLite overwrites what it deletes by default, but the one in Windows' Python does not.
        self._database.execute("PRAGMA secure_delete = ON")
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
            if getattr(error, "sqlite_errorname", "").startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB")):
                raise self._damage(reason(error)) from error
            raise JournalError(f"cannot use the journal {self._file}: {reason(error)}") from error

    def _damage(self, finding: str) -> DamagedJournalError:
        return DamagedJournalError(f"the journal {self._file} is damaged ({finding})")
