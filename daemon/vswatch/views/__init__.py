"""All that is said of a site: its verdicts, their wording and its documents. The page, notices and reports present it."""
