"""Documents and models, written byte by byte."""

import random
import struct
from pathlib import Path


def pdf(path="referral.pdf", words="A fictional referral"):
    content = f"BT /F1 18 Tf 20 100 Td ({words}) Tj ET"
    objects = [
        "<</Type/Catalog/Pages 2 0 R>>",
        "<</Type/Pages/Kids[3 0 R]/Count 1>>",
        "<</Type/Page/Parent 2 0 R/MediaBox[0 0 300 200]/Contents 4 0 R"
        "/Resources<</Font<</F1<</Type/Font/Subtype/Type1/BaseFont/Helvetica>>>>>>>>",
        f"<</Length {len(content)}>>stream\n{content}\nendstream",
    ]
    text, table = "%PDF-1.4\n", "xref\n0 5\n0000000000 65535 f \n"
    for number, body in enumerate(objects, 1):
        table += f"{len(text):010} 00000 n \n"
        text += f"{number} 0 obj\n{body}\nendobj\n"
    return _write(
        path, f"{text}{table}trailer<</Size 5/Root 1 0 R>>\nstartxref\n{len(text)}\n%%EOF\n".encode()
    )


def stl(path="upper.stl", triangles=4, seed=0, header=b""):
    chance = random.Random(seed)
    facets = [
        struct.pack("<12fH", *(chance.uniform(-30, 30) for _ in range(12)), 0) for _ in range(triangles)
    ]
    return _write(path, b"".join([struct.pack("<80sI", header, triangles), *facets]))


def _write(path, data):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_bytes(data)
    return Path(path)
