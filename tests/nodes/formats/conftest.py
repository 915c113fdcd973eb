import pytest

from tests.nodes.formats.helpers import Loaded


@pytest.fixture
def load(tmp_path):
    def load(content, encoding="utf-8", name="capture.csv", **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return Loaded(path, **options)

    return load
