import pytest

from jaxloss.reading import read_claims


@pytest.fixture
def read(tmp_path):
    """Read text or bytes from a file whose name says CSV, whatever it holds."""

    def read(content, **keywords):
        path = tmp_path / "claims.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_claims(path, **keywords)

    return read
