"""Run the Python of each page as the manual is built, and show its output and figures below it."""

import io
import os
import re
import subprocess
import sys
import tempfile
import warnings
from contextlib import chdir, redirect_stdout
from functools import cache
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File

_EXAMPLES = Path(__file__).parents[2] / "examples"
_CODE = re.compile(r"^```python\n(.*?)^```\n", re.DOTALL | re.MULTILINE)
# A page shows a script of the folder examples/ with: <!-- example: name.py -->
_EXAMPLE = re.compile(r"<!-- example: (\S+) -->")
_DPI = 110

Output = tuple[str, list[bytes]]  # the printed text and the figures

os.environ["MPLBACKEND"] = "agg"


def on_page_markdown(markdown: str, page: Any, config: Any, files: Any) -> str:
    def present(code: str, output: Output) -> str:
        printed, figures = output
        parts = [f"```python\n{code}```\n"]
        if printed:
            parts.append(f"```{{.text .output .no-copy}}\n{printed}```\n")
        for figure in figures:
            name = f"figures/{page.file.name}-{len(files)}.png"
            files.append(File.generated(config, name, content=figure))
            parts.append(f"![The figure that the code above draws]({name})\n")
        return "\n".join(parts)

    outputs = iter(_run_page(tuple(_CODE.findall(markdown))))
    markdown = _CODE.sub(lambda match: present(match[1], next(outputs)), markdown)

    def present_example(match: re.Match[str]) -> str:
        script = _EXAMPLES / match[1]
        return present(script.read_text("utf-8"), _run_example(script))

    return _EXAMPLE.sub(present_example, markdown)


@cache  # so that `mkdocs serve` runs only the page that has changed
def _run_page(blocks: tuple[str, ...]) -> list[Output]:
    import matplotlib.pyplot as plt

    outputs, names = [], {"__name__": "__main__"}
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for code in blocks:
            with redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
                warnings.showwarning = lambda message, kind, *_: print(
                    f"{kind.__name__}: {message}"
                )
                exec(code, names)
            outputs.append((printed.getvalue(), [_png(plt.figure(n)) for n in plt.get_fignums()]))
            plt.close("all")
    return outputs


@cache
def _run_example(script: Path) -> Output:
    with tempfile.TemporaryDirectory() as folder:
        printed = subprocess.check_output([sys.executable, script], cwd=folder, encoding="utf-8")
        return printed, [path.read_bytes() for path in sorted(Path(folder).glob("*.png"))]


def _png(figure: Any) -> bytes:
    with io.BytesIO() as buffer:
        figure.savefig(buffer, format="png", dpi=_DPI, bbox_inches="tight")
        return buffer.getvalue()
