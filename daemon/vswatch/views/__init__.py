"""All that is said of a site: verdicts, wording and documents. The page, notices and reports present it."""
