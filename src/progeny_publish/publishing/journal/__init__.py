"""The journal: every attempt, written before it starts and completed after it ends."""

import json
from collections.abc import Collection, Iterable, Mapping, Sequence
from datetime import UTC, date, datetime, timedelta
from heapq import merge
from operator import attrgetter
from typing import Any, NamedTuple

from progeny_publish.model.attempt import REFUSED, Attempt, Identity, KnownFile, Reason, Record, Refusal, Sent
from progeny_publish.model.notes import Level, Note
from progeny_publish.model.outcome import Outcome, Status
from progeny_publish.model.version import VERSION
from progeny_publish.publishing.journal.database import Database, JournalError, damaged_files, journal_file

__all__ = ["Journal", "JournalError", "Row", "journal_file"]

_RECORD_COLUMNS = ", ".join(("started", *Record._fields[1:]))
_REFUSAL_COLUMNS = (  # A refusal as a `Record`. No object was built, so it has no UIDs.
    f"started, '{REFUSED}', patient_id, patient_name, file, pacs, '', '', '', NULL, message, NULL, "
    "birth_date, issuer"
)
_BEGIN = (
    f"INSERT INTO attempts (started, status, message, written_by, {', '.join(Attempt._fields)}) "
    f"VALUES (?, ?, ?, ?{', ?' * len(Attempt._fields)})"
)
_IS_ROW = "id = ? AND sop_instance_uid = ?"
_IS_NO_COMPANION = "NOT EXISTS (SELECT 1 FROM companions WHERE companion_uid = sop_instance_uid)"
_ACKNOWLEDGED = (
    "sop_instance_uid = ? AND (status = 'stored' OR status = 'warning' AND ?) AND committed IS NOT 0"
)


class Row(NamedTuple):
    """The row of an attempt that has begun. After pruning, its number alone may be another attempt's."""

    number: int
    sop_instance_uid: str


class Journal(Database):
    """What is written to the journal and asked of it. This class implements `History`."""

    def begin(self, attempt: Attempt) -> Row:
        """Add a row. The status is `unknown`, which is true if this process dies."""
        message = "the program ended before the PACS answered"
        values = _stamp(datetime.now(UTC)), Status.UNKNOWN.value, message, VERSION, *attempt
        with self._translating_errors():
            cursor = self._database.execute(_BEGIN, values)
        return Row(cursor.lastrowid or 0, attempt.sop_instance_uid)

    def finish(self, row: Row, outcome: Outcome) -> None:
        """Record how the attempt has ended."""
        statement = f"UPDATE attempts SET status = ?, dicom_status = ?, message = ? WHERE {_IS_ROW}"
        self._rows(statement, outcome.status.value, outcome.dicom_status, outcome.message, *row)

    def cancel(self, row: Row) -> None:
        """Remove an attempt that was begun but never made. One that was withdrawn meanwhile stays."""
        self._rows(f"DELETE FROM attempts WHERE {_IS_ROW} AND status = 'unknown'", *row)

    def link(self, companion_uid: str, image_uids: Collection[str]) -> None:
        """Record that an object, such as marks or a mount, is withdrawn with any of these images."""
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

    def knows(self, attempt: Attempt) -> bool:
        """Whether any row has the attempt's UID, its pixels, or its file by path or by content."""
        query = (
            "SELECT 1 FROM attempts WHERE sop_instance_uid = ? OR pixels = ? OR file = ? OR file_digest = ?"
        )
        values = attempt.sop_instance_uid, attempt.pixels, attempt.file, attempt.file_digest
        return bool(self._rows(f"{query} LIMIT 1", *values))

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

    def withdrawal(self, attempt: Attempt, instance_uid: str) -> Sent | None:
        rows = self._sent(attempt.pacs, "sop_instance_uid = ? AND withdrawn_for != ''", instance_uid)
        return next(iter(rows), None)

    def images_with_pixels(self, attempt: Attempt) -> list[Sent]:
        return self._objects(attempt.pacs, f"pixels = ? AND {_IS_NO_COMPANION}", attempt.pixels)

    def objects_in_study(self, attempt: Attempt) -> list[Sent]:
        is_wanted = f"withdrawn_for = '' AND (pixels = sop_instance_uid OR {_IS_NO_COMPANION})"
        return self._objects(
            attempt.pacs, f"study_instance_uid = ? AND {is_wanted}", attempt.study_instance_uid
        )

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

    def with_uid(self, pacs: str, instance_uid: str) -> list[Sent]:
        """The object with this UID, if it may have reached this PACS."""
        return self._objects(pacs, "sop_instance_uid = ?", instance_uid)

    def in_series(self, pacs: str, series_uid: str) -> list[Sent]:
        """The objects of this series. Released versions did not record an object's series."""
        return self._objects(pacs, "series_instance_uid = ?", series_uid) if series_uid else []

    def from_file(self, pacs: str, paths: Sequence[str], file_digest: str | None) -> list[Sent]:
        """The objects that went from one of these paths, or from a file with these bytes."""
        condition = f"file IN ({', '.join('?' * len(paths))}) OR file_digest = ?"
        return self._objects(pacs, condition, *paths, file_digest)

    def for_patient(self, pacs: str, patient_id: str, since: date) -> list[Sent]:
        """The objects that went for this patient ID on or after this day."""
        return self._objects(pacs, "patient_id = ? AND started >= ?", patient_id, _midnight(since))

    def companions_of(self, image_uid: str) -> list[str]:
        """The UIDs of the image's source, marks, mounts and overviews."""
        return [
            uid
            for (uid,) in self._rows("SELECT companion_uid FROM companions WHERE image_uid = ?", image_uid)
        ]

    def images_of(self, companion_uid: str) -> list[str]:
        """The UIDs of the images that this object accompanies. An image has none."""
        return [
            uid
            for (uid,) in self._rows(
                "SELECT image_uid FROM companions WHERE companion_uid = ?", companion_uid
            )
        ]

    def series_of(self, sent: Sent) -> str:
        """The object's series, or "". Version 1.1.0 recorded it only among the files that it decoded."""
        if sent.series_instance_uid:
            return sent.series_instance_uid
        rows = self._rows("SELECT objects FROM files WHERE instr(objects, ?)", json.dumps(sent.uid))
        identities = (Identity._make(each) for (objects,) in rows for each in json.loads(objects))
        return next(
            (each.series_instance_uid for each in identities if each.sop_instance_uid == sent.uid), ""
        )

    def record_withdrawal(
        self, pacs: str, outcomes: Iterable[Outcome], reason: Reason, when: datetime
    ) -> None:
        """Give every attempt to send these objects its outcome's status, `withdrawn` or `flagged`.

        The reason `wrong-patient` outlasts any later one, since the guard relies on it.
        """
        with self.transaction():
            for outcome in outcomes:
                self._rows(
                    "UPDATE attempts SET status = ?, message = ?,"
                    " withdrawn_for = CASE withdrawn_for WHEN 'wrong-patient' THEN withdrawn_for ELSE ? END,"
                    " withdrawn_at = ?"
                    " WHERE sop_instance_uid = ? AND pacs = ? AND status != 'failed'",
                    *(
                        outcome.status.value,
                        outcome.message,
                        reason.value,
                        when.isoformat(timespec="seconds"),
                    ),
                    *(outcome.sop_instance_uid, pacs),
                )

    def record_refusals(self, pacs: str, refusals: Iterable[Refusal]) -> None:
        """Record files that were not offered to the PACS. A refusal that repeats only gets a new time."""
        columns = ", ".join(("started", "pacs", *Refusal._fields))
        statement = f"INSERT INTO refusals ({columns}) VALUES (?, ?{', ?' * len(Refusal._fields)})"
        with self.transaction():
            for refusal in refusals:
                self._rows(statement, _stamp(datetime.now()), pacs, *refusal)

    def search(
        self, since: date | None, until: date | None, patient_id: str | None, statuses: Collection[str]
    ) -> list[Record]:
        """The attempts and refusals that fit, oldest first. Both days are included."""
        start = _midnight(since) if since else ""
        end = _midnight(min(until, date.today()) + timedelta(days=1)) if until else "~"
        condition = (
            "WHERE started >= ? AND started < ? AND patient_id = coalesce(?, patient_id) ORDER BY rowid"
        )
        values = start, end, patient_id
        records = self._records(condition, *values)
        if refusals := self._rows(f"SELECT {_REFUSAL_COLUMNS} FROM refusals {condition}", *values):
            records = list(merge(records, map(_record, refusals), key=attrgetter("time")))
        return [record for record in records if not statuses or record.status in statuses]

    def prune(self, before: date) -> int:
        """Erase all that is from before this day, and give the count of the attempts among it."""
        with self.transaction():
            self._rows("DELETE FROM files WHERE decoded < ?", _midnight(before))
            self._rows("DELETE FROM refusals WHERE started < ?", _midnight(before))
            self._rows("DELETE FROM attempts WHERE started < ?", _midnight(before))
            count: int = self._rows("SELECT changes()")[0][0]
            self._rows(
                "DELETE FROM companions WHERE companion_uid NOT IN (SELECT sop_instance_uid FROM attempts)"
            )
            for file, day in damaged_files(self._file).items():
                if day < before:
                    file.unlink()
        self._erase_deleted_rows()
        return count

    def _latest_of_patient(self, attempt: Attempt, condition: str) -> Record | None:
        same_patient = "patient_id = ? AND same_issuer(issuer, ?)"
        return self._latest(attempt, f"{same_patient} AND {condition}", attempt.patient_id, attempt.issuer)

    def _latest(self, attempt: Attempt, condition: str, *values: object) -> Record | None:
        """The latest of the attempts that may have left something in that PACS."""
        query = f"WHERE pacs = ? AND status != 'failed' AND withdrawn_for != ? AND {condition}"
        values = attempt.pacs, Reason.WRONG_PATIENT.value, *values
        return next(iter(self._records(f"{query} ORDER BY id DESC LIMIT 1", *values)), None)

    def _objects(self, pacs: str, condition: str, *values: object) -> list[Sent]:
        """The latest attempt for each object, in the order in which the objects first went."""
        return list({sent.uid: sent for sent in reversed(self._sent(pacs, condition, *values))}.values())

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


def _record(columns: Sequence[Any]) -> Record:
    row = Record._make(columns)
    return row._replace(
        time=datetime.fromisoformat(row.time).astimezone().isoformat(),
        committed=None if row.committed is None else bool(row.committed),
    )


def _stamp(moment: datetime) -> str:
    return moment.astimezone(UTC).isoformat(timespec="seconds")


def _midnight(day: date) -> str:
    # Windows cannot place a time before 1970 in its zone, and no attempt is that old or that far ahead.
    return _stamp(datetime.combine(min(max(day, date(1971, 1, 1)), date(2999, 1, 1)), datetime.min.time()))
