"""What a row in the table of facts can say."""

from enum import Enum, auto
from typing import Any, Literal, NamedTuple


class Section(Enum):
    """A heading in `--help`, in the order shown."""

    OPTIONS = "Options"
    COMMON = "Everyday options"
    WHERE = "Where"
    WHO = "Who"
    VISIT = "Visit"
    WHAT = "What"
    EDITS = "Edits, applied in this order"
    ORIENTATION = "Orientation"
    COMPANIONS = "Companions"
    RUNNING = "Running"


class Asked(Enum):
    """When a question is put, and how many pictures one answer serves."""

    FOR_EACH_PICTURE = auto()
    FOR_EACH_SIZE = auto()  # Pictures of one size come from one sensor.
    FOR_ALL = auto()
    WITH_PATIENT_ID = auto()  # The answer is optional.


class Question(NamedTuple):
    """How a missing fact is asked for. A `{}` in the words stands for the file names."""

    words: str
    asked: Asked = Asked.FOR_EACH_PICTURE
    hint: str = ""


class Fact(NamedTuple):
    """One row. Its name is that of its field in `Facts`, with `-` for `_`."""

    section: Section
    metavar: str  # It is empty for a switch. Choices are written `a|b`, and are completed by the shell.
    help: str
    parser: str  # `late.load` loads it. It takes the text, and the convention if there is one.
    default: object = None  # It is the value of a fact that nobody gave.
    convention: Literal["notation", "date-order", ""] = ""  # This other fact says how to read the text.
    doubt: str = ""  # It takes the text, and gives the words of a warning if that has a second reading.
    aliases: tuple[str, ...] = ()  # Sidecars and manifests may use these names too.
    completions: str = ""  # `late.load` loads the words that the shell offers.
    is_list: bool = False  # A sidecar may give it as a JSON list.
    repeatable: bool = False  # A repeated option adds to the list.
    missing: str = ""  # An error that says "missing" goes on with these words.
    question: Question | None = None
    keyword: str = ""  # A DICOM header states it in this attribute.
    series_key: str = ""  # It is part of the series' UID under this name, which must never change.
    instance_key: str = ""  # The same for the instance's UID.
    is_content: bool = True  # False if it only says how to publish, so that a DICOM file still goes as it is.
    warns_if_overruled: bool = False
    is_personal: bool = False  # It must stay out of logs.

    def __get__(self, facts: object, owner: type) -> object:
        """Makes the default the value of this field in any `Facts` that was not given another."""
        return self.default


def fact(section: Section, metavar: str, help: str, parser: str, **columns: Any) -> Any:
    """A row, typed so that it can stand for the fact's value in `Facts`."""
    return Fact(section, metavar, help, parser, **columns)
