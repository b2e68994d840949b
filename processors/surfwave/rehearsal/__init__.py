"""A cavity that is not there: its scattered waves, made from the traffic in real records."""
