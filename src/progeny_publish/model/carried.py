"""What becomes of each standard attribute of a DICOM file when a new image is built from it.

An attribute is carried, or replaced by ours, or named in a note. `pictures/dicom/carried.py` reads the values
that this table carries, each module's function in `objects` takes its own, and `objects/losses.py` names
whatever the finished image then lacks. An attribute with no row is therefore named, in a remark.
"""

from collections.abc import Mapping
from enum import Enum, auto
from typing import NamedTuple


class Module(Enum):
    """The part of a new image that takes an attribute. An object without that part cannot carry it."""

    ANIMAL = auto()
    STUDY = auto()
    SERIES = auto()
    EQUIPMENT = auto()
    IMAGE = auto()
    ANATOMY = auto()
    VIEW = auto()
    CONTEXT = auto()
    X_RAY = auto()
    DOSE = auto()
    SHUTTER = auto()


class Matters(Enum):
    """When an attribute's loss changes the look, a measurement or the meaning, and so is a warning."""

    NEVER = auto()
    ALWAYS = auto()
    IN_AN_ANIMAL = auto()
    IN_GREY = auto()  # Viewers apply no window or curve to colour.
    UNLESS_NO = auto()  # The absence of a flag says the same as NO.
    IF_VALID = auto()  # Devices write a distance of 0 for "not known".


class Rule(NamedTuple):
    """One attribute's row."""

    module: Module | None = None  # None if the value is not copied.
    matters: Matters = Matters.NEVER
    replaced_by: str = ""  # Attributes that say the same. If the new image has one, nothing is lost.
    terms: str = ""  # The values of a code string that are carried, parted by commas.
    has_one_item: bool = False
    members: str = ""  # The attributes that each item of a sequence must have, if it is not a code.
    is_signed: bool = False  # Zero and less are values too. Any other number of 0 only says "not known".


class StatedAttribute(NamedTuple):
    """A standard attribute that has a value in a DICOM file."""

    tag: int
    keyword: str
    matters: bool = False
    is_invalid: bool = False


def _rows(keywords: str, rule: Rule) -> dict[str, Rule]:
    return dict.fromkeys(keywords.split(), rule)


CONTRAST_KEYWORDS = ("WindowCenter", "WindowWidth", "VOILUTFunction", "VOILUTSequence", "ModalityLUTSequence")
_ALWAYS = "PixelData"
_CONTRAST = "WindowCenter VOILUTSequence"
_SCALE = "ImagerPixelSpacing PixelSpacing"

RULES: dict[str, Rule] = {
    # Carried as they are.
    **_rows(
        "PatientSpeciesDescription PatientBreedDescription PatientBreedCodeSequence StrainDescription "
        "ResponsiblePerson ResponsibleOrganization",
        Rule(Module.ANIMAL, Matters.IN_AN_ANIMAL),
    ),
    "PatientSpeciesCodeSequence": Rule(Module.ANIMAL, Matters.IN_AN_ANIMAL, has_one_item=True),
    "BreedRegistrationSequence": Rule(
        Module.ANIMAL, members="BreedRegistrationNumber BreedRegistryCodeSequence"
    ),
    "ResponsiblePersonRole": Rule(Module.ANIMAL),
    "PatientSexNeutered": Rule(Module.ANIMAL, terms="ALTERED,UNALTERED"),
    **_rows("PatientAge PatientSize PatientWeight", Rule(Module.STUDY)),
    **_rows("SeriesDescription ProtocolName OperatorsName", Rule(Module.SERIES)),
    **_rows(
        "DeviceSerialNumber StationName InstitutionAddress InstitutionalDepartmentName",
        Rule(Module.EQUIPMENT),
    ),
    "ImageComments": Rule(Module.IMAGE),
    "QualityControlImage": Rule(Module.IMAGE, Matters.UNLESS_NO, terms="YES,NO"),
    "RecognizableVisualFeatures": Rule(Module.IMAGE, terms="YES,NO"),
    "ImageLaterality": Rule(Module.ANATOMY, Matters.ALWAYS, terms="R,L,U,B"),
    "Laterality": Rule(Module.ANATOMY, Matters.ALWAYS, replaced_by="ImageLaterality", terms="R,L"),
    "BodyPartExamined": Rule(
        Module.ANATOMY,
        Matters.ALWAYS,
        replaced_by="AnatomicRegionSequence",
        terms="JAW,MAXILLA,MOUTH,TONGUE,FACE,NOSE,SKULL,HEAD,HEADNECK,NECK",
    ),
    "AnatomicRegionSequence": Rule(Module.ANATOMY, Matters.ALWAYS, has_one_item=True),
    "PrimaryAnatomicStructureSequence": Rule(Module.ANATOMY, Matters.ALWAYS),
    "ViewCodeSequence": Rule(Module.VIEW, Matters.ALWAYS, has_one_item=True),
    "ViewPosition": Rule(Module.VIEW, Matters.ALWAYS, replaced_by="ViewCodeSequence", terms="AP,PA,LL,RL"),
    "AcquisitionContextSequence": Rule(Module.CONTEXT, Matters.ALWAYS, members="ConceptNameCodeSequence"),
    "AcquisitionContextDescription": Rule(Module.CONTEXT, Matters.ALWAYS),
    **_rows(
        "EstimatedRadiographicMagnificationFactor DistanceSourceToDetector DistanceSourceToPatient",
        Rule(Module.X_RAY, Matters.IF_VALID),
    ),
    **_rows(
        "PositionerPrimaryAngle PositionerSecondaryAngle DetectorPrimaryAngle DetectorSecondaryAngle",
        Rule(Module.X_RAY, is_signed=True),
    ),
    "CalibrationImage": Rule(Module.X_RAY, Matters.UNLESS_NO, terms="YES,NO"),
    **_rows(
        "AcquisitionDeviceProcessingDescription AcquisitionDeviceProcessingCode DetectorDescription "
        "DetectorManufacturerName DetectorManufacturerModelName PlateID CassetteID Sensitivity FocalSpots",
        Rule(Module.X_RAY),
    ),
    **_rows("KVP XRayTubeCurrentInuA ExposureTimeInuS ExposureInuAs", Rule(Module.DOSE)),
    "XRayTubeCurrent": Rule(Module.DOSE, replaced_by="XRayTubeCurrentInuA"),
    "ExposureTime": Rule(Module.DOSE, replaced_by="ExposureTimeInuS"),
    "Exposure": Rule(Module.DOSE, replaced_by="ExposureInuAs"),
    **_rows(
        "ImageAndFluoroscopyAreaDoseProduct RelativeXRayExposure EntranceDoseInmGy OrganDose ExposureIndex "
        "TargetExposureIndex CommentsOnRadiationDose DistanceSourceToEntrance",
        Rule(Module.DOSE),
    ),
    "DeviationIndex": Rule(Module.DOSE, is_signed=True),
    # Carried, and moved with the pixels.
    "ShutterShape": Rule(Module.SHUTTER, Matters.ALWAYS, terms="RECTANGULAR,CIRCULAR,POLYGONAL"),
    **_rows(
        "ShutterLeftVerticalEdge ShutterRightVerticalEdge ShutterUpperHorizontalEdge "
        "ShutterLowerHorizontalEdge CenterOfCircularShutter RadiusOfCircularShutter "
        "VerticesOfThePolygonalShutter ShutterPresentationValue ShutterPresentationColorCIELabValue",
        Rule(Module.SHUTTER, replaced_by="ShutterShape", is_signed=True),
    ),
    # Carried in the picture's `Presentation` or in the job, where the edits reach them.
    **_rows(
        " ".join(CONTRAST_KEYWORDS),
        Rule(matters=Matters.IN_GREY, replaced_by=_CONTRAST),
    ),
    **_rows(
        "OverlayRows OverlayColumns OverlayType OverlayOrigin OverlayBitsAllocated OverlayBitPosition "
        "OverlayData PixelPaddingValue PixelPaddingRangeLimit PatientOrientation",
        Rule(matters=Matters.ALWAYS),
    ),
    "AnatomicalOrientationType": Rule(matters=Matters.IN_AN_ANIMAL),
    **_rows(f"{_SCALE} NominalScannedPixelSpacing", Rule(matters=Matters.ALWAYS, replaced_by=_SCALE)),
    # Replaced by ours: the encoding of the pixels and the text, and the facts, which have their own notes.
    **_rows(
        "SpecificCharacterSet PlanarConfiguration NumberOfFrames PixelAspectRatio PresentationLUTShape "
        "RescaleIntercept RescaleSlope RescaleType ExtendedOffsetTable ExtendedOffsetTableLengths "
        "RedPaletteColorLookupTableDescriptor GreenPaletteColorLookupTableDescriptor "
        "BluePaletteColorLookupTableDescriptor RedPaletteColorLookupTableData "
        "GreenPaletteColorLookupTableData BluePaletteColorLookupTableData "
        "PatientName PatientBirthDate PatientSex AcquisitionDateTime AcquisitionTime ContentTime",
        Rule(replaced_by=_ALWAYS),
    ),
    # Named in a warning.
    **_rows(
        "PresentationLUTSequence RealWorldValueMappingSequence CurveData GraphicAnnotationSequence "
        "ShutterOverlayGroup ImageOrientationPatient ImagePositionPatient DeviceSequence ContrastBolusAgent "
        "ContrastBolusAgentSequence InterventionSequence SpecimenDescriptionSequence QualityControlSubject",
        Rule(matters=Matters.ALWAYS),
    ),
}
# The rows whose terms are all that the standard allows.
ENUMERATED_VALUES = {
    keyword: rule.terms.split(",")
    for keyword, rule in RULES.items()
    if rule.terms and rule.module not in (Module.ANATOMY, Module.VIEW)
}


def keywords_of(*modules: Module) -> list[str]:
    """The attributes that these modules carry."""
    return [keyword for keyword, rule in RULES.items() if rule.module in modules]


def without_personal_values(values: Mapping[str, object]) -> dict[str, object]:
    """The carried values that stay true if the picture is another patient's than its header says."""
    personal = {each for each in keywords_of(Module.ANIMAL, Module.STUDY) if "Species" not in each}
    return {keyword: value for keyword, value in values.items() if keyword not in personal}
