from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared_data():
    """Reference data that cannot be redistributed. Tests that need it skip where it is absent."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the reference data is not beside this checkout")
    return folder
