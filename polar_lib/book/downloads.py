"""The files offered under a numbered figure, written by the run that draws it."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

import polar_lib
from polar_lib.book.records import FigureData

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The environment variables by which a site build asks for the files.
FOLDER_VARIABLE = "POLAR_BOOK_DOWNLOADS"
PAGE_VARIABLE = "POLAR_BOOK_PAGE"

DOWNLOADS = ("pdf", "csv", "bib")
THUMBNAIL = "png"
_THUMBNAIL_PIXELS = 400


def publish(figure: "Figure", data: FigureData) -> None:
    """Write ``fig-N.pdf``, ``.csv``, ``.bib`` and a thumbnail, if a site build asks for them."""
    folder = os.environ.get(FOLDER_VARIABLE)
    if not folder:
        return
    stem = Path(folder) / f"fig-{data.number}"
    figure.savefig(f"{stem}.pdf", bbox_inches="tight", metadata={"CreationDate": None})
    dpi = _THUMBNAIL_PIXELS / figure.get_figwidth()
    figure.savefig(f"{stem}.{THUMBNAIL}", bbox_inches="tight", dpi=dpi, facecolor="white")
    stem.with_suffix(".csv").write_bytes(data.to_csv().encode())
    stem.with_suffix(".bib").write_bytes(citation(data, os.environ.get(PAGE_VARIABLE)).encode())


def citation(data: FigureData, page: str | None) -> str:
    """A BibTeX entry for a figure, with its address if that of its ``page`` is known."""
    theta = "" if data.theta is None else rf"$\theta = {data.theta}$, "
    entry = {
        "author": r"{The polar\_lib developers}",
        "title": f"{{Figure}} {data.number} of {{Rare Tails in Polar Coordinates}}",
        "howpublished": "An independent companion to Taimre and Laub, "
        r"\emph{Rare tail approximation using asymptotics and $L^1$ polar coordinates}",
        "year": "2026",
        "note": f"Version {polar_lib.__version__}, $R = {data.R}$, seed {data.seed}, "
        f"$d = {data.d}$, {theta}checksum {data.checksum}",
    }
    if page:
        entry["url"] = f"{page}#fig-{data.number}"
    body = "".join(f"  {name} = {{{value}}},\n" for name, value in entry.items())
    return f"@misc{{polar-book-fig-{data.number}-{data.checksum[:8]},\n{body}}}\n"
