"""A program for the installer's own Python. It prints the versions that its libraries report, as JSON."""

import decimal
import json
import platform
import pyexpat
import re
import sqlite3
import ssl
import zlib

import gdcm
import pillow_heif
from lxml import etree
from PIL import _avif, features


def _version(report: object) -> str:
    """The version in a tuple of numbers, or in a text such as "x265 HEVC encoder (4.3+1-e9b8812)"."""
    text = ".".join(map(str, report)) if isinstance(report, tuple) else str(report)
    return next(re.finditer(r"\d+(\.\d+)+", text))[0]


def main() -> None:
    """Print each library's version, under the names that libraries.toml has for it and its package."""
    heif = pillow_heif.libheif_info()
    # Pillow lists the codecs of libavif as "dav1d [dec]:1.5.3, aom [enc]:3.14.1".
    av1_codecs = dict(re.findall(r"(\w+) \[[a-z/]+\]:([^,]+)", _avif.codec_versions()))
    reports = {
        "python": {
            "python": platform.python_version(),
            "Expat": pyexpat.version_info,
            "libmpdec": decimal.__libmpdec_version__,
            "OpenSSL": ssl.OPENSSL_VERSION,
            "SQLite": sqlite3.sqlite_version,
            "zlib": zlib.ZLIB_RUNTIME_VERSION,
        },
        "lxml": {
            "libiconv": vars(etree)["ICONV_COMPILED_VERSION"],
            "libxml2": etree.LIBXML_VERSION,
            "libxslt": etree.LIBXSLT_VERSION,
        },
        "pillow": {
            **av1_codecs,
            "FreeType": features.version("freetype2"),
            "libavif": features.version("avif"),
            "libjpeg-turbo": features.version("libjpeg_turbo"),
            "libwebp": features.version("webp"),
            "OpenJPEG": features.version("jpg_2000"),
            "tiff": features.version("libtiff"),
            "zlib-ng": features.version("zlib_ng"),
        },
        "pillow-heif": {
            "libheif": heif["libheif"],
            **heif["decoders"],
            # "mask" is a part of libheif, and no library.
            **{name: report for name, report in heif["encoders"].items() if name != "mask"},
        },
        "python-gdcm": {"GDCM": gdcm.Version.GetVersion()},
    }
    versions = {
        package: {name: _version(report) for name, report in libraries.items()}
        for package, libraries in reports.items()
    }
    print(json.dumps(versions))


if __name__ == "__main__":
    main()
