"""The checks of the installer's notice. Each build runs them on what it really ships."""

from pathlib import Path

import pytest

from installer.licences import Library, Listing, Package, disagreements, listings
from installer.lock import locked_versions

LIBHEIF = Library("libheif", "LGPL", "1.23.7", binary="libheif-*.dll", mark="version {};")


def found(
    library=LIBHEIF, *, version="1.9", reports=None, names="1.23.7", holds="1.23.7", dll="libheif-a.dll"
):
    """The disagreements for a wheel whose licence file `names` a version, and whose DLL `holds` one."""
    Path("LICENSE").write_text(f"Source code: https://example.org/libheif/tree/v{names}" if names else "MIT")
    Path(dll).write_text(f"version {holds};")
    package = Package("heif", version, [Path("LICENSE")], [Path(dll)])
    return list(disagreements([package], {"heif": Listing("1.9", [library])}, {"heif": reports or {}}))


def test_a_true_listing_passes():
    assert found(reports={"libheif": "1.23.7"}) == []


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": "2.0"}, "heif 2.0 is shipped, but that version is not listed"),
        ({"reports": {"libheif": "1.23.0"}}, "is listed as 1.23.7, but reports 1.23.0"),
        ({"reports": {"x265": "4.3"}}, "heif holds x265 4.3, which is not listed"),
        ({"names": "1.18.1"}, "the wheel's licence file names 1.18.1"),
        ({"holds": "1.23.70"}, "which libheif-*.dll does not bear out"),
        ({"dll": "libx265.dll"}, "heif holds libx265.dll, which is not listed"),
        ({"dll": "libx265.dll"}, "libheif-*.dll, which is not shipped"),
        ({"names": ""}, "libheif in heif has no licence text"),
        ({"names": "", "library": LIBHEIF._replace(mark="")}, "which nothing bears out"),
        ({"library": LIBHEIF._replace(texts=["doc/absent/copyright"])}, "has no licence text at"),
    ],
)
def test_an_untrue_listing_is_found(change, message):
    assert message in "\n".join(found(**change))


def test_packages_and_listings_must_pair_up():
    packages = [Package("new", "1.0", [], [Path("new.pyd")])]
    assert list(disagreements(packages, {"old": Listing("1.0")}, {})) == [
        "old is listed, but not shipped",
        "new holds no licence, so it cannot be passed on",
        "new 1.0 is shipped, but that version is not listed",
    ]


def test_the_listed_versions_are_the_locked_ones():
    listed = {name: listing.version for name, listing in listings().items() if name != "python"}
    assert listed == {name: locked_versions()[name] for name in listed}, "update installer/libraries.toml"
