"""PACS.xml for a test."""

from pathlib import Path


def write_config(*elements, view_publish="true"):
    Path("PACS.xml").write_text(
        f'<PACS ViewPublish="{view_publish}">\n' + "\n".join(elements) + "\n</PACS>", "utf-8"
    )


def server(port, more="", title="ARCHIVE", element="Server"):
    return f'<{element} Title="{title}" IP="127.0.0.1" Port="{port}" {more}/>'
