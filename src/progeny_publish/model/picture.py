"""A decoded picture, what a file's header says about it, and the limits on its size."""

from dataclasses import dataclass
from typing import NamedTuple

from progeny_publish.model.dental.orientation import Size, Turn
from progeny_publish.model.errors import InputError, PictureError
from progeny_publish.model.notes import Note
from progeny_publish.model.presentation import NO_PRESENTATION, Presentation, VoiWindow
from progeny_publish.model.values.dates import Moment
from progeny_publish.model.values.text import numbers, quoted

MAX_FILE_BYTES = 1024**3
MAX_PIXELS = 150_000_000
MAX_SIDE = 65535  # Rows and Columns are 16-bit numbers.
MAX_PAGES = 1000
CODECS_ADVICE = 'install the codecs extra (pip install ".[codecs]" in the progeny-publish folder)'


class Spacing(NamedTuple):
    """Millimetres between pixel centres, in DICOM's order: between rows, then between columns."""

    vertical: float
    horizontal: float

    def __str__(self) -> str:
        sizes = dict.fromkeys(f"{size:.6g}" for size in self)
        return f"{' x '.join(sizes)} mm"

    def turned(self, turn: Turn) -> "Spacing":
        """The spacing of the picture after this turn."""
        return Spacing(self.horizontal, self.vertical) if turn.swaps_axes else self


class Window(NamedTuple):
    """The range of values that a viewer spreads from black to white."""

    centre: float
    width: float

    @classmethod
    def spanning(cls, black: int, white: int) -> "Window":
        """The window that shows exactly these values as black and white (PS3.3 C.11.2.1.2)."""
        return cls((black + white + 1) / 2, white - black + 1)

    def inverted(self, white: int) -> "Window":
        """The window that shows the same tissue once each value is subtracted from `white`."""
        return Window(white + 1 - self.centre, self.width)


class Lossy(NamedTuple):
    """One step of lossy compression. The method is empty where DICOM has no term for it."""

    ratio: float
    method: str = ""


class Page(NamedTuple):
    """What a file's header says of one picture in it."""

    position: int  # Counted from 0.
    size: Size  # As stored, before any turn.
    colour: bool = False
    exif_turn: Turn = Turn.NONE
    taken: Moment | None = None
    spacing: Spacing | None = None  # From the resolution that the file states.
    thumbnail: bool = False
    taken_is_save_time: bool = False  # `taken` is only when some program last saved the file.
    unused_dates: tuple[str, ...] = ()  # Dates in the metadata, as spelt there, that never become `taken`.


@dataclass(frozen=True, slots=True)
class Picture:
    """Unsigned little-endian samples, row by row, with 0 for black."""

    size: Size
    data: bytes
    samples: int  # Samples per Pixel.
    bits_stored: int
    white: int  # The sample value that stands for white.
    window: Window  # The straight window that counts where the presentation has none and no curve.
    digest: str  # Of the pixels as the file holds them, before any turn or edit.
    lossy: tuple[Lossy, ...] = ()
    icc_profile: bytes = b""
    changes: tuple[str, ...] = ()  # The conversions since the file was read, which the DICOM object records.
    notes: tuple[Note, ...] = ()
    jpeg: bytes = b""  # A baseline JPEG stream that stands in place of `data`, which is then empty.
    presentation: Presentation = NO_PRESENTATION

    @property
    def windows(self) -> tuple[VoiWindow, ...]:
        """The windows that a viewer is offered. There is none if a curve takes their place."""
        stated = self.presentation
        return stated.windows if stated.windows or stated.curves else (VoiWindow(*self.window),)

    @property
    def bits_allocated(self) -> int:
        """How many bits a sample takes in `data`: 8 or 16."""
        return 8 if self.bits_stored <= 8 else 16


def check_size(size: Size) -> None:
    """Raise PictureError if a picture of this size is empty or over the limits."""
    width, height = size
    if min(size) < 1:
        raise PictureError("the picture has no pixels")
    if max(size) > MAX_SIDE or width * height > MAX_PIXELS:
        raise PictureError(
            f"{width} x {height} pixels is over the limit of {MAX_PIXELS // 10**6} megapixels "
            f"and {MAX_SIDE} pixels a side"
        )


def check_file_size(length: int) -> None:
    """Raise PictureError if a file of so many bytes is too large to be read into memory."""
    if length > MAX_FILE_BYTES:
        raise PictureError(f"the file is over the limit of {MAX_FILE_BYTES // 1024**3} GiB")


def parse_window(text: str) -> Window:
    """Read a window that is typed as centre,width. Raises InputError."""
    values = numbers(text)
    if len(values) != 2 or values[1] < 1 or max(map(abs, values)) > 1e6:
        raise InputError(f"{quoted(text)} is not a window; give centre,width with a width of 1 or more")
    return Window(*values)
