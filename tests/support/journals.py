"""Rows for a journal, written without the product."""

# Each attempt is finished by an update, as the product does it, which leaves old copies of the row behind.
SECRET_ROWS = """
WITH RECURSIVE numbers(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < 500)
INSERT INTO attempts (started, pacs, file, patient_id, patient_name, pixels, sop_class_uid, sop_instance_uid,
    study_instance_uid, status, message)
SELECT '2020-06-15T12:00:00+00:00', 'A@127.0.0.1:104', n, 'SECRET-' || (n * 7919 % 1000), 'SECRET^Name', n,
    '1.1', '9.' || n, '1.4', 'unknown', ''
FROM numbers;
UPDATE attempts SET status = 'stored', message = 'stored in A@127.0.0.1:104, and then committed';
"""
