"""When a picture was taken, and the warnings for a date that is probably false."""

from datetime import date, datetime, timedelta

from progeny_publish.inputs.resolve.resolution import Resolution
from progeny_publish.model.entries import Entry
from progeny_publish.model.job import Stamp
from progeny_publish.model.picture import Page
from progeny_publish.model.values.dates import DAYS_OF_A_RESET_CLOCK, Moment
from progeny_publish.model.values.text import quoted
from progeny_publish.pictures.formats.metadata import first_moment
from progeny_publish.pictures.reading import PictureFile

_EARLIEST_FILE_TIME = 86400  # Windows cannot place an earlier time in its zone.
_FIRST_DIGITAL_YEAR = 1990
_ONE_DAY = timedelta(days=1)  # Time zones move a date by no more.
_UNNOTICED_FOR = timedelta(days=31)  # A camera's clock runs on from its reset.


def resolve_taken(resolution: Resolution, picture_file: PictureFile, page: Page) -> Moment:
    """The time that is given or in the header, or else in the metadata, or else the file's own."""
    facts = resolution.merged.facts
    taken = facts.taken or page.taken or file_time(resolution.entry, picture_file.stamp)
    require_born_by(resolution, min(taken.day, facts.study_date or taken.day))

    if facts.taken and resolution.merged.origins["taken"] is not picture_file.header:
        _warn_of_study_date_left_behind(resolution, picture_file, taken.day)
        stated, is_generated = page.taken, resolution.merged.origins["taken"].is_generated
        # Nobody typed a folder's date for this picture, so say where the camera's differs.
        if is_generated and stated and abs(stated.day - taken.day) > _ONE_DAY:
            resolution.remark(
                "taken", f"it is dated {taken.day} as given, but its metadata says {stated.day}"
            )
    elif doubt := _doubt(taken, page, is_in_header=bool(facts.taken)):
        resolution.warn("taken", f"{doubt}; give the true date with --taken")
    return taken


def file_time(entry: Entry, stamp: Stamp) -> Moment:
    modified = datetime.fromtimestamp(
        max((entry.modified_ns or stamp.modified_ns) // 10**9, _EARLIEST_FILE_TIME)
    )
    return Moment(modified.date(), modified.time())


def require_born_by(resolution: Resolution, day: date) -> None:
    born = resolution.merged.facts.birth_date
    if born and born > day:
        resolution.fault("birth-date", f"the patient was not yet born on {day}, the day of the picture")


def _doubt(taken: Moment, page: Page, *, is_in_header: bool) -> str:
    """Why a date that the file itself gives is probably false, or ""."""
    # A DICOM header may rightly date a scanned film before there were digital pictures.
    is_too_early = taken.day.year < _FIRST_DIGITAL_YEAR and not is_in_header
    if is_too_early or _is_just_after_a_reset(taken, _ONE_DAY if is_in_header else _UNNOTICED_FOR):
        return f"its date, {taken.day}, is probably that of a clock that was never set"
    if page.taken_is_save_time:
        return f"its date, {taken.day}, is when a program last saved it, and it may have been taken earlier"
    for text in () if page.taken else page.unused_dates:
        stated = first_moment([text])
        if text.strip() and not (stated and abs(stated.day - taken.day) <= _ONE_DAY):
            return f"it is dated {taken.day} by its modification time, but its metadata says {quoted(text)}"
    return ""


def _is_just_after_a_reset(taken: Moment, runs_for: timedelta) -> bool:
    """A clock starts again at its system's epoch, or on 1 January of a model year, at midnight or noon."""
    if any(-_ONE_DAY <= taken.day - epoch <= runs_for for epoch in DAYS_OF_A_RESET_CLOCK):
        return True
    hour = taken.clock.hour if taken.clock else None
    return (taken.day.month, taken.day.day) == (1, 1) and hour in (*range(6), 12)


def _warn_of_study_date_left_behind(resolution: Resolution, picture_file: PictureFile, day: date) -> None:
    """A PACS lists a picture under its Study Date, which a corrected `taken` does not move."""
    merged, header = resolution.merged, picture_file.header
    if not header or merged.origins.get("study-date") is not header:
        return
    in_header = first_moment([header.values.get("taken", "")])
    if day not in (merged.facts.study_date, in_header and in_header.day):
        resolution.warn(
            "study-date",
            f"it was taken on {day}, but its header's Study Date stays {merged.facts.study_date}, and a PACS "
            "lists it under that; if that is wrong too, give --study-date",
        )
