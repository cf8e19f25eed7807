"""The archives and `surface.json` come from the two `record` programs. They are never edited."""

import tarfile
from pathlib import Path

import pytest


def unpacked(name, folder):
    with tarfile.open(Path(__file__).with_name(name)) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)  # new in Python 3.11.4
        archive.extractall(folder)
    return folder


@pytest.fixture
def released(tmp_path):
    """A fresh copy of the files that ieng 0.1.0 wrote at commit 1253fd0."""
    return unpacked("written.tar.xz", tmp_path)


@pytest.fixture
def last_released(tmp_path):
    """And of those that it wrote at commit b9265cb."""
    return unpacked("written-b9265cb.tar.xz", tmp_path)
