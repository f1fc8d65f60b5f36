"""These tests run the installed product under Wine. scripts/test-windows builds the installer first."""

import shutil
import signal

import pytest

from installer.wine import PATIENCE_SECONDS, wine_prefix

from support.windows import MSI, Windows


@pytest.fixture(scope="session")
def computer(tmp_path_factory):
    assert MSI.exists(), "run scripts/test-windows, which builds the installer"
    prefix = tmp_path_factory.mktemp("wine")
    with wine_prefix(prefix) as wine:
        yield Windows(wine)
    shutil.rmtree(prefix)


@pytest.fixture
def windows(computer, isolated):
    """A computer with the product installed, and with neither a PACS.xml nor a journal."""
    signal.alarm(2 * PATIENCE_SECONDS)
    if not computer.command_file.exists():
        assert computer.msiexec("/i", MSI) == 0
    for file in (computer.pacs_xml, computer.journal):
        shutil.rmtree(file.parent, ignore_errors=True)
    return computer
