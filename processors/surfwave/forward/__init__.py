"""From a layered ground to its surface waves."""
