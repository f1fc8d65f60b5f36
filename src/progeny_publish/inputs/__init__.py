"""What users write (PACS.xml, sidecars, manifests, marks), and how it becomes a job."""
