"""yarpdatadumper recordings in; CSV files, a summary and a report out."""
