"""Last stage: rows, with their calendars, detectors and side tables, to a study."""
