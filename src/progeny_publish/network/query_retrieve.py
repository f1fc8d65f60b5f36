"""Query/Retrieve: searching a PACS with C-FIND (PS3.4 C.4.1), and fetching from it with C-GET (C.4.3)."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from tempfile import TemporaryFile
from typing import IO, TypeVar

from pydicom import Dataset
from pydicom.charset import custom_encoders, default_encoding
from pydicom.uid import UID
from pynetdicom import evt
from pynetdicom.events import Event

from progeny_publish.dicom.attributes import name_of, require_whole, text_of
from progeny_publish.dicom.character_sets import TextReading, UnknownCharacterSetError, choose_character_set
from progeny_publish.dicom.code_extensions import CODECS
from progeny_publish.model.dental.mount import ImageReference
from progeny_publish.model.entries import dicom_source
from progeny_publish.model.errors import InputError, NetworkError, PictureError, reason
from progeny_publish.model.query_answers import PacsPatient
from progeny_publish.model.values.dates import parse_day
from progeny_publish.model.values.text import key_of, long_string, tidy
from progeny_publish.network.association import TRANSFER_SYNTAXES, CallingAE, release
from progeny_publish.network.explanations import query_status_words, retrieval_status_words
from progeny_publish.network.internals import InlineAssociation, keep_queries_out_of_logs
from progeny_publish.network.link import LinkError
from progeny_publish.objects.elements import Attributes, item, smallest_character_set
from progeny_publish.pictures.dicom.header import read_dates

T = TypeVar("T")

PENDING = (0xFF00, 0xFF01)
PATIENT_ROOT_FIND = UID("1.2.840.10008.5.1.4.1.2.1.1")
STUDY_ROOT_FIND = UID("1.2.840.10008.5.1.4.1.2.2.1")
STUDY_ROOT_GET = UID("1.2.840.10008.5.1.4.1.2.2.3")

_SUCCESS, _INVALID_INSTANCE = 0x0000, 0x0117
_MAX_ANSWERS = 100_000
_MAX_PENDING_RESPONSES = 1000
_MAX_STUDIES_OPENED = 5
_MAX_SEARCH_ANSWERS = 2000
_MISWRITTEN_BY_PYDICOM = (CODECS["ISO_IR 203"], CODECS["ISO 2022 IR 58"])
_PATIENT_KEYS: Attributes = dict.fromkeys(
    ("PatientID", "IssuerOfPatientID", "PatientName", "PatientBirthDate", "PatientSex"), ""
)


class _IncompleteAnswerError(NetworkError):
    """The PACS ended its answer with a status other than success. The association can still be used."""


class Queries:
    """Hierarchical C-FIND queries on one association. Each returns all matches, or raises NetworkError."""

    def __init__(self, calling_ae: CallingAE, association: InlineAssociation) -> None:
        self._calling_ae, self._association = calling_ae, association
        self._models = {context.abstract_syntax for context in association.accepted_contexts}

    def patients(self, patient_id: str, with_birth_date: bool = False) -> list[PacsPatient]:
        """The holders of exactly this ID, from any issuer: as its record and each of its studies state them.

        Archives answer for a record or a study from the first image that they stored. So the images of a
        study are asked too if it states no name, or `with_birth_date` no birth date.
        """
        # DICOM cannot escape a wildcard. "?" matches a literal "*" too, and far fewer other IDs than "*".
        keys = {**_PATIENT_KEYS, "PatientID": patient_id.replace("*", "?")}

        def with_the_id(found: list[PacsPatient]) -> list[PacsPatient]:
            return [patient for patient in dict.fromkeys(found) if patient.has_id(patient_id)]

        holders = []
        if PATIENT_ROOT_FIND in self._models:
            holders = with_the_id(self._find(PATIENT_ROOT_FIND, "PATIENT", keys, _patient_answer))
            if not holders or STUDY_ROOT_FIND not in self._models:
                return holders
        holders += with_the_id(
            self._find(STUDY_ROOT_FIND, "STUDY", {**keys, "StudyInstanceUID": ""}, _patient_answer)
        )
        incomplete = [
            holder.study_uid
            for holder in holders
            if holder.study_uid and (not holder.name or (with_birth_date and not holder.birth_date))
        ]
        for study_uid in incomplete[-_MAX_STUDIES_OPENED:]:
            # A PACS need not return patient keys at the IMAGE level, and may cut a long series short.
            with suppress(_IncompleteAnswerError):
                for series_uid in self.series(study_uid):
                    for owners in self.patients_of_instances(study_uid, series_uid).values():
                        holders += owners
        return with_the_id(holders)

    def patients_named(self, name: str) -> list[PacsPatient]:
        """The patients whose name holds the first and the last of these words, in either order."""
        words = [word for word in re.split(r"[\s,.'^=*?\\-]+", long_string(tidy(name))) if word]
        if len("".join(words).encode()) < 2:  # One letter of Chinese is a name, and takes three bytes.
            raise InputError("type at least two letters of the name")
        ends = [words[0], *words[1:][-1:]]
        typed = [f"*{'*'.join(order)}*" for order in (ends, ends[::-1])]
        # Whether names match in any letter case is the PACS's choice.
        patterns = dict.fromkeys(form for each in typed for form in (each, each.title(), each.upper()))
        has_studies = STUDY_ROOT_FIND in self._models
        model, level = (STUDY_ROOT_FIND, "STUDY") if has_studies else (PATIENT_ROOT_FIND, "PATIENT")
        found: list[PacsPatient] = []
        for pattern in patterns:
            keys = {**_PATIENT_KEYS, "PatientName": pattern}
            try:
                found += self._find(model, level, keys, _patient_answer, _MAX_SEARCH_ANSWERS)
            except _IncompleteAnswerError as error:
                raise NetworkError(f"{error}. If many patients fit, type more of the name") from error
        return [patient for patient in dict.fromkeys(found) if patient.id]

    def patients_of_study(self, study_uid: str, patient_id: str = "") -> list[PacsPatient]:
        """The patients under whom the study is filed: normally one, and none if the PACS lacks the study.

        With `patient_id`, only the patients whom the PACS matches to that ID are returned.
        """
        keys = {**_PATIENT_KEYS, "PatientID": patient_id, "StudyInstanceUID": study_uid}
        found = self._find(STUDY_ROOT_FIND, "STUDY", keys, _study_answer)
        return [patient for patient in dict.fromkeys(found) if patient.study_uid == study_uid]

    def other_patients_of_study(self, study_uid: str, patient_id: str) -> list[PacsPatient]:
        """The patients with another ID under whom the study is filed. Empty if studies cannot be queried."""
        patients = self.patients_of_study(study_uid) if STUDY_ROOT_FIND in self._models else []
        return [patient for patient in patients if not patient.has_id(patient_id)]

    def study_attributes(self, study_uid: str, keywords: Sequence[str]) -> dict[str, str]:
        """The values that the PACS has for these attributes of the study. Empty if it lacks the study."""
        keys = {**dict.fromkeys(keywords, ""), "StudyInstanceUID": study_uid}
        found = self._find(
            STUDY_ROOT_FIND, "STUDY", keys, lambda answer: {each: text_of(answer, each) for each in keywords}
        )
        return next(iter(found), {})

    def series(self, study_uid: str) -> list[str]:
        """The UIDs of the study's series."""
        keys = {"StudyInstanceUID": study_uid, "SeriesInstanceUID": ""}
        return self._find(STUDY_ROOT_FIND, "SERIES", keys, lambda answer: _uid(answer, "SeriesInstanceUID"))

    def instances(self, study_uid: str, series_uid: str, instance_uid: str = "") -> dict[str, str]:
        """The Instance Availability, or "", by UID. With `instance_uid`, ask only for that instance."""
        keys = {**_in_series(study_uid, series_uid, instance_uid), "InstanceAvailability": ""}
        return dict(self._find(STUDY_ROOT_FIND, "IMAGE", keys, _instance_answer))

    def patients_of_instances(self, study_uid: str, series_uid: str) -> dict[str, list[PacsPatient]]:
        """The patients of each instance. Only a lenient PACS returns patient keys at the IMAGE level."""
        keys = {**_PATIENT_KEYS, **_in_series(study_uid, series_uid)}
        owners: dict[str, list[PacsPatient]] = {}
        for uid, patient in self._find(
            STUDY_ROOT_FIND, "IMAGE", keys, lambda answer: (_instance_uid(answer), patient_of(answer))
        ):
            if patient.id:
                owners.setdefault(uid, []).append(patient._replace(study_uid=study_uid))
        return owners

    def _find(
        self, model: UID, level: str, keys: Attributes, read: Callable[[Dataset], T], most: int = _MAX_ANSWERS
    ) -> list[T]:
        server = self._calling_ae.server
        if model not in self._models:
            raise NetworkError(f"{server} does not accept {model.name}: ask its administrator to enable it")
        query = item({"QueryRetrieveLevel": level, **keys})
        text = keys.get("PatientID", "") + keys.get("PatientName", "")
        if character_set := query_character_set(query, text, server.character_set):
            query.SpecificCharacterSet = character_set
        found: list[T] = []
        try:
            for status, answer in self._association.send_c_find(query, model):
                if status.Status == _SUCCESS:
                    return found
                if status.Status not in PENDING:
                    raise _IncompleteAnswerError(f"{server} {query_status_words(status, len(found))}")
                found.append(self._read(answer, read))
                if len(found) > most:
                    break
        except LinkError as error:
            raise NetworkError(
                f"{server} {error} during a query: ask its administrator whether the calling title "
                f"{self._calling_ae.title} may query (C-FIND)"
            ) from error
        advice = "type more of the name" if keys.get("PatientName") else "tell its administrator"
        raise NetworkError(f"{server} did not finish its answer to a query; {advice}")

    def _read(self, answer: Dataset | None, read: Callable[[Dataset], T]) -> T:
        """Read one match. An unreadable match is never skipped, since it may be the one that matters."""
        server = self._calling_ae.server
        try:
            if answer is None:
                raise EOFError("pynetdicom could not decode it")
            require_whole(answer)
            declared = answer.get("SpecificCharacterSet")
            if choose_character_set(answer, assumed=server.character_set) is TextReading.AS_DECLARED:
                # The text may be in UTF-8 now, but the declaration tells which letters the PACS can answer.
                answer.SpecificCharacterSet = declared
            return read(answer)
        except UnknownCharacterSetError as error:
            raise NetworkError(f"an answer from {server} {error}; tell its administrator") from error
        except Exception as error:  # pydicom parses values only now, and raises many types.
            raise NetworkError(
                f"{server} sent a damaged answer to a query; tell its administrator"
            ) from error


@contextmanager
def querying(calling_ae: CallingAE) -> Iterator[Queries]:
    """An association for queries. Raises NetworkError or InterruptError."""
    keep_queries_out_of_logs()
    with closing(calling_ae.connect()) as association:
        calling_ae.secure(association)
        calling_ae.negotiate(association, [STUDY_ROOT_FIND, PATIENT_ROOT_FIND])
        yield Queries(calling_ae, association)
        release(association)


def patient_of(dataset: Dataset) -> PacsPatient:
    """The patient that a dataset names. A birth date or sex that is invalid or a placeholder is left out."""
    stated = {"birth-date": text_of(dataset, "PatientBirthDate"), "sex": text_of(dataset, "PatientSex")}
    valid = dicom_source(stated, "")[0].values
    born = read_dates(dataset).facts.get("birth-date", valid.get("birth-date", ""))
    name = tidy(name_of(dataset, "PatientName"))
    return PacsPatient(
        id=tidy(text_of(dataset, "PatientID")),
        issuer=tidy(text_of(dataset, "IssuerOfPatientID")),
        name=name if key_of(name) else "",  # A PACS may have turned every letter into a question mark.
        birth_date=born and str(parse_day(born)),
        sex=valid.get("sex", ""),
        encodings=_declared_encodings(dataset),
    )


def _declared_encodings(dataset: Dataset) -> tuple[str, ...]:
    terms = text_of(dataset, "SpecificCharacterSet").split("\\")
    encodings = (CODECS.get(term.strip(), default_encoding) for term in terms)
    return tuple(encoding for encoding in encodings if encoding != default_encoding)


def _patient_answer(answer: Dataset) -> PacsPatient:
    if "PatientID" not in answer:
        raise KeyError("PatientID")
    return patient_of(answer)._replace(study_uid=text_of(answer, "StudyInstanceUID"))


def _study_answer(answer: Dataset) -> PacsPatient:
    return _patient_answer(answer)._replace(study_uid=_uid(answer, "StudyInstanceUID"))


def _instance_answer(answer: Dataset) -> tuple[str, str]:
    return _instance_uid(answer), text_of(answer, "InstanceAvailability").strip().upper()


def _in_series(study_uid: str, series_uid: str, instance_uid: str = "") -> Attributes:
    return {"StudyInstanceUID": study_uid, "SeriesInstanceUID": series_uid, "SOPInstanceUID": instance_uid}


def _instance_uid(answer: Dataset) -> str:
    return _uid(answer, "SOPInstanceUID")


def _uid(answer: Dataset, keyword: str) -> str:
    if not (uid := text_of(answer, keyword)):
        raise KeyError(keyword)
    return uid


def query_character_set(query: Dataset, text: str, configured: str) -> str:
    """The server's own character set if the text fits it, else the smallest that does. "" means ASCII."""
    # pydicom reads the default repertoire as Latin-1, but it holds only ASCII.
    encodings = {CODECS[term] for term in configured.split("\\")} - {default_encoding}
    foreign = [character for character in text if not character.isascii()]
    # pydicom would write a character that does not fit as a question mark, which is a wildcard.
    if encodings and all(any(_fits(character, encoding) for encoding in encodings) for character in foreign):
        return configured
    return smallest_character_set(query) if foreign else ""


def _fits(character: str, encoding: str) -> bool:
    if encoding in _MISWRITTEN_BY_PYDICOM:
        return False
    try:
        if encoding in custom_encoders:
            custom_encoders[encoding](character)
        else:
            character.encode(encoding)
    except UnicodeError:
        return False
    return True


def fetch(calling_ae: CallingAE, wanted: ImageReference, transfer_syntax: str = "") -> bytes:
    """The object as a DICOM file, in this transfer syntax or else in whichever the PACS chooses.

    Raises NetworkError unless the PACS sends it and then reports success.
    """
    return _retrieve(calling_ae, wanted, Event.encoded_dataset, [transfer_syntax] if transfer_syntax else ())


@contextmanager
def fetched_data_set(
    calling_ae: CallingAE, wanted: ImageReference, transfer_syntax: str
) -> Iterator[tuple[IO[bytes], str]]:
    """Like `fetch`, for an object of any size: a temporary file with its data set, and that one's syntax.

    The PACS is asked for this transfer syntax, or else for an uncompressed one.
    """
    with TemporaryFile() as file:

        def write(fragment: bytes) -> None:
            try:
                file.write(fragment)
            except OSError as error:
                raise PictureError(f"its copy cannot be kept in a temporary file: {reason(error)}") from error

        syntaxes = list(dict.fromkeys((transfer_syntax, *TRANSFER_SYNTAXES)))
        yield (
            file,
            _retrieve(calling_ae, wanted, lambda event: event.context.transfer_syntax, syntaxes, write),
        )


def _retrieve(
    calling_ae: CallingAE,
    wanted: ImageReference,
    read: Callable[[Event], T],
    syntaxes: Sequence[str] = (),
    data_set_sink: Callable[[bytes], None] | None = None,
) -> T:
    """What `read` makes of the C-STORE request that brings the object."""
    received: list[T] = []

    def on_c_store(event: Event) -> int:
        if received or event.file_meta.MediaStorageSOPInstanceUID != wanted.instance_uid:
            return _INVALID_INSTANCE
        received.append(read(event))
        return _SUCCESS

    query = item(
        {
            "QueryRetrieveLevel": "IMAGE",
            "StudyInstanceUID": wanted.study_uid,
            "SeriesInstanceUID": wanted.series_uid,
            "SOPInstanceUID": wanted.instance_uid,
        }
    )
    server = calling_ae.server
    keep_queries_out_of_logs()
    with closing(calling_ae.connect({evt.EVT_C_STORE: on_c_store})) as association:
        calling_ae.secure(association)
        calling_ae.negotiate(association, [STUDY_ROOT_GET], receiving=wanted.sop_class, receiving_in=syntaxes)
        association.divert_data_sets(data_set_sink)
        try:
            for count, (status, _) in enumerate(association.send_c_get(query, STUDY_ROOT_GET)):
                if status.Status not in (_SUCCESS, *PENDING):
                    raise NetworkError(
                        f"{server} failed to return the object, with {retrieval_status_words(status)}"
                    )
                if count > _MAX_PENDING_RESPONSES:
                    raise NetworkError(
                        f"{server} did not finish returning the object; tell its administrator"
                    )
        except LinkError as error:
            raise NetworkError(
                f"{server} {error} while returning the object: ask its administrator whether the calling "
                f"title {calling_ae.title} may retrieve (C-GET)"
            ) from error
        release(association)
    if not received:
        raise NetworkError(
            f"{server} reported success, but did not return the object; tell its administrator"
        )
    return received[0]
