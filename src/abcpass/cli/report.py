"""Write a run's report again, or lay two runs over each other."""

from __future__ import annotations

import argparse
import os
from pathlib import Path

from abcpass.cli.output import plain
from abcpass.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("first", type=Path, metavar="DIR", help="a run's folder, or its posterior.nc")
    add("other", type=Path, metavar="OTHER_DIR", nargs="?", help="a second run to compare with")
    add(
        "--out",
        type=Path,
        metavar="FILE",
        help="the page to write; default: report.html in DIR, or comparison.html for two runs",
    )
    add(
        "--figures",
        choices=("pdf", "svg", "png"),
        action="append",
        default=[],
        help="also save each figure in this format, in a folder beside the page; may be repeated",
    )


def run(arguments: argparse.Namespace) -> None:
    from abcpass.report import write_html
    from abcpass.report.figures import save_figures
    from abcpass.results.files import make_folder
    from abcpass.results.result import load

    sources = [path for path in (arguments.first, arguments.other) if path is not None]
    page = _page(sources, arguments.out)
    labels = _labels(sources) if arguments.other else ()
    shown = {label: load(sources[i]) for i, label in enumerate(labels)} or load(arguments.first)
    make_folder(page.parent)
    write_html(shown, page)
    print(f"The report is {plain(str(page))}")
    if arguments.figures:
        folder = page.with_name(f"{page.stem}_figures")
        save_figures(shown, folder, arguments.figures)
        print(f"Its figures are in {plain(str(folder))}")


def _home(source: Path) -> Path:
    """A run's folder, or a file that was saved under a name of its own."""
    return source.parent if source.name == "posterior.nc" else source


def _page(sources: list[Path], out: Path | None) -> Path:
    first = _home(sources[0])
    name = "report.html" if len(sources) == 1 else "comparison.html"
    if out is None:
        return first / name if first.is_dir() else first.with_name(f"{first.stem}_{name}")
    if out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out is the page to write, so it ends in .html, unlike {out}")
    is_reserved = out.name.lower() == "report.html" and (out.parent / "posterior.nc").exists()
    if is_reserved and (len(sources) > 1 or out.parent.resolve() != first.resolve()):
        raise InputError(f"{out} is kept for that run's own report: choose another --out")
    return out


def _labels(sources: list[Path]) -> tuple[str, str]:
    """The runs' names, with as much of their paths as tells them apart."""
    homes = [_home(source).resolve() for source in sources]
    if homes[0] == homes[1]:
        raise InputError(f"{sources[0]} and {sources[1]} are the same run")
    names = [home.name if home.is_dir() else home.stem for home in homes]
    if names[0] == names[1]:
        shared = Path(os.path.commonpath([home.parent for home in homes]))
        names = [str(home.relative_to(shared)) for home in homes]
    return names[0], names[1]
