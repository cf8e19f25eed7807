import shutil

import pytest

from tests.result import runs


@pytest.fixture(scope="session")
def saved_deal(tmp_path_factory):
    """Not to be changed: `folder` is a copy."""
    path = tmp_path_factory.mktemp("saved") / "deal"
    runs.deal().save(path)
    return path


@pytest.fixture
def folder(saved_deal, tmp_path):
    return shutil.copytree(saved_deal, tmp_path / "out")
