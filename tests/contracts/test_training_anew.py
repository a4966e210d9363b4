"""Training anew gives the numbers of xfpl 1.1.0, up to rounding.

A release may improve a method on purpose. Its cases then go into `IMPROVED`, with the reason, and
docs/upgrading.md tells users. What 1.1.0 saved is held by test_saved_objects.py all the same.
"""

import frozen
import pytest

# In K. Optimisers stop at slightly different points on different processors.
TOLERANCE = 1e-3
# A random field magnifies that: without vector instructions, its draws differ by 0.012 K.
WIDER_TOLERANCES = {"interpolate_members": 0.05}
# A key of frozen.USES or frozen.CALLS, and why its numbers have changed.
IMPROVED = {
    ("spatial_seasons", "uncertainty"): "each level is widened by its own error",
    ("spatial_cycle", "uncertainty"): "each level is widened by its own error",
    "cross_validate_uncertainty": "each level is widened by its own error",
} | {
    case: "each extreme and the daily mean are corrected, and short records get the common period"
    for case in frozen.USES
    if case[0].startswith("adjustment")
}
# The covariates are now weighed by their effect.
CHANGED = ("dissimilarity",)


@pytest.mark.parametrize(("name", "use"), [case for case in frozen.USES if case not in IMPROVED])
def test_a_new_object_gives_the_frozen_numbers(name, use):
    result = frozen.USES[name, use](frozen.trained_anew(name))
    frozen.assert_as_frozen(
        result, name, use, tolerance=WIDER_TOLERANCES.get(use, TOLERANCE), but=CHANGED
    )


@pytest.mark.parametrize("call", [case for case in frozen.CALLS if case not in IMPROVED])
def test_a_call_gives_the_frozen_numbers(call):
    frozen.assert_as_frozen(frozen.CALLS[call](), call, tolerance=TOLERANCE, but=CHANGED)
