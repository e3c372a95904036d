"""Defining, splitting, cutting, stacking and tabulating follow-up."""
