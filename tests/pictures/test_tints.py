"""A tinted radiograph is no photo."""

import numpy as np
import pytest
from PIL import Image, ImageOps

from support.pictures import flags

ADVICE = "--kind photo"


def shaded(**colours):
    """Smooth shapes of every brightness, each shown in the colour that lies between these."""
    y, x = np.mgrid[:120, :240]
    grey = 128 + 90 * np.sin(x / 11) * np.cos(y / 17) + np.random.default_rng(0).normal(0, 8, x.shape)
    return ImageOps.colorize(Image.fromarray(grey.clip(0, 255).astype("u1")), **colours)


def advice(cli, image, file):
    image.save(file)
    done = cli(file, flags(tooth=None, kind="panoramic", pixel_spacing=0.9), "--dry-run")
    assert done.code == 0
    return done.err


@pytest.mark.parametrize("file", ["a.png", "a.jpg"])
@pytest.mark.parametrize(
    "middle", [(70, 120, 190), (80, 150, 150), (90, 150, 100), (150, 125, 80), (150, 110, 150)], ids=str
)
def test_blue_green_and_sepia_film(cli, middle, file):
    assert ADVICE not in advice(cli, shaded(black="black", mid=middle, white="white"), file)


def test_photos_still_get_the_advice(cli):
    gums = shaded(black=(40, 5, 10), mid=(200, 90, 100), white=(250, 240, 220))
    assert ADVICE in advice(cli, gums, "a.jpg")
    two_colours = shaded(black="black", mid=(70, 120, 190), white="white")
    two_colours.paste(shaded(black="black", mid=(150, 140, 40), white="white").crop((0, 0, 100, 120)))
    assert ADVICE in advice(cli, two_colours, "b.jpg")
