import pytest

from xfpl.readers.open_observations import open_observations


@pytest.fixture
def read(tmp_path):
    """Write each Dataset to a file, and open them together."""
    opened = []

    def read(*files, names=None, **options):
        folder = tmp_path / str(len(list(tmp_path.iterdir())))
        folder.mkdir()
        for name, data in zip(names or "abcdefgh", files, strict=False):
            data.to_netcdf(folder / f"{name}.nc")
        opened.append(open_observations(folder / "*.nc", **options))
        return opened[-1]

    yield read
    for data in opened:
        data.close()
