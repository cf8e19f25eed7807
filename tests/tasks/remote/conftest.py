from time import monotonic

import pytest
import trustme

from ieng.result.folder import write_data
from ieng.tasks.remote import conversation
from ieng.tasks.remote import conversation as journal
from tests.tasks.remote.operators import Operators
from tests.tasks.remote.relay import Relay


@pytest.fixture
def server():
    """The party that serves, unless a test is parametrised by it."""
    return "gas"


@pytest.fixture
def operators(tmp_path, server, monkeypatch):
    monkeypatch.setattr(journal, "write_result", write_data)  # threads skip the costly report
    pair = Operators(tmp_path, server)
    yield pair
    pair.stop()


@pytest.fixture
def relay(operators):
    wire = Relay(operators.url)
    operators.url = wire.url
    yield wire
    wire.close()


@pytest.fixture
def run_out_of_patience(monkeypatch):
    """A call that moves the operators' clock past any time-out."""
    skipped = []
    monkeypatch.setattr(conversation, "monotonic", lambda: monotonic() + sum(skipped))
    return lambda: skipped.append(1e6)


@pytest.fixture
def certify(tmp_path):
    """A call that makes an authority and a certificate from it, and returns their files."""

    def make(name="127.0.0.1"):
        authority = trustme.CA()
        certificate = authority.issue_cert(name)
        files = [tmp_path / f"{name}-{part}.pem" for part in ("ca", "cert", "key")]
        blobs = authority.cert_pem, certificate.cert_chain_pems[0], certificate.private_key_pem
        for file, blob in zip(files, blobs, strict=True):
            blob.write_to_path(file)
        return [str(file) for file in files]

    return make
