"""What the operator sees: page, JSON API, metrics and reports."""
