-- Makes Orthanc honour rejection notes (IHE Imaging Object Change Management), such as those that
-- `progeny-publish withdraw` sends. Name this file in "LuaScripts" in Orthanc's configuration.
--
-- The script DELETES each instance that a note names, but only within the note's own study and patient.
-- Any station that may store can then delete, unless you list the AE titles to trust here.
local TRUSTED_TITLES = {}

local KEY_OBJECT_SELECTION = '1.2.840.10008.5.1.4.1.1.88.59'
local REJECTION_TITLES = {
  ['113001'] = true, -- Rejected for Quality Reasons
  ['113037'] = true, -- Rejected for Patient Safety Reasons
  ['113038'] = true, -- Incorrect Modality Worklist Entry
}

local function is_trusted(origin)
  for _, title in ipairs(TRUSTED_TITLES) do
    if title == origin.RemoteAet then return true end
  end
  return #TRUSTED_TITLES == 0
end

local function is_rejection_note(tags)
  local title = (tags.ConceptNameCodeSequence or {})[1]
  return tags.SOPClassUID == KEY_OBJECT_SELECTION and title ~= nil
    and title.CodingSchemeDesignator == 'DCM' and REJECTION_TITLES[title.CodeValue]
end

local function rejected_uids(tags)
  local uids = {}
  for _, study in ipairs(tags.CurrentRequestedProcedureEvidenceSequence or {}) do
    for _, series in ipairs(study.ReferencedSeriesSequence or {}) do
      for _, instance in ipairs(series.ReferencedSOPSequence or {}) do
        uids[instance.ReferencedSOPInstanceUID] = true
      end
    end
  end
  return uids
end

function OnStoredInstance(note, tags, metadata, origin)
  if not (is_rejection_note(tags) and is_trusted(origin)) then return end
  local rejected = rejected_uids(tags)
  local study = ParseJson(RestApiGet('/instances/' .. note .. '/study')).ID
  local doomed, has_more = {}, false
  for _, instance in ipairs(ParseJson(RestApiGet('/studies/' .. study .. '/instances'))) do
    local uid = instance.MainDicomTags.SOPInstanceUID
    if rejected[uid] then
      print('The rejection note ' .. tags.SOPInstanceUID .. ' removes ' .. uid)
      table.insert(doomed, instance.ID)
    elseif not has_more then
      has_more = not is_rejection_note(ParseJson(RestApiGet('/instances/' .. instance.ID .. '/simplified-tags')))
    end
  end
  if has_more then
    for _, instance in ipairs(doomed) do RestApiDelete('/instances/' .. instance) end
  else
    -- A study of nothing but notes would keep a stranger's name in the record.
    RestApiDelete('/studies/' .. study)
  end
end
