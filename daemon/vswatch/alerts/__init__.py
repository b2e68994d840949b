"""The ledger of alerts, what people do to an alert, and what is news."""
