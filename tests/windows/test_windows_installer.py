"""Building, installing, upgrading, signing and removing."""

import hashlib
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from installer import PROJECT, BuildError, licences
from installer.embedded_python import Python
from installer.lock import locked_versions, unmet_by_installed
from installer.msi import write_msi
from progeny_publish.model.version import VERSION

from support.pictures import flags, picture
from support.programs import call
from support.servers import REJECTION_SCRIPT
from support.windows import HOME, MSI, PYTHON, finished

FILES = PROJECT / "build" / "windows" / "files"
ACTIVE_SETUP = r"HKLM\Software\Microsoft\Active Setup\Installed Components\progeny-publish"


def contents(folder):
    return {file.relative_to(folder) for file in folder.rglob("*")}


def listed_versions(windows):
    """What Settings > Apps shows."""
    listed = windows.registry(r"HKLM\Software\Microsoft\Windows\CurrentVersion\Uninstall", "/s")
    return re.findall(r"DisplayVersion +REG_SZ +(\S+)", listed)


def times_on_the_path(windows):
    return windows.registry(r"HKLM\System\CurrentControlSet\Control\Session Manager\Environment").count(HOME)


def shortcuts(windows):
    return sorted(f"{link.parent.name}/{link.name}" for link in windows.drive.rglob("*.lnk"))


def test_upgrade_and_removal_keep_pacs_xml_and_the_journal(windows, pacs):
    assert windows.publish("init", "--to", pacs.to).code == 0
    assert windows.publish(picture(), *flags()).code == 0
    assert windows.publish("--version").out == f"progeny-publish {VERSION}\n"
    settings, links = windows.pacs_xml.read_bytes(), shortcuts(windows)
    assert links == ["Programs/progeny-publish.lnk", "SendTo/PACS.lnk", "progeny-publish/PACS.lnk"]

    newer, model = (
        f"{int(VERSION.split('.')[0]) + 1}.0.0",
        Path("python/Lib/site-packages/progeny_publish/model"),
    )
    files = shutil.copytree(FILES, Path("newer").absolute())
    (files / model / "version.py").write_text(
        (FILES / model / "version.py").read_text().replace(VERSION, newer)
    )
    shutil.rmtree(files / model / "__pycache__")
    (files / "licences" / "README.txt").rename(files / "licences" / "renamed.txt")
    # An empty folder of the older version could still be imported, as a namespace package.
    shutil.rmtree(files / "python/Lib/site-packages/pillow_heif")
    write_msi(files, newer, Path("newer.msi").absolute())
    assert windows.msiexec("/i", "newer.msi") == 0
    assert contents(windows.folder) == contents(files) | {Path("PACS.lnk")}
    assert (listed_versions(windows), times_on_the_path(windows), shortcuts(windows)) == ([newer], 1, links)
    assert windows.msiexec("/i", MSI) != 0
    assert windows.publish("--version").out == f"progeny-publish {newer}\n"
    assert windows.publish("a.png", *flags(), "--resume").out.startswith("skipped")

    shutil.rmtree(windows.folder / model / "__pycache__")  # This test's installer came without it.
    journal = windows.journal.read_bytes()
    assert windows.msiexec("/x", "newer.msi") == 0
    assert not windows.folder.exists()
    assert (listed_versions(windows), times_on_the_path(windows), shortcuts(windows)) == ([], 0, [])
    assert "StubPath" not in windows.registry(ACTIVE_SETUP)
    assert (windows.pacs_xml.read_bytes(), windows.journal.read_bytes()) == (settings, journal)


def test_another_build_of_the_same_version_replaces_it(windows):
    files = Path("rebuilt").absolute()
    files.mkdir()
    shutil.copy(FILES / "progeny-publish.ico", files)
    write_msi(files, VERSION, Path("rebuilt.msi").absolute())
    assert windows.msiexec("/i", "rebuilt.msi") == 0
    assert (listed_versions(windows), windows.command_file.exists()) == ([VERSION], False)
    assert windows.msiexec("/x", "rebuilt.msi") == 0


def test_signing_in_gives_another_user_send_to(windows):
    """Wine does not run Active Setup, so the test runs the command that Windows would."""
    windows.send_to.unlink()
    command = re.search(r"StubPath +REG_SZ +(.*)", windows.registry(ACTIVE_SETUP))[1]
    with windows.started_line(command) as process:
        assert finished(process).code == 0
    assert windows.send_to.read_bytes() == (windows.folder / "PACS.lnk").read_bytes()


def test_the_packages_are_the_locked_ones_with_all_they_need_and_their_licences(windows):
    assert unmet_by_installed(windows.folder / "python/Lib/site-packages", "3.13") == []
    for name, version in {**locked_versions(), "progeny-publish": VERSION, "python": "3.13.2"}.items():
        texts = [
            file.read_text("utf-8") for file in (windows.folder / f"licences/{name}-{version}").iterdir()
        ]
        assert "copyright" in "".join(texts).lower(), name


def test_an_administrator_finds_orthancs_script_where_the_manual_says(windows):
    assert rf"`{HOME}\config`" in (PROJECT / "docs/administrator.md").read_text("utf-8")
    assert (windows.folder / "config" / REJECTION_SCRIPT.name).read_bytes() == REJECTION_SCRIPT.read_bytes()


def test_the_notice_names_what_is_installed(windows):
    notice = (windows.folder / "licences/README.txt").read_text("utf-8")
    script = (
        "import pillow_heif, lxml.etree as e; print(pillow_heif.libheif_version(), *e.ICONV_COMPILED_VERSION)"
    )
    libheif, *libiconv = windows.run(PYTHON, "-c", script).out.split()
    assert f"libheif {libheif} (LGPL" in notice
    assert f"libiconv {'.'.join(libiconv)} (LGPL" in notice
    for name, version in locked_versions().items():
        assert f"{name} {version}" in notice.splitlines()
    (lgpl,) = windows.folder.glob("licences/lxml-*/LGPL-2.1.txt")
    assert "Version 2.1, February 1999" in lgpl.read_text()


def test_the_build_fails_when_a_library_reports_another_version(windows, monkeypatch):
    (tools,) = PROJECT.glob(".venv-installer/lib/*/site-packages")
    monkeypatch.setattr(sys, "path", [*sys.path, str(tools)])  # The notice also covers the build's distlib.
    python = Python(windows.folder / "python", "3.13")
    reported = licences.reported_versions(python, windows.wine)
    reported["pillow-heif"]["libheif"] = "1.18.1"
    with pytest.raises(BuildError, match=r"libheif in pillow-heif is listed as \S+, but reports 1\.18\.1"):
        licences.collect(python, reported, Path("licences"))
    assert not Path("licences").exists()


def test_gdcm_needs_no_runtime_from_elsewhere(windows):
    """Wine has a msvcp140.dll of its own, which a new Windows lacks."""
    only_ours = windows.wine.environment["WINEDLLOVERRIDES"] + ";msvcp140,vcruntime140,vcruntime140_1=n"
    done = windows.run(PYTHON, "-c", "import gdcm", environment={"WINEDLLOVERRIDES": only_ours})
    assert (done.code, done.err) == (0, "")


def test_the_build_notices_a_dll_that_windows_lacks():
    files = shutil.copytree(
        FILES, Path("files").absolute(), ignore=shutil.ignore_patterns("msvcp140.dll", "*.py", "*.pyc")
    )
    script = (
        f"from installer import dlls; from pathlib import Path; print(*dlls.missing(Path({str(files)!r})))"
    )
    tools = PROJECT / ".venv-installer" / "bin" / "python"
    assert subprocess.check_output([tools, "-c", script], cwd=PROJECT) == b"msvcp140.dll\n"


def test_another_python_on_the_computer_does_not_interfere(windows):
    for module in ("click", "progeny_publish"):
        Path(f"{module}.py").write_text("raise SystemExit(9)")
    assert windows.publish("--version", environment={"PYTHONPATH": ".", "PYTHONHOME": "."}).code == 0


def test_a_signed_installer_installs_with_a_double_click(windows, certificates):
    key = ["-certs", certificates / "client.pem", "-key", certificates / "client.key"]
    call("osslsigncode", "sign", *key, "-in", MSI, "-out", "signed.msi")
    assert windows.msiexec("/x", MSI) == 0
    assert not windows.command_file.exists()
    shutil.move("signed.msi", windows.drive)
    assert windows.wine.control("wine", "start", "/wait", r"C:\signed.msi") == 0
    assert windows.publish("--version").code == 0


def test_a_python_with_another_hash_is_refused():
    with zipfile.ZipFile("python.zip", "w") as archive:
        archive.writestr("python.exe", "")
    real = hashlib.sha256(Path("python.zip").read_bytes()).hexdigest()
    command = [PROJECT / "scripts" / "build-windows", "python.zip", "0" * 64]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, f"has the SHA-256 hash {real}, not 0000" in done.stderr) == (1, True), done
