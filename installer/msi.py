"""From a folder of files to an MSI file, with wixl and msibuild."""

import re
import shutil
import subprocess
import tempfile
import uuid
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement

from installer import HERE, BuildError

_UPGRADE_CODE = "7B0F5C0E-52D6-4C3B-9C61-0E4A3D8F71A2"  # The product's identity. Never change it.
# wixl cannot write the Environment table. "=-*" sets a system variable and undoes that on removal, and
# "[~]" stands for the value that the variable has already.
_ADD_TO_PATH = (
    "CREATE TABLE `Environment` (`Environment` CHAR(72) NOT NULL, `Name` CHAR(255) NOT NULL LOCALIZABLE, "
    "`Value` CHAR(255) LOCALIZABLE, `Component_` CHAR(72) NOT NULL PRIMARY KEY `Environment`)",
    "INSERT INTO `Environment` (`Environment`, `Name`, `Value`, `Component_`) "
    "VALUES ('Path', '=-*PATH', '[~];[INSTALLDIR]', 'Machine')",
    "INSERT INTO `InstallExecuteSequence` (`Action`, `Sequence`) VALUES ('RemoveEnvironmentStrings', 3300)",
    "INSERT INTO `InstallExecuteSequence` (`Action`, `Sequence`) VALUES ('WriteEnvironmentStrings', 5200)",
)
# wixl overlooks IncludeMaximum. 768 includes both ends of the range of versions that an upgrade replaces.
_REPLACE_SAME_VERSION = (
    "DELETE FROM `Upgrade` WHERE `ActionProperty` = 'OLDERFOUND'",
    "INSERT INTO `Upgrade` (`UpgradeCode`, `VersionMin`, `VersionMax`, `Attributes`, `ActionProperty`) "
    "VALUES ('{{{code}}}', '0.0.0', '{version}', 768, 'OLDERFOUND')",
)


def write_msi(files: Path, version: str, target: Path) -> None:
    """Write an installer that puts the folder's contents into Program Files."""
    if not re.fullmatch(r"\d+\.\d+\.\d+", version):
        raise BuildError(f"Windows Installer takes a version of three numbers, not {version}")
    with tempfile.TemporaryDirectory() as scratch:
        listing, draft = Path(scratch, "files.wxs"), Path(scratch, "draft.msi")
        _listing(files).write(listing, "utf-8")
        variables = ["-D", f"UpgradeCode={_UPGRADE_CODE}", "-D", f"Version={version}"]
        variables += ["-D", f"VersionWithCommas={version.replace('.', ',')}"]
        sources = [HERE / "product.wxs", listing]
        subprocess.run(["wixl", "--arch", "x64", *variables, "-o", draft, *sources], cwd=files, check=True)
        upgrade = [query.format(code=_UPGRADE_CODE, version=version) for query in _REPLACE_SAME_VERSION]
        for query in (*_ADD_TO_PATH, *upgrade):
            subprocess.run(["msibuild", draft, "-q", query], check=True)
        target.parent.mkdir(exist_ok=True)
        shutil.move(draft, target)


def _listing(files: Path) -> ElementTree:
    """The WiX file list. One component for each folder is enough, because an upgrade replaces everything."""
    root = Element("Wix", xmlns="http://schemas.microsoft.com/wix/2006/wi")
    fragment = SubElement(root, "Fragment")
    top = SubElement(fragment, "DirectoryRef", Id="INSTALLDIR")
    group = SubElement(fragment, "ComponentGroup", Id="Files")

    def key(path: Path) -> uuid.UUID:
        return uuid.uuid5(uuid.UUID(_UPGRADE_CODE), path.relative_to(files).as_posix())

    def add(folder: Path, directory: Element) -> None:
        children = sorted(folder.iterdir())
        if own_files := [child for child in children if child.is_file()]:
            name, guid = f"c{key(folder).hex}", str(key(folder)).upper()
            component = SubElement(directory, "Component", Id=name, Guid=guid, Win64="yes")
            SubElement(group, "ComponentRef", Id=name)
            for file in own_files:
                source = str(file.relative_to(files))
                SubElement(component, "File", Id=f"f{key(file).hex}", Name=file.name, Source=source)
            component[0].set("KeyPath", "yes")
        for child in filter(Path.is_dir, children):
            add(child, SubElement(directory, "Directory", Id=f"d{key(child).hex}", Name=child.name))

    add(files, top)
    return ElementTree(root)
