"""Checking the binaries' DLL imports. A run under Wine cannot, as Wine has DLLs that Windows lacks."""

import shutil
from pathlib import Path

import pefile

from installer import BuildError

_CPP_RUNTIME = ("msvcp140.dll", "vcruntime140.dll", "vcruntime140_1.dll")
_PART_OF_WINDOWS = {
    *("advapi32", "bcrypt", "crypt32", "gdi32", "iphlpapi", "kernel32", "msvcrt", "ole32", "oleaut32"),
    *("cabinet", "msi", "psapi", "rpcrt4", "shlwapi", "user32", "version", "winmm", "ws2_32"),
}
_IMPORTS = [pefile.DIRECTORY_ENTRY["IMAGE_DIRECTORY_ENTRY_IMPORT"]]
_RESOURCES = [pefile.DIRECTORY_ENTRY["IMAGE_DIRECTORY_ENTRY_RESOURCE"]]


def take_cpp_runtime(source: Path, python_folder: Path) -> None:
    """Put Microsoft's C++ runtime beside Python, keeping the newer of two copies.

    GDCM needs it, and its wheel leaves it in a folder where Windows does not look.
    """
    for name in _CPP_RUNTIME:
        present = python_folder / name
        if not present.exists() or _version(present) < _version(source / name):
            shutil.copyfile(source / name, present)


def cpp_runtime_versions(python_folder: Path) -> dict[str, str]:
    """The version of each DLL of Microsoft's C++ runtime, as Explorer shows it."""
    return {
        name: ".".join(f"{half >> 16}.{half & 0xFFFF}" for half in _version(python_folder / name))
        for name in _CPP_RUNTIME
    }


def missing(folder: Path) -> list[str]:
    """The DLLs that binaries beneath the folder import, and that are neither there nor part of Windows."""
    binaries = [file for file in folder.rglob("*") if file.suffix.lower() in (".exe", ".dll", ".pyd")]
    at_hand = {file.name.lower() for file in binaries} | {f"{name}.dll" for name in _PART_OF_WINDOWS}
    needed = {name for file in binaries for name in _imports(file)}
    return sorted(name for name in needed - at_hand if not name.startswith("api-ms-win-"))


def _imports(file: Path) -> list[str]:
    with pefile.PE(file, fast_load=True) as binary:
        if binary.FILE_HEADER.Machine != pefile.MACHINE_TYPE["IMAGE_FILE_MACHINE_AMD64"]:
            raise BuildError(f"{file.name} is not for 64-bit Windows; take the Python that is named amd64")
        binary.parse_data_directories(_IMPORTS, import_dllnames_only=True)
        return [entry.dll.decode().lower() for entry in getattr(binary, "DIRECTORY_ENTRY_IMPORT", ())]


def _version(file: Path) -> tuple[int, int]:
    with pefile.PE(file, fast_load=True) as binary:
        binary.parse_data_directories(_RESOURCES)
        (info,) = binary.VS_FIXEDFILEINFO
        return info.FileVersionMS, info.FileVersionLS
