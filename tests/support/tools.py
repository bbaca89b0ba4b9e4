"""Programs that are not Python packages, and so may be absent."""

import os
import shutil

import pytest


def lacking(reason):
    """Skip the test, or fail it where everything is meant to be installed."""
    (pytest.fail if os.environ.get("BEAMTRACK_REQUIRE_TOOLS") else pytest.skip)(reason)


def program(*names):
    """The path of the first of these that is installed."""
    found = next(filter(None, map(shutil.which, names)), None)
    return found or lacking(f"{names[0]} is not on PATH; .ci/run shows how to install it")
