"""Pictures with known values, written by other libraries than the one that reads them."""

import json
from pathlib import Path

import numpy as np
import png

FACTS = {"patient-id": "T1", "tooth": "46", "pixel-spacing": "0.03", "taken": "2015-04-03 10:30"}


def flags(**changes):
    """The usual facts as options. None leaves one out, and True is a switch."""
    facts = {**FACTS, **{name.replace("_", "-"): value for name, value in changes.items()}}
    return [
        word
        for name, value in facts.items()
        if value is not None
        for word in ([f"--{name}"] if value is True else [f"--{name}", str(value)])
    ]


def noise(width=13, height=9, bits=8, samples=1, seed=0):
    shape = (height, width) if samples == 1 else (height, width, samples)
    values = np.random.default_rng(seed).integers(0, 2**bits, shape)
    values.flat[0], values.flat[-1] = 0, 2**bits - 1
    return values.astype("u1" if bits <= 8 else "u2")


def write_png(path, values, bits=None, **settings):
    samples = values.shape[2] if values.ndim == 3 else 1
    if "palette" not in settings:
        settings.update(greyscale=samples < 3, alpha=samples in (2, 4))
    writer = png.Writer(values.shape[1], values.shape[0], bitdepth=bits or 8 * values.itemsize, **settings)
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    with Path(path).open("wb") as stream:
        writer.write(stream, values.reshape(len(values), -1).tolist())
    return Path(path)


def picture(path="a.png", seed=0, **sidecar):
    path = write_png(path, noise(seed=seed))
    if sidecar:
        path.with_suffix(".json").write_text(json.dumps(sidecar))
    return path


def full_mouth(folder, views):
    """Numbered pictures, each in the shape of its view."""
    for number, view in enumerate(views, 1):
        is_front = "incisor" in view or "canine" in view
        write_png(f"{folder}/{number}.png", noise(*(9, 13) if is_front else (13, 9), seed=number))


def write_pgm(path, values, white):
    height, width = values.shape[:2]
    header = f"P{6 if values.ndim == 3 else 5}\n# a comment\n{width} {height}\n{white}\n".encode()
    Path(path).write_bytes(header + values.astype(">u2" if white > 255 else "u1").tobytes())
    return Path(path)


def large_picture(path="large.pgm"):
    """Far more than any socket buffer holds."""
    return write_pgm(path, noise(2000, 2000, 16), 65535)


def luminance(values):
    """ITU-R BT.601, rounded."""
    return (values[..., :3].astype(int) @ [299, 587, 114] + 500) // 1000


# Clockwise degrees and a flip, with the same done by numpy, and what A\F becomes (PS3.3 C.7.6.1.1.1).
TURNS = [
    ({}, lambda a: a, "A\\F"),
    ({"rotate": 90}, lambda a: np.rot90(a, -1), "H\\A"),
    ({"rotate": 180}, lambda a: np.rot90(a, 2), "P\\H"),
    ({"rotate": 270}, lambda a: np.rot90(a), "F\\P"),
    ({"flip": "horizontal"}, np.fliplr, "P\\F"),
    ({"flip": "vertical"}, np.flipud, "A\\H"),
    ({"rotate": 90, "flip": "horizontal"}, lambda a: np.fliplr(np.rot90(a, -1)), "F\\A"),
    ({"rotate": 270, "flip": "horizontal"}, lambda a: np.fliplr(np.rot90(a)), "H\\P"),
]
