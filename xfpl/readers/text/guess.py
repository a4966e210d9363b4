"""Guess the layout of a table of observations: which rows count, and what each column holds.

The user's options decide first. Then come the provider's facts, the headings, the lines above the
table, and last the cells. A file that is guessed wrongly needs an option, and no new rule here.
"""

import re
import sys
from dataclasses import replace

from xfpl.core.errors import InputError, listing
from xfpl.core.variables import other_medium
from xfpl.readers import providers, vocabulary
from xfpl.readers.options import DATE_PARTS, PLACE_ROLES, UNUSED_COLUMNS, ReadOptions, naming
from xfpl.readers.temperature_scales import TEMPERATURES, Scale, find_unit, parse_scale
from xfpl.readers.text import columns, dates, numbers
from xfpl.readers.text.parse import TableLayout, ValueColumn
from xfpl.readers.text.preamble import Preamble
from xfpl.readers.text.split import Table
from xfpl.readers.vocabulary import kept_by_file, parse_heading, rank_heading, role_of_file

_MOST_FOOTER_LINES = 20
# So many short rows are a habit of the program that wrote them, and fewer are damage.
_HABITUAL_ROWS = 3
_NUMBER = r"[-+]?[0-9]+([.,][0-9]*)?"
_LOCAL_TIME = re.compile(
    r"(?i)local|lokal|paikallinen|normaltid|местное|(gmt|utc) ?[-+]0?[1-9]"
    r"|(?<![a-z])(lst|[a-z]{1,2}[sd]t|cet|mez)(?![a-z])"
)


def guess(table: Table, provider: providers.Provider, options: ReadOptions) -> TableLayout | None:
    """Return the layout of a table; None if it has no variable that is wanted.

    The table is left with the rows of observations, and with the headings of a long table.
    """
    return _Guesser(table, provider, options).guess()


class _Guesser:
    def __init__(self, table: Table, provider: providers.Provider, options: ReadOptions) -> None:
        self.table, self.provider, self.options, self.log = table, provider, options, options.log
        self.preamble = Preamble(table.preamble, table.name, provider, options.log)
        self.spread = columns.spread_by_headings(table)
        self.roles = columns.find_roles(table, provider, self.preamble, options)

    def guess(self) -> TableLayout | None:
        table, roles = self.table, self.roles
        named, site_file = self._variable_of_file()
        is_plain = self.provider is providers.PLAIN
        is_wide = named and is_plain and not self.spread and columns.is_wide(table, roles)
        if is_wide:  # Any other heading names a station.
            for role in roles.keys() - {"time", "hour", *DATE_PARTS}:
                del roles[role]
        columns.choose_dates(table, roles, self.spread.role if self.spread else None, self.options)
        style, places = self._date_style(), None
        self._drop_footer()
        if named and is_wide:
            self.spread, places = columns.spread_over_stations(table, roles, style, named, self.log)
        if self.spread:
            part = self.spread.role.removesuffix("_name") + "s"
            self.log.explain(part, listing(self.spread.labels, 4), "each has its own columns")
        variables = self._variables(named)
        readings = self._readings(variables)
        last_used = max([*roles.values(), *(column.at for column in variables.values())])
        if variables or readings:
            columns.doubt_roles(table, roles, is_plain, self.options)
        for role in (role for role in roles if role not in (*TEMPERATURES, "value", "unit")):
            self.log.explain(role, table.show_column(roles[role]), self._why(role, roles[role]))
        if not variables and not readings:
            return None
        if is_plain and not self.options.variables.keys() & set(TEMPERATURES):
            self._doubt_medium()
        missing_numbers, missing_words = self._missing_marks()
        return TableLayout(
            form="a wide table" if is_wide else self.provider.name,
            lines=table.lines,
            row_widths=self._row_widths(last_used),
            spread=self.spread,
            roles=roles,
            date_style=style,
            local_clock=self._local_clock(),
            variables=variables,
            readings=readings,
            missing_numbers=missing_numbers,
            missing_words=missing_words,
            cell_pattern=self.provider.cell,
            bad_flag=self.provider.bad_flag,
            places=self.preamble.listed_stations() if places is None else places,
            site={} if is_wide else self._site(),
            site_file=site_file,
            reasons=dict(self.log.reasons),
        )

    def _variable_of_file(self) -> tuple[str | None, str]:
        """Return the variable that the file's name or title gives, and the name as a station's."""
        source = self.table.name
        if self.roles.keys() & set(TEMPERATURES):
            return None, source
        named = role_of_file(source, self.options)
        # A name that only the user can tie to a variable does not name a station as well.
        site_file = "" if named and not role_of_file(source, ReadOptions()) else source
        named = named or kept_by_file(source, self.options) or self.preamble.common_role()
        is_bare_series = self.table.lines.header is None and len(self.table.headings) == 2
        if named and is_bare_series and self.table.dated == [0]:
            self.roles["value"] = 1
        return named, site_file

    def _doubt_medium(self) -> None:
        """The headings may be "Min" and "Max", below a title that speaks of soil or water."""
        used = [*self.roles.values()]
        legends = self.preamble.describe(self.table.headings)
        of_others = " ".join(text for at, text in enumerate(legends) if at not in used)
        titles = [line for line in self.preamble.lines if line not in of_others]
        headings = [self.table.headings[at] for at in used]
        if other := other_medium("\n".join([self.table.name, *titles, *headings])):
            what = f"read as air temperatures, which {naming('tasmin')} would confirm"
            self.log.warn(what, [f"{self.table.name} (it says {other!r})"])

    def _date_style(self) -> dates.DateStyle:
        at, known, given = self.roles.get("time"), self.provider.date_order, self.options.date_order
        if at is None:
            return dates.DateStyle()
        heading = self.table.headings[at]
        stated = given or dates.order_in_heading(heading)
        is_short = bool(stated) and dates.has_short_years(self.table.cells[at])
        self.log.warn(f"years of two digits, taken to be {dates.SHORT_YEARS}", [heading] * is_short)
        if order := known or stated:
            why = "known of the provider" if known else "date_order=" if given else "its heading"
            self.log.explain("date order", order, why)
        else:
            self.log.explain("date order", "as the dates themselves prove", "none is stated")
        return dates.DateStyle(order, is_short, self.table.epoch)

    def _local_clock(self) -> str | None:
        table, roles = self.table, self.roles
        if self.options.day_starts != "solar":
            return None
        clock = " ".join(table.headings[roles[r]] for r in ("time", "hour") if r in roles)
        stations = table.cells[roles["station"]].unique() if "station" in roles else []
        pattern, text = self.provider.local_time, "\n".join([table.preamble, *stations, ""])
        is_known = pattern and re.search(pattern, text)
        return clock if is_known or _LOCAL_TIME.search(clock) else None

    def _drop_footer(self) -> None:
        """Closing notes and totals have no date, as opposed to a damaged one."""
        table, roles = self.table, self.roles
        tail = table.cells.tail(_MOST_FOOTER_LINES)
        filled = (tail.to_numpy() != "").sum(axis=1)
        # A row that is short or nearly empty may be prose with a number in it.
        is_sparse = (table.widths.tail(len(tail)).to_numpy() < len(table.headings)) | (filled < 2)
        stamps = tail[roles.get("time", roles.get("year"))]
        dated = [
            line
            for line, stamp, sparse in zip(tail.index, stamps, is_sparse, strict=True)
            if re.match(r"\s*[-.,]?[0-9]" if sparse else r"(?s).*[0-9]", stamp)
            or dates.looks_like_date(stamp)
        ]
        if table.lines.last_row or not dated or dated[-1] == tail.index[-1]:
            return
        is_note = tail.index > dated[-1]
        values = tail.loc[is_note, [roles[r] for r in (*TEMPERATURES, "value") if r in roles]]
        if any(numbers.MEASURED.fullmatch(cell.strip()) for cell in values.to_numpy().ravel()):
            lines = f"{table.name} from line {values.index[0]}"
            self.log.warn("rows with values but no date skipped", [lines])
        elif (filled[is_note] > 1).any():
            self.log.remark("rows without a date skipped at the end of", [table.name])
        self.log.explain("last_row", dated[-1], "the lines below it have no dates")
        table.lines = replace(table.lines, last_row=dated[-1])
        table.keep(table.cells.index <= dated[-1])

    def _row_widths(self, last_used: int) -> range:
        """Rows may end early or late, but only after the last column that is used."""
        table, width = self.table, len(self.table.headings)
        widths, exact = table.widths.to_numpy(), range(width, width + 1)
        if self.spread and self.spread.role == "day":  # A short month may end with its last day.
            return range(min(days[28] for days in self.spread.columns.values()), width + 1)
        if self.spread or table.lines.separator == " " or (widths == width).all():
            return exact
        # An empty column parts the table from notes in its margin.
        margin = next((at for at in range(last_used + 1, width) if not table.headings[at]), None)
        if margin is not None and not table.cells[margin].str.strip().any():
            return range(margin, sys.maxsize)
        is_short = (widths > last_used) & (widths < width)
        left_out = table.cells.iloc[:, widths[is_short].min(initial=width) :].to_numpy()
        if not numbers.holds_prose(left_out).all():
            if is_short.sum() < min(_HABITUAL_ROWS, len(widths)):
                return exact
            what = "rows with too few cells, which are taken to lack the last ones"
            lines = f"{table.name} from line {table.cells.index[is_short][0]}"
            self.log.warn(what, [lines] if left_out.any() else [])
        return range(last_used + 1, width + 1)

    def _variables(self, named: str | None) -> dict[str, ValueColumn]:
        """`named` is the variable that the file's name or title gives to a column "value"."""
        table, roles = self.table, self.roles
        found = {role: roles[role] for role in TEMPERATURES if role in roles}
        is_stacked = not found and {"element", "value"} <= roles.keys()
        if named and "value" in roles and not found and not is_stacked:
            found[named] = roles.pop("value")
        kept = vocabulary.named_columns(table.headings, self.options.kept)
        for role, at in roles.items():
            if at in kept.values() and role not in ("value", "hour", "minute", "unit"):
                problem = f"the column {table.headings[at]!r} is {role}"
                raise InputError(f"{problem}; take it out of keep= (--keep)")
        found |= kept
        used = {*roles.values(), *found.values()}
        unused = [name for at, name in enumerate(table.headings) if name and at not in used]
        self.log.remark(UNUSED_COLUMNS, unused)
        variables = {name: self._describe(name, at, []) for name, at in found.items()}
        for name, elements in (self._choose_elements() if is_stacked else {}).items():
            variables[name] = self._describe(name, roles["value"], elements)
        return variables

    def _choose_elements(self) -> dict[str, list[str]]:
        """One column holds all the values, and another says what each is. Return its names."""
        cells = self.table.cells[self.roles["element"]]
        elements = list(dict.fromkeys(name.strip() for name in cells.unique()))
        named = self.options.named(elements, numbers_too=True)
        chosen = {role: [name] for role, name in named.items() if role in TEMPERATURES}
        chosen |= {name: [found] for name, found in self.options.kept(elements).items()}
        free = [name for name in elements if [name] not in chosen.values()]
        for role in (*TEMPERATURES, "value"):
            ranks = {name: rank_heading(name)[1] for name in free if rank_heading(name)[0] == role}
            names = [name for name, rank in ranks.items() if rank == min(ranks.values())]
            if role == "value":  # Readings of the temperature serve only where nothing else does.
                role, names = "tas", [] if chosen.keys() & set(TEMPERATURES) else names
            if role not in chosen and len(set(map(vocabulary.fold, names))) > 1:
                problem = f"{listing(names)} could all be {role}"
                raise InputError(f"{problem}; choose with {naming(role)}")
            if names:
                chosen.setdefault(role, names)
        wanted = [name for names in chosen.values() for name in names]
        self.log.remark(UNUSED_COLUMNS, [name for name in elements if name not in wanted])
        return chosen

    def _readings(self, variables: dict[str, ValueColumn]) -> ValueColumn | None:
        """Return the column that is headed "temperature", and no more, if it is still free."""
        at = self.roles.get("value")
        if at is None or "tas" in variables or at in [column.at for column in variables.values()]:
            return None
        name, unit = parse_heading(self.table.headings[at])
        is_named = "temp" in vocabulary.fold(name) or "temperature" in vocabulary.kinds_of(name)
        return self._describe("tas", at, []) if is_named or (unit and not name) else None

    def _describe(self, name: str, at: int, elements: list[str]) -> ValueColumn:
        """Find the unit and the flags of a variable."""
        table, units_at = self.table, self.roles.get("unit")
        label = elements[0] if elements else table.headings[at]
        rows = f", in the rows of {listing(elements)}" if elements else ""
        self.log.explain(name, table.show_column(at) + rows, self._why(name, at))
        unit = parse_heading(label).unit if self.provider.has_units_in_headings else None
        column = ValueColumn(at, label, elements, unit, flag_column=self._find_flags(at))
        if name not in TEMPERATURES or parse_scale(unit):
            shown, why = unit, "its heading"
        elif units_at is not None and any(map(parse_scale, table.cells[units_at].unique())):
            column = column._replace(unit_column=units_at)
            shown, why = table.show_column(units_at), "each row gives its own"
        else:
            shown, why = self._implied_unit(at)
            column = column._replace(unit=shown or unit, is_unit_implied=bool(shown))
        if not shown and name in TEMPERATURES:
            shown, why = self.options.units, "units="
        self.log.explain(f"unit of {name}", shown or "unknown", why if shown else "none is stated")
        return column

    def _implied_unit(self, at: int) -> tuple[str | None, str]:
        """Return the unit that a legend, the provider or a title gives, and which of them did.

        The user's unit outranks a title, which may speak of anything, and tenths that prose omits.
        """
        given, known = parse_scale(self.options.units), self.provider.units
        if described := find_unit(self.preamble.describe(self.table.headings)[at]):
            is_overruled = given and given.steps > 1 and parse_scale(described) == Scale(given.unit)
            return None if is_overruled else described, "the legend above the table"
        if known := known(self.table) if callable(known) else known:
            return known, "known of the provider"
        return None if given else self.preamble.common_unit(), "a title above the table"

    def _find_flags(self, at: int) -> int | None:
        flags = self.provider.flags
        if flags is None or isinstance(flags, int):
            return at + flags if flags and at + flags < len(self.table.headings) else None
        names = vocabulary.fold_headings(self.table.headings)
        return names.index(flags.format(names[at])) if flags.format(names[at]) in names else None

    def _missing_marks(self) -> tuple[list[float], list[str]]:
        given, known = self.options.layout["missing"], self.provider.missing
        stated, words = self.preamble.missing_marks()
        said_by = {"layout=": given, "the provider": known, "the lines above": [*stated, *words]}
        if marks := [mark for some in said_by.values() for mark in some]:
            sayers = " and ".join(name for name, some in said_by.items() if some)
            self.log.explain("missing", f"{listing(marks)}, and the usual marks", sayers)
        values = [float(mark.replace(",", ".")) for mark in given if re.fullmatch(_NUMBER, mark)]
        return [*values, *known, *stated], [*given, *words]

    def _site(self) -> dict[str, object]:
        """Return what the lines above the table say of its station, unless it has several."""
        table, roles = self.table, self.roles
        named = [roles[role] for role in ("station", "station_name") if role in roles]
        placed = [roles["lon"], roles["lat"]] if {"lon", "lat"} <= roles.keys() else []
        labels = [table.cells[at].to_numpy() for at in named[:1] or placed]
        if self.spread and self.spread.role in PLACE_ROLES:
            labels.append(self.spread.labels)
        if any(label.strip() != column[0].strip() for column in labels for label in column):
            return {}
        site = self.preamble.site()
        if not named:
            self.preamble.check_same_site(site, table.comments)
        for role in (role for role in site if role not in roles):
            self.log.explain(role, site[role], "the lines above the table")
        return site

    def _why(self, role: str, at: int) -> str:
        """Return what gave a column its role."""
        heading, known = self.table.headings[at], self.provider.columns.get(role, "").split()
        if role in self.options.variables or role in self.options.keep:
            return "keep=" if role in self.options.keep else "variables="
        if vocabulary.fold_headings([heading])[0] in known:
            return "known of the provider"
        if role not in TEMPERATURES:
            return "its heading" if rank_heading(heading)[0] else "its cells"
        if role not in self.roles:
            is_element = at == self.roles.get("value")
            return "its heading or element" if is_element else "the file's name or title"
        return "its heading" if rank_heading(heading)[0] == role else "the lines above the table"
