"""A Sphinx extension: links under figures, the figure index, re-run commands and banners."""

import shlex
from collections.abc import Iterator
from html import escape
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.config import Config
from sphinx.util.docutils import SphinxDirective
from sphinx.util.osutil import relative_uri

import polar_lib
from polar_lib.book.downloads import DOWNLOADS, THUMBNAIL
from polar_lib.book.site.parameters import Parameters, as_options
from polar_lib.book.site.source import figure_number, select


class FigureIndexNode(nodes.General, nodes.Element):  # type: ignore[misc]
    """Holds the place of the figure index until the titles of all pages are known."""


class FigureIndex(SphinxDirective):
    def run(self) -> list[nodes.Node]:
        return [FigureIndexNode()]


def setup(app: Sphinx) -> dict[str, Any]:
    app.add_config_value("polar_book_parameters", {}, "html")
    app.add_directive("figure-index", FigureIndex)
    app.connect("config-inited", _configure)
    app.connect("doctree-read", _allow_figure_links)
    app.connect("doctree-resolved", _decorate)
    app.add_css_file("polar-book.css")
    return {"version": polar_lib.__version__, "parallel_read_safe": True}


def _configure(app: Sphinx, config: Config) -> None:
    config.html_static_path = [*config.html_static_path, str(Path(__file__).parent / "static")]
    config.version = config.release = polar_lib.__version__


def _numbered_figures(doctree: nodes.document) -> Iterator[tuple[nodes.figure, int]]:
    for figure in doctree.findall(nodes.figure):
        for number in filter(None, map(figure_number, figure["ids"])):
            yield figure, number


def _allow_figure_links(app: Sphinx, doctree: nodes.document) -> None:
    """Let ``[text](test03.ipynb#fig-6)`` resolve; MyST by itself looks only for headings."""
    anchors = app.env.metadata[app.env.docname].setdefault("myst_slugs", {})
    for figure, number in _numbered_figures(doctree):
        anchors[f"fig-{number}"] = (figure.line, f"fig-{number}", f"Figure {number}")


def _decorate(app: Sphinx, doctree: nodes.document, page: str) -> None:
    for figure, number in _numbered_figures(doctree):
        link = f'<a href="#fig-{number}">Permanent link</a>'
        figure += _html(f'<p class="figure-links">{link} {_downloads(page, number)}</p>')
    for placeholder in list(doctree.findall(FigureIndexNode)):
        placeholder.replace_self(_html(_figure_index(app, page)))

    section = doctree.next_node(nodes.section)
    if section is None:
        return
    changed = app.config.polar_book_parameters
    name = Path(page).name
    if app.env.doc2path(page).endswith(".ipynb"):
        section.insert(1, _html(_rerun(page, changed.get(name, {}))))
    if changed:
        section.insert(1, _html(_banner(name, changed)))


def _html(text: str) -> nodes.raw:
    return nodes.raw("", text, format="html")


def _href(page: str, target: str) -> str:
    return escape(relative_uri(f"{page}.html", target))


def _downloads(page: str, number: int) -> str:
    names = (f"fig-{number}.{suffix}" for suffix in DOWNLOADS)
    folder = _href(page, "figures/")
    return " ".join(f'<a href="{folder}{name}" download>{name}</a>' for name in names)


def _figure_index(app: Sphinx, page: str) -> str:
    cards = []
    for chapter in select(Path(app.srcdir), ()):
        home = chapter.path.relative_to(app.srcdir).with_suffix("").as_posix()
        title = escape(app.env.titles[home].astext())
        for number in chapter.figures:
            target = _href(page, f"{home}.html")
            thumbnail = _href(page, f"figures/fig-{number}.{THUMBNAIL}")
            cards.append(
                f'<li><a href="{target}#fig-{number}"><strong>Figure {number}</strong>'
                f'<img src="{thumbnail}" alt="Thumbnail of Figure {number}"></a>{title}'
                f'<p class="figure-links">{_downloads(page, number)}</p></li>'
            )
    return f'<ul class="figure-index">{"".join(cards)}</ul>'


def _rerun(page: str, parameters: Parameters) -> str:
    command = shlex.join(["polar-book", "build", Path(page).name, *as_options(parameters)])
    notebook = _href(page, f"_sources/{page}.ipynb")
    return (
        f'<p class="rerun"><a href="{notebook}" download>Download this notebook</a>, '
        f"or re-run it with <code>{escape(command)}</code></p>"
    )


def _banner(name: str, changed: dict[str, Parameters]) -> str:
    if name in changed:
        values = ", ".join(f"{key} = {value}" for key, value in changed[name].items())
        text = f"This chapter ran with {values}, so its numbers are not those of the standard book."
    else:
        text = f"These chapters differ from the standard book: {', '.join(changed)}."
    return (
        '<div class="admonition warning other-parameters">'
        f'<p class="admonition-title">Built with other parameters</p><p>{escape(text)}</p></div>'
    )
