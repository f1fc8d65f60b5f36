"""Which attributes of a DICOM file a new image keeps, by the module that holds them."""

KEPT_IN_SERIES = ("SeriesDescription", "ProtocolName", "OperatorsName")
KEPT_IN_EQUIPMENT = ("DeviceSerialNumber", "StationName", "InstitutionAddress", "InstitutionalDepartmentName")
KEPT_IN_IMAGE = ("ImageComments",)
KEPT_IN_DX_IMAGE = ("AcquisitionDeviceProcessingDescription",)
KEPT_IN_DETECTOR = ("DetectorDescription",)
KEPT_IN_DOSE = (
    *("KVP", "XRayTubeCurrent", "XRayTubeCurrentInuA", "ExposureTime", "ExposureTimeInuS"),
    *("Exposure", "ExposureInuAs", "ImageAndFluoroscopyAreaDoseProduct", "RelativeXRayExposure"),
    *("DistanceSourceToDetector", "DistanceSourceToPatient", "EntranceDoseInmGy", "OrganDose"),
    *("ExposureIndex", "TargetExposureIndex", "DeviationIndex", "CommentsOnRadiationDose"),
)
ALL_KEPT = (
    KEPT_IN_SERIES + KEPT_IN_EQUIPMENT + KEPT_IN_IMAGE + KEPT_IN_DX_IMAGE + KEPT_IN_DETECTOR + KEPT_IN_DOSE
)
