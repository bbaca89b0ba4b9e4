"""Estimation on files, through the same pipeline as the live service."""
