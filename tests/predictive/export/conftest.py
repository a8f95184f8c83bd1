import shutil

import pytest


@pytest.fixture(scope="session")
def compiler():
    if not shutil.which("cc"):
        pytest.skip("there is no C compiler, cc")
    return "cc"
