"""Make an HTML page that needs no other file. All reports share this.

A template in ``templates/`` extends ``base.html``. Every value that it shows is escaped.
"""

import base64
import hashlib
import io
import re
from collections.abc import Sequence
from functools import cache
from importlib import resources
from typing import Any, NamedTuple

import jinja2
import pandas as pd
import xarray as xr
from matplotlib import pyplot as plt
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image, ImageOps

from xfpl._version import __version__
from xfpl.core import metadata
from xfpl.plotting.panels import Drawn, set_text

# The first row holds the headings, and the first column names the rows.
Table = list[list[str]]

# A page stays under 8 MB, which most mail services take, if its data and pictures stay under this.
MOST_DATA_BYTES = 7_800_000

_DOTS_PER_INCH = 100
_MARGIN_PIXELS = 6
_IMPORT = re.compile(r'^import \{[^}]*\} from "\./[\w-]+\.js";\n', re.MULTILINE)


class Run(NamedTuple):
    """What a report tells of the command that made it."""

    command_line: str
    observations: xr.Dataset
    notes: Sequence[str]
    comment: str
    temperature: Sequence[str] | None


def tabulate(table: pd.DataFrame, style: str, corner: str = "") -> Table:
    """Write each number in the format `style`."""
    cells = table.map(lambda number: "none" if pd.isna(number) else format(number, style))
    return [[corner, *cells.columns], *([str(name), *row] for name, row in cells.iterrows())]


def render_page(template: str, **values: Any) -> str:
    """Fill a template. It also gets `version` and `reference`."""
    shared = {"version": __version__, "reference": metadata.REFERENCE}
    page = _environment().get_template(template).render(shared | values)
    # A file name that is not valid Unicode must not stop the page from being saved.
    return page.encode("utf-8", "replace").decode("utf-8")


def render_picture(drawn: Drawn, comment: str = "") -> bytes:
    """Close a figure, and give it as a PNG of 256 colours, without the blank space around it."""
    figure: Any = drawn.figure
    if comment:
        set_text(figure.suptitle("", size="small", style="italic"), comment)
    figure.set_dpi(_DOTS_PER_INCH)
    plt.close(figure)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    image = Image.frombuffer("RGBA", canvas.get_width_height(), canvas.buffer_rgba()).convert("RGB")
    drawn_part = image.crop(ImageOps.invert(image).getbbox())
    image = ImageOps.expand(drawn_part, _MARGIN_PIXELS, "white")
    with io.BytesIO() as file:
        image.quantize(method=Image.Quantize.FASTOCTREE).save(file, "PNG", compress_level=3)
        return file.getvalue()


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.globals["static"] = _join_static_files
    environment.filters |= {"base64": _to_base64, "sha256": _hash_for_policy}
    return environment


def _join_static_files(*names: str) -> str:
    """Joined into one script, modules see each other's names and need no imports."""
    folder = resources.files(__package__) / "static"
    return "\n".join(_IMPORT.sub("", (folder / name).read_text("utf-8")) for name in names)


def _to_base64(content: bytes) -> str:
    return base64.b64encode(content).decode()


def _hash_for_policy(script: str) -> str:
    return _to_base64(hashlib.sha256(script.encode()).digest())
