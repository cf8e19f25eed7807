"""`written.tar.xz` and `surface.json` come from `record.py`. They are never edited."""

import tarfile
from pathlib import Path

import pytest


@pytest.fixture
def released(tmp_path):
    """A fresh copy of the files that ieng 0.1.0 wrote."""
    with tarfile.open(Path(__file__).with_name("written.tar.xz")) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)  # new in Python 3.11.4
        archive.extractall(tmp_path)
    return tmp_path
