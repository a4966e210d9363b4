"""An object that xfpl 1.1.0 saved gives the numbers that it gave then. This holds for ever."""

import frozen
import pytest
import xarray as xr

# In K. Single precision has steps of 3e-5 at 300 K.
TOLERANCE = 2e-4


@pytest.mark.parametrize(("name", "use"), frozen.USES)
def test_a_saved_object_gives_the_frozen_numbers(name, use, tmp_path):
    result = frozen.USES[name, use](frozen.saved(name, tmp_path))
    frozen.assert_as_frozen(result, name, use, tolerance=TOLERANCE)


@pytest.mark.parametrize("name", ["spatial_seasons", "spatial_cycle"])
def test_a_saved_regression_does_not_widen_by_default(name, tmp_path):
    model, cells = frozen.saved(name, tmp_path), frozen.few_cells()
    xr.testing.assert_equal(model.predict(cells), model.predict(cells, uncertainty=False))
