"""Guess the layout of a table of observations: which rows count, and what each column holds.

The user's options decide first. Then come the provider's facts, the headings, the lines above the
table, and last the cells. A file that is guessed wrongly needs an option, and no new rule here.

Some tables spread a variable over many columns: of stations, of days or of months. They are then
guessed like any other. For that, the first column of each variable gets the heading that it would
have in a long table, and the other columns of the spread lose theirs.
"""

import re
import sys
from dataclasses import replace
from itertools import compress, takewhile

import numpy as np
import pandas as pd

from xfpl.core.errors import InputError, NoTemperatures, listing
from xfpl.core.variables import STATION_COORDINATES, other_medium
from xfpl.readers import providers, vocabulary
from xfpl.readers.options import DATE_PARTS, PLACE_ROLES, ROLES, SHOWN_COLUMNS, ReadOptions, naming
from xfpl.readers.stations import latest
from xfpl.readers.temperature_scales import TEMPERATURES, Scale, find_unit, parse_scale
from xfpl.readers.text import dates, numbers
from xfpl.readers.text.parse import Spread, TableLayout, ValueColumn
from xfpl.readers.text.preamble import Preamble
from xfpl.readers.text.split import Row, Table, matching
from xfpl.readers.vocabulary import Roles, heading_role, parse_heading, rank_heading

_MOST_FOOTER_LINES = 20
# So many short rows are a habit of the program that wrote them, and fewer are damage.
_HABITUAL_ROWS = 3
_NUMBER = r"[-+]?[0-9]+([.,][0-9]*)?"
_LOCAL_TIME = re.compile(
    r"(?i)local|lokal|paikallinen|normaltid|местное|(gmt|utc) ?[-+]0?[1-9]"
    r"|(?<![a-z])(lst|[a-z]{1,2}[sd]t|cet|mez)(?![a-z])"
)

# Of several columns that could have one of these roles, the first is taken.
_FIRST_WINS = ("station", "station_name", "hour", "minute")
# The work goes on without these if several columns could have them.
_OPTIONAL = ("tas", "alt", "value", "element", "unit", *DATE_PARTS)
_LONGEST_MONTH, _FEW_MOVES = 31, 3

# The label of each group of columns, and its column for each heading.
Groups = list[tuple[str, dict[str, int]]]

_NUMBERED = re.compile(r"(.*?)[ _.-]?0*([1-9][0-9]?)")
_DAYS, _MONTHS = [str(day) for day in range(1, 32)], [str(month) for month in range(1, 13)]
_SAMPLE_ROWS = 1000
_LONGEST_CODE = 3  # Of a station, such as an airport's.


def guess(table: Table, provider: providers.Provider, options: ReadOptions) -> TableLayout | None:
    """Return the layout of a table; None if it has no variable that is wanted.

    The table is left with the rows of observations, and with the headings of a long table.
    """
    return _Guesser(table, provider, options).guess()


class _Guesser:
    def __init__(self, table: Table, provider: providers.Provider, options: ReadOptions) -> None:
        self.table, self.provider, self.options, self.log = table, provider, options, options.log
        self.preamble = Preamble(table.preamble, table.name, provider, options.log)
        self.is_plain = provider is providers.PLAIN
        self.spread = _spread_by_headings(table)
        self.roles = self._find_roles()

    def guess(self) -> TableLayout | None:
        table, roles = self.table, self.roles
        named, site_file = self._variable_of_file()
        is_wide = named and self.is_plain and not self.spread and self._is_wide()
        if is_wide:  # Any other heading names a station.
            for role in roles.keys() - {"time", "hour", *DATE_PARTS}:
                del roles[role]
        self._choose_dates()
        style, places = self._date_style(), None
        self._drop_footer()
        if named and is_wide:
            self.spread, places = self._spread_over_stations(style, named)
        if self.spread:
            part = self.spread.role.removesuffix("_name") + "s"
            self.log.explain(part, listing(self.spread.labels, 4), "each has its own columns")
        variables = self._variables(named)
        readings = self._readings(variables)
        last_used = max([*roles.values(), *(column.at for column in variables.values())])
        if variables or readings:
            self._doubt_roles()
        for role in (role for role in roles if role not in (*TEMPERATURES, "value", "unit")):
            self.log.explain(role, table.show_column(roles[role]), self._why(role, roles[role]))
        if not variables and not readings:
            return None
        if self.is_plain and not self.options.variables.keys() & set(TEMPERATURES):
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

    def _find_roles(self) -> Roles:
        """Return the column with each role. `_choose_dates` then settles those of the date."""
        headings, options = self.table.headings, self.options
        # The numbers of a station's coordinates are those in its own table, if there is one.
        elsewhere = () if options.stations is None else STATION_COORDINATES
        given = vocabulary.named_columns(headings, options.named)
        given |= options.numbered(len(headings), {*ROLES} - {*elsewhere})
        found = vocabulary.columns_by_role(headings, given, self.provider.columns)
        if not {"tasmin", "tasmax"} <= found.keys():
            taken = {at for role, columns in found.items() if role != "value" for at in columns}
            found = self.preamble.described_columns(headings, {*taken, *given.values()}) | found
            used = {at for role in TEMPERATURES for at in found.get(role, [])}
            found["value"] = [at for at in found.get("value", []) if at not in used]
        for role, columns in found.items():
            if len(columns) > 1 and role in (*_FIRST_WINS, *_OPTIONAL):
                found[role] = columns[:1] if role in _FIRST_WINS else []
                if role in ("station", "tas", "alt"):
                    fate = "the first is used" if found[role] else "none is used"
                    what = f"several columns could be {role}, so {fate}; choose with {naming(role)}"
                    self.log.warn(what, [headings[at] for at in columns])
        return vocabulary.choose_columns(headings, {role: at for role, at in found.items() if at})

    def _having(self, *wanted: str) -> list[int]:
        """Return the columns of those of the roles that the table has."""
        return [self.roles[role] for role in wanted if role in self.roles]

    def _is_wide(self) -> bool:
        """Tell whether the columns of a table without temperatures are stations.

        A station may be called T, Nome or Lat, so such a heading alone does not decide.
        """
        table, roles = self.table, self.roles
        if {"lon", "lat"} <= roles.keys() or table.lines.header is None:
            return False
        if "value" in roles:
            name, unit = parse_heading(table.headings[roles["value"]])
            if unit or len(name) > _LONGEST_CODE:
                return False
        for role in roles.keys() & {"station", "station_name"}:
            cells = table.cells[roles[role]].head(_SAMPLE_ROWS)
            numeric = cells[numbers.is_number_or_missing(cells)]
            may_be_values = role == "station_name" or numeric.str.contains("[.,][0-9]").any()
            if not (may_be_values and len(numeric) > len(cells) / 2 and cells.nunique() > 1):
                return False
        return True

    def _choose_dates(self) -> None:
        """Leave in `roles` either `time` or the parts of the date, whichever gives the dates."""
        table, roles = self.table, self.roles
        parts = {*roles, self.spread and self.spread.role} & {*DATE_PARTS}
        if "time" not in roles and parts == {"year", "day"} and roles["day"] not in table.dated:
            days = table.cells[roles["day"]].unique()
            if any(day.strip().isdecimal() and int(day) > _LONGEST_MONTH for day in days):
                roles["dayofyear"], parts = roles.pop("day"), {"year", "dayofyear"}
        has_parts = parts >= {"year", "month", "day"} or parts >= {"year", "dayofyear"}
        given = self.options.variables.keys() & roles.keys()
        if "time" in roles and "time" not in given:
            is_clock = roles["time"] not in table.dated and (has_parts or table.dated)
            if is_clock or (has_parts and given & parts):
                roles.setdefault("hour", roles.pop("time"))
        if "time" not in roles and not has_parts:
            roles["time"] = self._column_of_dates()
        if "time" in roles:
            for part in DATE_PARTS:
                roles.pop(part, None)
            if roles.get("hour") == roles["time"]:
                del roles["hour"]
            for at, name in enumerate(vocabulary.fold_headings(table.headings)):
                if name in ("time", "tid") and at not in roles.values():
                    roles.setdefault("hour", at)

    def _column_of_dates(self) -> int:
        """Return the column that holds dates under a heading that does not say so."""
        table, roles = self.table, self.roles
        others = self._having(*roles.keys() - {"hour", *DATE_PARTS})
        dated = [at for at in table.dated if at not in others and at < len(table.headings)]
        if roles.get("day") in dated:
            return roles["day"]
        if len(dated) == 1:
            return dated[0]
        if dated:
            raise refuse(table, f"{len(dated)} columns hold dates", ["time"])
        if "year" not in roles:
            advice = ', or a column of dates as "time"'
            raise refuse(table, "found no date", ["year", "month", "day"], advice)
        if "day" in roles:
            advice = ', or the day of the year as "dayofyear"'
            raise refuse(table, "found no month", ["month"], advice)
        raise refuse(table, "found years but no days", ["month", "day"], f"; {dates.MONTHLY}")

    def _doubt_roles(self) -> None:
        """Take their roles from the columns whose cells do not bear out their headings."""
        table, roles, cells, having = self.table, self.roles, self.table.cells, self._having
        if cells.empty:
            raise InputError("it has a header, but no rows of observations")
        for role in ("station", "station_name"):
            if role in roles and not any(cell.strip() for cell in cells[roles[role]].to_numpy()):
                del roles[role]
        day, given = having("time", *DATE_PARTS), self.options.variables
        heading = table.headings[roles["station"]] if "station" in roles else ""
        # A column "id" may number the rows, and "code" may be any code.
        if self.is_plain and vocabulary.fold(heading) in ("id", "code") and "station" not in given:
            labels, days = cells[roles["station"]].nunique(), len(cells[day].drop_duplicates())
            if labels == len(cells) and days > 1:
                del roles["station"]
            elif labels > 1 and days == len(cells):
                raise InputError(
                    f"{heading!r} may not name stations, since no two share a day; remove that "
                    f"column, or confirm it with {naming('station')}"
                )
        station = having("station") or having("station_name") or having("lon", "lat")
        # In a daily table, a column of hours tells when the observation or the extreme was.
        if "hour" in roles:
            is_clock = np.isnan(dates.parse_times_of_day(cells[roles["hour"]])).mean() < 1 / 2
            keys = station + day + having("element")
            if not (is_clock or "hour" in given) or cells[keys].duplicated().mean() <= 1 / 3:
                del roles["hour"]
        if "alt" in roles and _keeps_changing(table, roles["alt"], station):
            what = "not used as altitudes, since they keep changing"
            self.log.remark(what, [table.headings[roles.pop("alt")]])

    def _variable_of_file(self) -> tuple[str | None, str]:
        """Return the variable that the file's name or title gives, and the name as a station's."""
        source = self.table.name
        if self.roles.keys() & set(TEMPERATURES):
            return None, source
        named = vocabulary.role_of_file(source, self.options)
        # A name that only the user can tie to a variable does not name a station as well.
        site_file = "" if named and not vocabulary.role_of_file(source, ReadOptions()) else source
        named = named or vocabulary.kept_by_file(source, self.options)
        named = named or self.preamble.common_role()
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
        clock = " ".join(table.headings[at] for at in self._having("time", "hour"))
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
        values = tail.loc[is_note, self._having(*TEMPERATURES, "value")]
        if any(numbers.MEASURED.fullmatch(cell.strip()) for cell in values.to_numpy().ravel()):
            lines = f"{table.name} from line {values.index[0]}"
            self.log.warn("rows with values but no date skipped", [lines])
        elif (filled[is_note] > 1).any():
            self.log.remark("rows without a date skipped at the end of", [table.name])
        self.log.explain("last_row", dated[-1], "the lines below it have no dates")
        table.lines = replace(table.lines, last_row=dated[-1])
        table.keep(table.cells.index <= dated[-1])

    def _spread_over_stations(
        self, style: dates.DateStyle, name: str
    ) -> tuple[Spread, pd.DataFrame]:
        """Return the spread of a wide table of one variable, and the places below its header.

        `roles` has the columns of the dates. It gains the first column of values.
        """
        table, roles = self.table, self.roles
        first_cells = table.cells[0].head(len(STATION_COORDINATES)).str.strip()
        labels = list(takewhile(lambda x: heading_role(x) in STATION_COORDINATES, first_cells))
        place_rows = table.cells.head(len(labels))
        table.keep(np.arange(len(table.cells)) >= len(labels))
        if "hour" in roles:  # It may be a station called Time.
            cells = table.cells[roles["hour"]]
            is_clock = ~np.isnan(dates.parse_times_of_day(cells))
            if (is_clock & ~matching(cells, ".*[.,][1-9]")).sum() <= 0.9 * len(cells):
                del roles["hour"]
        columns = self._station_columns(style)
        stations, unit = _names_and_unit([table.headings[at] for at in columns])
        places = pd.DataFrame(index=stations)
        for label, (line, row) in zip(labels, place_rows[columns].iterrows(), strict=True):
            role = str(heading_role(label))
            places[role] = numbers.parse_place(role, label, row.set_axis([line] * len(row)))
        heading = f"{name} ({unit})" if unit else name
        groups = [(station, {heading: at}) for station, at in zip(stations, columns, strict=True)]
        for at in set(range(len(table.headings))) - {*roles.values()}:
            table.headings[at] = ""
        roles["value"] = columns[0]
        return _gather(table, "station", groups), latest(places)

    def _station_columns(self, style: dates.DateStyle) -> list[int]:
        table, roles = self.table, self.roles
        others = [at for at in range(len(table.headings)) if at not in roles.values()]
        prose = set(compress(others, numbers.holds_prose(table.cells[others].to_numpy())))
        self.log.warn("columns of text skipped", [table.headings[at] for at in sorted(prose)])

        def is_unused(at: int, heading: str) -> bool:
            if not heading:  # pandas and R write row numbers under an empty first heading.
                return at == 0 or not table.cells[at].str.strip().any()
            if (part := str(heading_role(heading))) not in (*DATE_PARTS, "hour", "minute"):
                return False
            # A column "Mo" beside the dates may repeat their months, or be a station.
            stamps = pd.DatetimeIndex(dates.parse_days(table.cells, roles, style))
            names = {"day_of_year", part} - {"dayofyear"}
            values = numbers.parse_numbers(table.cells[at], heading)
            return any(np.array_equal(values, getattr(stamps, name)) for name in names)

        return [at for at in others if at not in prose and not is_unused(at, table.headings[at])]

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
        self.log.leave_unused(unused)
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
        self.log.leave_unused([name for name in elements if name not in wanted])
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
        named = self._having("station", "station_name")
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


def _keeps_changing(table: Table, at: int, station: list[int]) -> bool:
    """A station seldom moves. An altimeter's setting or a cloud's height changes all the time."""
    if table.cells[at].nunique() <= max([_FEW_MOVES, *table.cells[station[:1]].nunique()]):
        return False
    known = table.cells.loc[matching(table.cells[at], "(?!-99).*[0-9]"), [at, *station]]
    by_station = known.groupby(station or np.zeros(len(known)))[at]
    moves = (by_station.shift() != known[at]).sum() - by_station.ngroups
    return bool(moves > max(len(known) / 10, _FEW_MOVES * by_station.ngroups))


def refuse(table: Table, problem: str, wanted: list[str], advice: str = "") -> NoTemperatures:
    """Make the error that shows the columns, and the option that names the `wanted` ones."""
    if table.lines.header is not None:
        seen = f"{problem} among {listing(filter(None, table.headings), SHOWN_COLUMNS)}; name them"
        choices = {role: repr(_likely_heading(table, role)).replace("'", '"') for role in wanted}
    else:
        row = table.cells.iloc[0] if len(table.cells) else table.headings
        cells = (f"{number}: {cell.strip()}" for number, cell in enumerate(row, start=1))
        shown = listing(cells, SHOWN_COLUMNS)
        seen = f"it has no header line, and its columns begin {shown}; number them"
        dated = [] if table.dated else ["year", "month", "day"]
        roles = [*dated, "tasmin", "tasmax"]
        choices = dict.fromkeys(["time", *roles] if len(table.dated) > 1 else roles, "N")
    in_python = ", ".join(f'"{role}": {choice}' for role, choice in choices.items())
    in_shell = " ".join(f"--variable {role}={choice}" for role, choice in choices.items())
    return NoTemperatures(f"{seen} with variables={{{in_python}}} ({in_shell}){advice}")


def _likely_heading(table: Table, role: str) -> str:
    """Return the heading to suggest for a role, or a placeholder."""
    if role == "time" and table.dated:
        return table.headings[table.dated[0]]
    names = [parse_heading(heading).name for heading in table.headings]
    whole = [name for name in names if vocabulary.role_of(f"temperature {name}") == role]
    temperatures = [name for name in names if "temperature" in vocabulary.kinds_in_prose(name)]
    partly = [name for name in temperatures if vocabulary.statistic_in_prose(name) == role]
    return next(iter(whole + partly), "NAME")


def _spread_by_headings(table: Table) -> Spread | None:
    """Return the spread that the header shows: of days, of months, or of stations side by side."""
    roles = {heading_role(heading) for heading in table.headings}
    if "year" in roles and "time" not in roles and ("month" in roles) != ("day" in roles):
        role, find = ("day", _find_days) if "month" in roles else ("month", _find_months)
    elif not roles & {"station", "station_name"}:
        role, find = "station_name", _find_stations
    else:
        return None
    if not (groups := find(table)):
        return None
    table.keep((table.cells != "").sum(axis="columns").to_numpy() > 1)  # Others are notes.
    return _gather(table, role, groups)


def _gather(table: Table, role: str, groups: Groups) -> Spread:
    for at in (at for _, group in groups for at in group.values()):
        table.headings[at] = ""
    columns = {}
    for heading in dict.fromkeys(heading for _, group in groups for heading in group):
        spread = [group.get(heading, -1) for _, group in groups]
        first = next(at for at in spread if at >= 0)
        table.headings[first], columns[first] = heading, spread
    return Spread(role, [label for label, _ in groups], columns)


def _find_days(table: Table) -> Groups:
    """Days are headed "1", "D1" or "Tmax_01"."""
    series: dict[str, dict[str, int]] = {}
    for at, heading in enumerate(table.headings):
        if match := _NUMBERED.fullmatch(heading):
            series.setdefault(match[1], {})[match[2]] = at
    whole = {
        "value" if len(start) < 2 or heading_role(start) == "day" else start: days
        for start, days in series.items()
        if list(days) == _DAYS
    }
    return [(day, {name: days[day] for name, days in whole.items()}) for day in _DAYS if whole]


def _find_months(table: Table) -> Groups:
    found = [dates.month_number(heading.lower()) for heading in table.headings]
    months = {f"{number:g}": {"value": at} for at, number in enumerate(found) if number > 0}
    return list(months.items()) if list(months) == _MONTHS else []


def _find_stations(table: Table) -> Groups:
    """The labels above the header are of stations if each stands over a temperature."""
    groups: dict[str, dict[str, int]] = {}
    for at, label in enumerate(table.groups):
        if label:
            groups.setdefault(label, {}).setdefault(table.headings[at], at)
    is_of_stations = all(
        vocabulary.is_of_air(label) and {*map(heading_role, headings)} & {*TEMPERATURES, "value"}
        for label, headings in groups.items()
    )
    return list(groups.items()) if is_of_stations else []


def _names_and_unit(headings: Row) -> tuple[Row, str | None]:
    if not headings or not all(headings):
        raise InputError("it needs a column of values under each station's identifier")
    parsed = [parse_heading(heading) for heading in headings]
    scales = {parse_scale(heading.unit) for heading in parsed}
    if len(scales) == 1 and None not in scales:
        return [heading.name for heading in parsed], parsed[0].unit
    if None not in scales and all(len(heading.unit or "") > 1 for heading in parsed):
        raise InputError("its columns have different units; convert them to one")
    return headings, None  # "Bonn (F)" and "site_C" are then names, not units.
