"""The files that engineering seismographs write."""
