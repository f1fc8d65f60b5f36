"""The page's translation of the command's messages: where the terminal names an option, it names a control.

Faults, notes, errors and outcomes all pass through here, so the layers below need know nothing of the page.
A test holds this table to the source: every phrase must occur there, and no option may be left untranslated.
"""

import re

from progeny_publish.model.values.encodings import ENCODING_ADVICE
from progeny_publish.model.values.text import printable

PHRASES = {
    # The patient
    " (--patient-id)": "",
    "give --patient-name": "type the Name",
    f"give the right --patient-name, or {ENCODING_ADVICE}": "type the right Name",
    f", or {ENCODING_ADVICE}": "",
    ". If both IDs are this patient's, give the file's as --former-id": "",
    ". To send without this check, add --no-query": "",
    # The page has no control that overrules the wrong-patient guard.
    ", or send this one with --reassign and withdraw it afterwards": "",
    ". If the header is wrong, add --reassign": "",
    ", or add --reassign": "",
    "; see --reassign": "",
    "remove the wrong one (--reassign sends both)": "press Leave out on the wrong one",
    # The visit
    "--worklist needs --accession or --patient-id to find the entry": "press Worklist, and pick the patient",
    "choose one with --accession": "press Worklist, and pick one",
    "choose one with --patient-id, or pick one at a terminal": "press Worklist, and pick one",
    "pick one at a terminal": "press Worklist, and pick one",
    "name it with --accession": "press Worklist, and pick it",
    "give the true date with --taken": "type the true date as Taken",
    "or give --taken": "or type the true date as Taken",
    "give --study-date": "correct Date taken under Visit",
    ", or set --date-order dmy or mdy": "",
    ", or set --date-order": "",
    "--revision ": "the Revision (under Visit) ",
    # The files
    "--everything sends documents and models too": "to send a document or a model, add it by itself",
    # The place
    " (--tooth, or --view, or --region with --side; --everything sends it without)": (
        "; drag it to its place, or click its teeth in the Tooth chart"
    ),
    " (--view lateral-facing-right, lateral-facing-left or frontal)": "; drag it to one of the Ceph places",
    " (--side)": "; drag it to its place",
    "add --notation fdi or --notation universal, or set ToothNotation in PACS.xml": (
        "choose the notation above the Tooth chart"
    ),
    ", or add --notation palmer": "",
    "name them in a manifest (with a row for each page) or in sidecars": "clear that field under Visit",
    "use --kind photo": "drag it to the place Photo",
    "(--kind xray)": "(drag it to the mount)",
    "--kind panoramic": "Panoramic",
    "--kind cephalometric": "Ceph",
    # The scale
    " (--pixel-spacing, or a <Sensor> in PACS.xml)": "; type it as Pixel size",
    "pixel size is wrong (--pixel-spacing)": "Pixel size is wrong",
    "check --pixel-spacing V,H": "check Pixel size, which takes the height and the width, as in 0.1,0.2",
    "use --pixel-spacing file": "type that",
    "give the true --pixel-spacing": "type the true Pixel size",
    "choose one with --sensor": "choose one as Sensor",
    # The look
    " (--source-orientation)": "; choose which way the front teeth point",
    "give --source-orientation": "choose which way the front teeth point",
    "turn it with --rotate": "press Turn left or Turn right",
    "add --as-mounted": "drag it onto its place",
    "if enamel is dark, --invert it": "if enamel is dark, press Invert",
    "unless you --invert it": "unless you press Invert",
    "check a --preview, and use --rotate or --flip if it is wrong": "turn or flip it if it lies wrongly",
    "check a --preview": "look at it closely",
}
_ANY_PHRASE = re.compile("|".join(map(re.escape, sorted(PHRASES, key=len, reverse=True))))


def on_page(words: str) -> str:
    """One line of a message, as the page shows it."""
    return printable(_ANY_PHRASE.sub(lambda found: PHRASES[found[0]], words))
