"""Where an X-ray breaks the standard outside its mandatory attributes, which `kinds.py` checks.

The rules are those of the Digital X-Ray and Intra-oral IODs (PS3.3 A.26 and A.28) and of PS3.5 6.2, as
dciodvfy applies them. A violation that can be mended without changing what the file states leaves the file
its UID. Any other makes it a new image.
"""

import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from pydicom import Dataset
from pydicom.datadict import dictionary_description, dictionary_VM, keyword_for_tag
from pydicom.dataelem import DataElement, RawDataElement
from pydicom.tag import BaseTag, Tag

from progeny_publish.dicom.attributes import (
    PIXEL_DATA,
    element_values,
    has,
    standard_vr,
    value_of,
    values_of,
    vr_of,
)
from progeny_publish.dicom.value_forms import VALUE_FORMS
from progeny_publish.model.carried import ENUMERATED_VALUES
from progeny_publish.model.presentation import OVERLAY_GROUPS
from progeny_publish.pictures.dicom.anatomy import is_quadruped
from progeny_publish.pictures.dicom.display import CURVE_SEQUENCES, table_words


class Violation(NamedTuple):
    """One breach of the standard."""

    words: str  # Such as "it lacks Positioner Type".
    mend: Callable[[], object] | None = None  # Changes the dataset, if that loses and invents nothing.


def _table(rows: dict[str, str]) -> dict[str, list[str]]:
    """The words of each row under each of the row's keywords."""
    return {keyword: words.split() for keywords, words in rows.items() for keyword in keywords.split()}


_SINGLE_VALUED_VRS = ("LT", "ST", "UT")
_NUMBER_BYTES = {"US": 2, "SS": 2, "US or SS": 2, "UL": 4, "SL": 4, "FL": 4, "FD": 8}

_ENUMERATED = ENUMERATED_VALUES | _table(
    {
        "QualityControlSubject PatientIdentityRemoved DetectorConditionsNominalFlag": "YES NO",
        "FieldOfViewHorizontalFlip": "YES NO",
        "SmokingStatus": "YES NO UNKNOWN",
        "PregnancyStatus": "1 2 3 4",
        "AnatomicalOrientationType": "BIPED QUADRUPED",
        "FieldOfViewShape DetectorActiveShape": "RECTANGLE ROUND HEXAGONAL",
        "FieldOfViewRotation": "0 90 180 270",
        "CollimatorShape": "RECTANGULAR CIRCULAR POLYGONAL",
        "ContentQualification": "PRODUCT RESEARCH SERVICE",
        "LongitudinalTemporalInformationModified": "UNMODIFIED MODIFIED REMOVED",
        "InstanceOriginStatus": "LOCAL IMPORTED",
        "QueryRetrieveView": "CLASSIC ENHANCED",
    }
)
# In what an attribute requires, "?" marks an attribute that may be empty, and "|" separates alternatives.
_ANIMAL = (
    "PatientSpeciesDescription|PatientSpeciesCodeSequence PatientBreedCodeSequence? "
    "BreedRegistrationSequence? ResponsiblePerson? ResponsibleOrganization? PatientSexNeutered?"
)
_RECTANGLE = "{0}LeftVerticalEdge {0}RightVerticalEdge {0}UpperHorizontalEdge {0}LowerHorizontalEdge"
_SHAPES = {
    "RECTANGULAR": _RECTANGLE,
    "CIRCULAR": "CenterOfCircular{0} RadiusOfCircular{0}",
    "POLYGONAL": "VerticesOfThePolygonal{0}",
}
_REQUIRED_BESIDE = _table(
    {
        "EstimatedRadiographicMagnificationFactor TableAngle ColumnAngulation DetectorPrimaryAngle "
        "DetectorSecondaryAngle PatientPosition ViewPosition ViewCodeSequence PatientOrientationCodeSequence "
        "ProjectionEponymousNameCodeSequence PatientGantryRelationshipCodeSequence": "PositionerType?",
        "PatientSpeciesDescription PatientSpeciesCodeSequence PatientBreedDescription "
        "PatientBreedCodeSequence BreedRegistrationSequence StrainDescription StrainNomenclature "
        "StrainCodeSequence StrainStockSequence StrainAdditionalInformation": _ANIMAL,
        "FieldOfViewOrigin FieldOfViewRotation FieldOfViewHorizontalFlip": (
            "FieldOfViewOrigin FieldOfViewRotation FieldOfViewHorizontalFlip"
        ),
        "FrameOfReferenceUID PositionReferenceIndicator": "FrameOfReferenceUID PositionReferenceIndicator?",
        "PixelSpacingCalibrationType PixelSpacingCalibrationDescription": (
            "PixelSpacingCalibrationType PixelSpacingCalibrationDescription"
        ),
        "WindowCenter WindowWidth": "WindowCenter WindowWidth",
        "ResponsiblePersonRole": "ResponsiblePerson",
        "PixelPaddingRangeLimit": "PixelPaddingValue",
        "PatientBirthDateInAlternativeCalendar PatientDeathDateInAlternativeCalendar": (
            "PatientAlternativeCalendar"
        ),
        "ClinicalTrialSponsorName ClinicalTrialProtocolID ClinicalTrialProtocolName ClinicalTrialSiteID "
        "ClinicalTrialSiteName ClinicalTrialSubjectID ClinicalTrialSubjectReadingID "
        "ClinicalTrialProtocolEthicsCommitteeName ClinicalTrialProtocolEthicsCommitteeApprovalNumber": (
            "ClinicalTrialSponsorName ClinicalTrialProtocolID ClinicalTrialProtocolName? "
            "ClinicalTrialSiteID? ClinicalTrialSiteName? ClinicalTrialSubjectID|ClinicalTrialSubjectReadingID"
        ),
        "ClinicalTrialTimePointDescription ConsentForClinicalTrialUseSequence": "ClinicalTrialTimePointID?",
        "ContainerIdentifier IssuerOfTheContainerIdentifierSequence AlternateContainerIdentifierSequence "
        "ContainerTypeCodeSequence ContainerDescription ContainerComponentSequence "
        "SpecimenDescriptionSequence": (
            "ContainerIdentifier IssuerOfTheContainerIdentifierSequence? ContainerTypeCodeSequence? "
            "SpecimenDescriptionSequence"
        ),
        "PatientAlternativeCalendar": (
            "PatientBirthDateInAlternativeCalendar|PatientDeathDateInAlternativeCalendar"
        ),
        "ClinicalTrialSeriesID ClinicalTrialSeriesDescription": "ClinicalTrialCoordinatingCenterName?",
    }
)
_CODE = "CodeValue|LongCodeValue|URNCodeValue CodingSchemeDesignator|URNCodeValue CodeMeaning"
_REFERENCE = "ReferencedSOPClassUID ReferencedSOPInstanceUID"
# The IODs' sequences, with what each item requires. A name that ends in CodeSequence requires a code.
_REQUIRED_IN_ITEMS = _table(
    {
        "AnatomicRegionSequence AnatomicRegionModifierSequence PrimaryAnatomicStructureSequence "
        "PrimaryAnatomicStructureModifierSequence DeviceSequence": _CODE,
        "InterventionSequence": f"{_CODE} InterventionStatus?",
        "PrivateDataElementCharacteristicsSequence": (
            "PrivateGroupReference PrivateCreatorReference BlockIdentifyingInformationStatus"
        ),
        "GeneticModificationsSequence": "GeneticModificationsDescription GeneticModificationsNomenclature",
        "StrainStockSequence": "StrainStockNumber StrainSource StrainSourceRegistryCodeSequence",
        "AlternateContainerIdentifierSequence": "ContainerIdentifier",
        "ContainerComponentSequence": "ContainerComponentTypeCodeSequence",
        "SpecimenDescriptionSequence": "SpecimenIdentifier SpecimenUID",
        "ConsentForClinicalTrialUseSequence": "ConsentForDistributionFlag",
        "HL7StructuredDocumentReferenceSequence": f"{_REFERENCE} HL7InstanceIdentifier",
        "ReferencedStudySequence ReferencedPatientSequence ReferencedPerformedProcedureStepSequence "
        "ReferencedImageSequence SourceImageSequence SourceInstanceSequence "
        "ConversionSourceAttributesSequence ReferencedDefinedProtocolSequence "
        "ReferencedPerformedProtocolSequence ReferencedInstanceSequence": _REFERENCE,
        "ReferringPhysicianIdentificationSequence ConsultingPhysicianIdentificationSequence "
        "PhysiciansOfRecordIdentificationSequence PerformingPhysicianIdentificationSequence "
        "PhysiciansReadingStudyIdentificationSequence OperatorIdentificationSequence": (
            "PersonIdentificationCodeSequence InstitutionName|InstitutionCodeSequence"
        ),
        "IssuerOfAccessionNumberSequence IssuerOfAdmissionIDSequence IssuerOfServiceEpisodeIDSequence": (
            "LocalNamespaceEntityID|UniversalEntityID"
        ),
        "RelatedSeriesSequence": "StudyInstanceUID SeriesInstanceUID PurposeOfReferenceCodeSequence?",
        "ReferencedSeriesSequence": "SeriesInstanceUID ReferencedInstanceSequence",
        "OtherPatientIDsSequence": "PatientID TypeOfPatientID",
        "ContributingEquipmentSequence": "PurposeOfReferenceCodeSequence Manufacturer",
        "CodingSchemeIdentificationSequence": "CodingSchemeDesignator",
        "AcquisitionContextSequence": "ValueType ConceptNameCodeSequence",
        "BreedRegistrationSequence": "BreedRegistrationNumber BreedRegistryCodeSequence",
        "UDISequence": "UniqueDeviceIdentifier",
        "ContextGroupIdentificationSequence": "ContextIdentifier MappingResource ContextGroupVersion",
        "MappingResourceIdentificationSequence": "MappingResource",
        "SourcePatientGroupIdentificationSequence GroupOfPatientsIdentificationSequence": "PatientID",
        "StudiesContainingOtherReferencedInstancesSequence": "StudyInstanceUID ReferencedSeriesSequence",
        "ReferencedPatientPhotoSequence": "TypeOfInstances ReferencedSOPSequence",
        "RealWorldValueMappingSequence": "LUTExplanation LUTLabel MeasurementUnitsCodeSequence",
        "EncryptedAttributesSequence": "EncryptedContentTransferSyntaxUID EncryptedContent",
        "VOILUTSequence": "LUTDescriptor LUTData",
        "IconImageSequence": "SamplesPerPixel PhotometricInterpretation Rows Columns BitsAllocated "
        "BitsStored HighBit PixelRepresentation PixelData",
        "OriginalAttributesSequence": "SourceOfPreviousValues? AttributeModificationDateTime ModifyingSystem "
        "ReasonForTheAttributeModification ModifiedAttributesSequence",
        "HistogramSequence": "HistogramNumberOfBins HistogramFirstBinValue HistogramLastBinValue "
        "HistogramBinWidth HistogramData",
        "RequestAttributesSequence IssuerOfPatientIDQualifiersSequence": "",
    }
)
_WITH_ONE_ITEM = (
    *("ViewCodeSequence", "ProjectionEponymousNameCodeSequence", "PatientOrientationCodeSequence"),
    *("SeriesDescriptionCodeSequence", "PatientSpeciesCodeSequence", "RequestingServiceCodeSequence"),
    *("ReferencedPatientSequence", "ReferencedPerformedProcedureStepSequence", "IconImageSequence"),
    *("IssuerOfAccessionNumberSequence", "ReferringPhysicianIdentificationSequence"),
)
_MAY_HAVE_NO_ITEM = (
    *("AcquisitionContextSequence", "AnatomicRegionSequence", "PurposeOfReferenceCodeSequence"),
    *("PatientBreedCodeSequence", "BreedRegistrationSequence", "ContainerTypeCodeSequence"),
    "IssuerOfTheContainerIdentifierSequence",
)
# These optional attributes must have a value if they are present.
_NEVER_EMPTY = (
    *("SpecificCharacterSet", "QueryRetrieveView", "AnatomicalOrientationType", "DeidentificationMethod"),
    *(
        "PixelSpacing",
        "PixelSpacingCalibrationType",
        "PixelSpacingCalibrationDescription",
        "PixelAspectRatio",
    ),
    *("LossyImageCompressionRatio", "WindowCenter", "WindowWidth", "PixelPaddingValue", "TomoLayerHeight"),
    *("ShutterShape", "CollimatorShape", "FrameOfReferenceUID", "ResponsiblePersonRole"),
    *("FieldOfViewOrigin", "FieldOfViewRotation", "FieldOfViewHorizontalFlip", "PatientSpeciesDescription"),
    *("RequestedProcedureID", "ScheduledProcedureStepID", "CodingSchemeVersion"),
)
_NEVER_ZERO = (
    *("PixelSpacing", "DetectorElementSpacing", "DetectorElementPhysicalSize"),
    *("FieldOfViewDimensions", "LossyImageCompressionRatio"),
)
# These belong in the item of another sequence.
_ONLY_IN_ITEMS = (
    *("AnatomicRegionModifierSequence", "PrimaryAnatomicStructureModifierSequence"),
    *("ViewModifierCodeSequence", "PatientOrientationModifierCodeSequence"),
)
# Overlay Rows, Columns, Type, Origin, Bits Allocated, Bit Position and Data.
_OVERLAY_ELEMENTS = (0x0010, 0x0011, 0x0040, 0x0050, 0x0100, 0x0102, 0x3000)
_DIRECTIONS = re.compile("[APRLHF]{1,3}")
_QUADRUPED_DIRECTIONS = re.compile("(LE|RT|CR|CD|PR|DI|PA|PL|[DVRML]){1,3}")


def find_violations(dataset: Dataset) -> list[Violation]:
    """The violations in a For Presentation X-ray whose character set has been chosen."""
    try:
        rules = (_in_attributes, _between_attributes, _in_shapes, _in_look_up_tables)
        return [violation for rule in rules for violation in rule(dataset)]
    except Exception:  # pydicom parses sequences only now, and raises many types.
        return [Violation("one of its attributes is damaged")]


def mend(dataset: Dataset, *, only_encoding: bool = False) -> list[str]:
    """Mend what can be mended in an uncompressed object, and return the words for each of those violations.

    `only_encoding` is for an object of any class, whose attributes are left as they are.
    """
    violations = [] if only_encoding else find_violations(dataset)
    if dataset.BitsAllocated > 8 and dataset[PIXEL_DATA].VR == "OB":
        as_words = partial(setattr, dataset[PIXEL_DATA], "VR", "OW")
        violations.append(Violation("its Pixel Data has the wrong VR", as_words))
    for violation in violations:
        if violation.mend:
            violation.mend()
    return list(dict.fromkeys(violation.words for violation in violations if violation.mend))


def _in_attributes(dataset: Dataset) -> Iterator[Violation]:
    """The violations within each attribute, and within the items of sequences."""
    for element in list(dataset.values()):
        tag, vr = element.tag, vr_of(element) or element.VR or "UN"
        keyword = keyword_for_tag(tag)
        if vr == "SQ":
            yield from _in_sequence(dataset, keyword, dataset[tag].value)
        elif keyword in _NEVER_EMPTY and _is_empty(dataset, keyword):
            yield _removable(dataset, tag, "is empty")
        elif not _is_well_formed(dataset, element, vr):
            yield Violation(f"its {_name(tag)} is not valid")
        elif keyword in _NEVER_ZERO and 0 in values_of(dataset, keyword):
            yield Violation(f"its {_name(tag)} is zero")
        elif keyword in _ENUMERATED and not _is_enumerated(dataset, keyword):
            yield Violation(f"its {_name(tag)} has a value that the standard does not allow")
        elif isinstance(element, RawDataElement) and vr in VALUE_FORMS and element.VR != "UN":
            yield from _in_encoding(dataset, element, vr)


def _in_encoding(dataset: Dataset, element: RawDataElement, vr: str) -> Iterator[Violation]:
    """A valid text must also have its attribute's VR, and be padded to an even length as that VR is."""
    stated, padding = element.value or b"", b"\0" if vr == "UI" else b" "
    text = stated.rstrip(b" \0")
    if element.VR not in (vr, None) or len(stated) % 2 or stated[len(text) :].strip(padding):
        value = text + padding * (len(text) % 2)
        mended = element._replace(VR=vr, value=value, length=len(value))
        words = f"its {_name(element.tag)} has the wrong VR or padding"
        yield Violation(words, partial(dataset.__setitem__, element.tag, mended))


def _is_enumerated(dataset: Dataset, keyword: str) -> bool:
    stated = (value if isinstance(value, str) else f"{value:g}" for value in values_of(dataset, keyword))
    return all(value.strip() in _ENUMERATED[keyword] for value in stated)


def _is_well_formed(dataset: Dataset, element: DataElement | RawDataElement, vr: str) -> bool:
    """Whether the values have the form of their VR, and are as many as the attribute allows."""
    if isinstance(element, RawDataElement) and vr in _NUMBER_BYTES:
        count, remainder = divmod(element.length, _NUMBER_BYTES[vr])
        return not remainder and _is_allowed_count(element.tag, count)
    if vr not in VALUE_FORMS:
        return True
    if element.VR not in (*VALUE_FORMS, "UN", None):
        return False
    # Most values are plain ASCII, which is several times as fast to check without pydicom.
    stated = element.value or b""
    if isinstance(stated, bytes) and stated.isascii() and b"\x1b" not in stated:
        text = stated.decode().rstrip(" \0")
    else:
        text = "\\".join(map(str, element_values(dataset[element.tag])))
    values = [text] if vr in _SINGLE_VALUED_VRS else [value.rstrip(" ") for value in text.split("\\")]
    return not text or (
        _is_allowed_count(element.tag, len(values))
        and all(VALUE_FORMS[vr].fullmatch(value) for value in values if value)
    )


def _is_allowed_count(tag: BaseTag, count: int) -> bool:
    """Whether the count fits the attribute's Value Multiplicity, such as 2, 1-3, 1-n or 2-2n."""
    least, _, most = (dictionary_VM(tag) if standard_vr(tag) else "1-n").partition("-")
    if most.endswith("n"):
        return not count or (count >= int(least) and count % int(most[:-1] or 1) == 0)
    return not count or int(least) <= count <= int(most or least)


def _in_sequence(dataset: Dataset, keyword: str, items: list[Dataset]) -> Iterator[Violation]:
    required = _CODE.split() if keyword.endswith("CodeSequence") else _REQUIRED_IN_ITEMS.get(keyword)
    if required is None:  # The sequence may hold anything, such as the faulty values that were replaced.
        return
    name = dictionary_description(keyword)
    if not any(items):
        if keyword not in _MAY_HAVE_NO_ITEM:
            yield _removable(dataset, Tag(keyword), "is empty")
        elif items:
            yield Violation(f"its {name} has an empty item", items.clear)
        return
    if len(items) > 1 and keyword in _WITH_ONE_ITEM:
        yield Violation(f"its {name} has more than one item")
    for item in items:
        yield from _lacking(item, required, f"its {name}")
        yield from _in_attributes(item)


def _between_attributes(dataset: Dataset) -> Iterator[Violation]:
    """The violations of the conditions under which an attribute is required or forbidden."""
    required = [
        word
        for keyword, words in _REQUIRED_BESIDE.items()
        if has(dataset, keyword) and not _is_removed(dataset, keyword)
        for word in words
    ]
    if values_of(dataset, "ResponsiblePerson"):
        required.append("ResponsiblePersonRole")
    if "PatientSexNeutered?" in required and _is_empty(dataset, "PatientBreedCodeSequence"):
        required.append("PatientBreedDescription?")
    if value_of(dataset, "PatientIdentityRemoved") == "YES":
        required.append("DeidentificationMethod|DeidentificationMethodCodeSequence")
    yield from _lacking(dataset, list(dict.fromkeys(required)), "it")

    for keyword in _ONLY_IN_ITEMS:
        if not _is_empty(dataset, keyword):
            yield Violation(f"its {dictionary_description(keyword)} is in the wrong place")
    # Grey pixels in the file have no planes and no URL, and Imager Pixel Spacing states their shape.
    for keyword in ("PlanarConfiguration", "PixelDataProviderURL"):
        if has(dataset, keyword):
            yield _removable(dataset, Tag(keyword), "is not allowed")
    if ratio := values_of(dataset, "PixelAspectRatio"):
        is_square = len({*ratio}) == len({*values_of(dataset, "ImagerPixelSpacing")}) == 1
        removable = _removable(dataset, Tag("PixelAspectRatio"), "is not allowed")
        yield removable if is_square else removable._replace(mend=None)
    directions = _QUADRUPED_DIRECTIONS if is_quadruped(dataset) else _DIRECTIONS
    if not all(map(directions.fullmatch, values_of(dataset, "PatientOrientation"))):
        yield Violation("its Patient Orientation is not valid")
    for group in {tag >> 16 for tag in dataset.keys()}.intersection(OVERLAY_GROUPS):  # noqa: SIM118
        if not all((group, element) in dataset for element in _OVERLAY_ELEMENTS):
            yield Violation("its overlay is incomplete, or lies in the spare bits of its pixels")


def _in_shapes(dataset: Dataset) -> Iterator[Violation]:
    """A shutter or a collimator has the attributes of the shapes that it names, and of no others."""
    for device in ("Shutter", "Collimator"):
        named = values_of(dataset, f"{device}Shape")
        for shape, template in _SHAPES.items():
            keywords = template.format(device).split()
            if shape in named:
                yield from _lacking(dataset, keywords, "it")
            elif (named or device == "Shutter") and any(has(dataset, keyword) for keyword in keywords):
                yield Violation(f"its {device} Shape does not name all of its shapes")


def _in_look_up_tables(dataset: Dataset) -> Iterator[Violation]:
    """An X-ray's table has 10 to 16 bits (PS3.3 C.8.11.3.1.5). dciodvfy wants the highest of them used."""
    for keyword in CURVE_SEQUENCES:
        for item in filter(None, values_of(dataset, keyword)):
            entries, descriptor = table_words(dataset, item, "LUTData"), values_of(item, "LUTDescriptor")
            count, _, bits = descriptor if len(descriptor) == 3 else (0, 0, 0)
            has_its_length = len(entries) == (count % 65536 or 65536)
            if not (has_its_length and 10 <= bits <= 16 and max(entries).bit_length() == bits):
                yield Violation(f"its {dictionary_description(keyword)} has the wrong length or depth")


def _lacking(dataset: Dataset, required: list[str], subject: str) -> Iterator[Violation]:
    for word in required:
        keywords = word.removesuffix("?").split("|")
        may_be_empty = word.endswith("?")
        if not any(has(dataset, each) if may_be_empty else not _is_empty(dataset, each) for each in keywords):
            add_empty = partial(setattr, dataset, keywords[0], None) if may_be_empty else None
            yield Violation(f"{subject} lacks {dictionary_description(keywords[0])}", add_empty)


def _removable(dataset: Dataset, tag: BaseTag, fault: str) -> Violation:
    return Violation(f"its {_name(tag)} {fault}", partial(dataset.pop, tag, None))


def _name(tag: BaseTag) -> str:
    return dictionary_description(tag) if standard_vr(tag) else f"attribute {tag}"


def _is_removed(dataset: Dataset, keyword: str) -> bool:
    """Whether mending removes the attribute, which then requires no other."""
    is_sequence = keyword.endswith("Sequence") and keyword not in _MAY_HAVE_NO_ITEM
    return (is_sequence or keyword in _NEVER_EMPTY) and _is_empty(dataset, keyword)


def _is_empty(dataset: Dataset, keyword: str) -> bool:
    """Whether the attribute is absent or has no value. A sequence of empty items has none."""
    values = values_of(dataset, keyword)
    return not (any(values) if keyword.endswith("Sequence") else values)
