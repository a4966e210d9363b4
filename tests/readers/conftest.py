import pytest
from made_up import write

from xfpl.readers.open_observations import open_observations


@pytest.fixture
def read(tmp_path):
    def read(content, name="daily.csv", units="degC", **options):
        return open_observations(write(tmp_path, name, content), units=units, **options)

    return read
