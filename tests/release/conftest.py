"""`written.tar.xz` and `surface.json` come from `record.py`. They are never edited."""

import shutil
from pathlib import Path

import pytest


@pytest.fixture
def released(tmp_path):
    """A fresh copy of the files that ieng 0.1.0 wrote."""
    shutil.unpack_archive(Path(__file__).with_name("written.tar.xz"), tmp_path, filter="data")
    return tmp_path
