"""Units in the spellings that files use."""

import pytest

from xfpl.core import units

METRES = {
    0.3048: ["ft", "ft MSL", "ft a.s.l.", "feet amsl", "Feet (NAVD88)", "feet above sea level"],
    1200 / 3937: ["US survey foot", "us-ft", "ftUS", "Foot_US"],
    1: ["m", "masl", "m a.s.l.", "m ü. NN", "m.o.h.", "m s.n.m.", "m n.p.m.", "metres AOD"],
    0.01: ["cm"],
    None: ["m above ground", "ft/s", "m s-1", "m-1", "m2", "nm", "msl", "min", "", None],
}


@pytest.mark.parametrize("metres", METRES)
def test_a_length_is_the_same_whatever_level_it_is_measured_from(metres):
    found = {spelling: units.parse_length(spelling) for spelling in METRES[metres]}
    assert found == dict.fromkeys(found, metres)
