"""From a column of cells to values: their marks, quality flags and units."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xfpl.core.kernels import screening
from xfpl.core.types import Floats
from xfpl.core.units import CELSIUS
from xfpl.readers import temperature_scales
from xfpl.readers.headings import fold_headings, parse_heading
from xfpl.readers.options import ReadOptions
from xfpl.readers.providers.facts import Provider
from xfpl.readers.records import Records
from xfpl.readers.temperature_scales import TEMPERATURES, Scale, find_unit, parse_scale
from xfpl.readers.text.numbers import is_number_or_missing, parse_numbers
from xfpl.readers.text.preamble import Preamble
from xfpl.readers.text.split import Table, distinct, matching

Flags = NDArray[np.bool_] | None


class Variable(NamedTuple):
    """Where a variable is: its column and, if it shares that, what another column calls it."""

    column: int
    element_column: int | None = None
    elements: tuple[str, ...] = ()

    def cells(self, table: Table) -> pd.Series:
        """Return its cells, which are empty on the rows of other variables."""
        cells = table.cells[self.column]
        if self.element_column is None:
            return cells
        codes, names = distinct(table.cells[self.element_column])
        return cells.where(names.isin(self.elements).to_numpy()[codes], "")


@dataclass
class Context:
    """What is known of a table besides its cells, and the reading of values in that light."""

    source: str
    provider: Provider
    preamble: Preamble
    options: ReadOptions
    site_source: str  # The name of the file, as far as it may name a station.

    def add_variable(
        self, records: Records, name: str, table: Table, variable: Variable, unit_column: int | None
    ) -> None:
        """Add a temperature, by its role, or a kept variable, by its name."""
        heading = variable.elements[0] if variable.elements else table.headings[variable.column]
        cells, flagged = self._split_flags(variable.cells(table))
        if flagged is None:
            flagged = self._find_flagged(table, variable.column)
        unit = parse_heading(heading).unit if self.provider.has_units_in_headings else None
        if name not in TEMPERATURES:
            self.add_kept(records, name, cells, unit, flagged)
            return
        stored = self.parse(cells, heading)
        row_units = None if unit_column is None else table.cells[unit_column]
        if parse_scale(unit):
            scale = self.options.scale(unit, heading)
        elif row_units is not None and any(map(parse_scale, row_units.unique())):
            stored, scale = self._convert_rows(stored, row_units, name)
        else:
            legend = self.preamble.describe(table.headings)[variable.column]
            proof = self._proves_tenths(table)
            scale = self.options.scale(self.implied_unit(stored, legend, proof) or unit, heading)
        records.add(name, stored, scale, self.options, flagged)

    def add_kept(
        self, records: Records, name: str, cells: pd.Series, unit: str | None, flagged: Flags = None
    ) -> None:
        """Add a variable that is no temperature, as it is stored. Signs such as "T" are missing."""
        is_number = is_number_or_missing(cells)
        what = f"cells of {name} that are not numbers, and count as missing"
        self.options.log.warn(what, cells[~is_number].str.strip().unique())
        values = screening.screen_marks(self.parse(cells.where(is_number, ""), name))
        values = np.where(values == screening.MARKED, np.nan, values)
        records.others[name] = self.options.without_flagged(values, flagged)
        records.attrs[name] = {"units": unit} if unit else {}

    def parse(self, cells: pd.Series, what: str) -> Floats:
        """Parse numbers, with NaN for the marks that the file or its provider declares."""
        numbers, words = self.preamble.missing_marks
        stored = parse_numbers(cells, what, words)
        return np.where(np.isin(stored, numbers), np.nan, stored) if numbers else stored

    def implied_unit(self, stored: Floats, legend: str = "", is_proven: bool = True) -> str | None:
        """Return the unit that a legend, the provider or a title gives, in this order.

        The user's unit outranks a title, which may speak of anything, and tenths that prose omits.
        """
        given = parse_scale(self.options.units)
        described = find_unit(legend)
        if given and parse_scale(described) == Scale(given.unit):
            return None
        declared = described or (self.provider.units if is_proven else None)
        unit = declared or (None if given else self.preamble.common_unit())
        scale = parse_scale(unit)
        # Tenths are whole numbers until someone converts them.
        is_converted = scale and scale.steps > 1 and np.any(stored % 1 > 0)
        return None if is_converted else unit

    def find_valueless(self, table: Table, variables: Iterable[Variable]) -> NDArray[np.bool_]:
        """Tell which rows have no value of any of the variables."""
        valueless = np.ones(len(table.cells), bool)
        for variable in variables:
            cells = variable.cells(table)
            is_readable = is_number_or_missing(cells)
            values = self.parse(cells.where(is_readable, ""), table.headings[variable.column])
            values = temperature_scales.to_degrees(values, Scale(CELSIUS), "tas")
            valueless &= is_readable & np.isnan(values)
        return valueless

    def _split_flags(self, cells: pd.Series) -> tuple[pd.Series, Flags]:
        """Part the values from the flags that a provider writes in the same cell."""
        if self.provider.cell is None:
            return cells, None
        codes, texts = distinct(cells)
        parts = texts.str.extract(f"^(?:{self.provider.cell})$")
        values = parts["value"].where(parts["value"].notna(), texts.to_numpy()).to_numpy(object)
        flagged = (
            matching(parts["flag"].fillna(""), self.provider.bad_flag)[codes]
            if "flag" in parts
            else None
        )
        return pd.Series(values[codes], cells.index, dtype=object), flagged

    def _find_flagged(self, table: Table, column: int) -> Flags:
        flags, names = self.provider.flags, fold_headings(table.headings)
        if isinstance(flags, int):
            at = column + flags
        elif flags is not None and flags.format(names[column]) in names:
            at = names.index(flags.format(names[column]))
        else:
            return None
        return matching(table.cells[at], self.provider.bad_flag) if at < len(names) else None

    def _proves_tenths(self, table: Table) -> bool:
        if not self.provider.tenths_proof:
            return True
        names = enumerate(fold_headings(table.headings))
        texts = (
            text
            for at, name in names
            if name in ("tmin", "tmax")
            for text in table.cells[at].unique()
        )
        return any(re.match(self.provider.tenths_proof, text) for text in texts)

    def _convert_rows(
        self, stored: Floats, spellings: pd.Series, role: str
    ) -> tuple[Floats, Scale]:
        """Bring values that each have their own unit onto one scale."""
        codes, texts = distinct(spellings)
        used = np.unique(codes[~np.isnan(stored)])
        found = {code: self.options.scale(texts.iloc[code], role) for code in used}
        if len(set(found.values())) == 1:
            return stored, found[used[0]]
        celsius = stored.copy()
        for code, scale in found.items():
            degrees = temperature_scales.to_degrees(stored[codes == code], scale, role)
            celsius[codes == code] = temperature_scales.convert(degrees, scale.unit, CELSIUS, role)
        return celsius, Scale(CELSIUS)
