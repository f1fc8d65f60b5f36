"""The card that stands for a document or a model wherever pictures are shown or compared."""

import hashlib
from functools import cache

from PIL import Image, ImageDraw, ImageFont

from progeny_publish.model.kinds import Kind
from progeny_publish.model.picture import Picture, Window
from progeny_publish.pictures.formats import CARD, WRAPPED_FORMATS


def card(kind: Kind, data: bytes) -> Picture:
    """The card for a file. Its digest is that of the file's bytes, on which UIDs and the journal depend."""
    return Picture(
        size=CARD.size,
        data=_drawn(kind),
        samples=3,
        bits_stored=8,
        white=255,
        window=Window.spanning(0, 255),
        digest=hashlib.sha256(data).hexdigest(),
    )


@cache
def _drawn(kind: Kind) -> bytes:
    name = next(each.name for each in WRAPPED_FORMATS if each.wrapped_as is kind)
    image = Image.new("RGB", CARD.size, "#e8ebf0")
    draw, middle = ImageDraw.Draw(image), image.width / 2
    draw.text((middle, 105), name, "#2a3140", ImageFont.load_default(64), "mm")
    draw.text((middle, 160), "content not shown", "#566070", ImageFont.load_default(18), "mm")
    return image.tobytes()
