"""Recordings and array files as sources of wire messages."""
