"""The least that Python and Pillow can do for a folder of PNG. It checks, builds and sends nothing."""

import hashlib
import sys
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from pathlib import Path

from PIL import Image


def digest(file: Path) -> bytes:
    with Image.open(file) as image:
        return hashlib.sha256(image.tobytes()).digest()


if __name__ == "__main__":
    with ThreadPoolExecutor(2) as pool:
        digests = pool.map(digest, sorted(Path(sys.argv[1]).iterdir()))
        import_module("pynetdicom")
        list(digests)
