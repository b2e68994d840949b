"""Figures for files."""
