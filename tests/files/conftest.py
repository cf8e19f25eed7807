import pytest


@pytest.fixture
def write(tmp_path):
    """Saves text or bytes as a file, with its line ends as given."""

    def write(content, name="file.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write
