"""Build the site: run chapters in a copy of the sources, render it, and install the result."""

import hashlib
import re
import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import nbformat
import yaml
from nbformat import NotebookNode

from polar_lib.book import downloads
from polar_lib.book.site import BookError, output
from polar_lib.book.site.execute import Job, execute
from polar_lib.book.site.parameters import Parameters, assign
from polar_lib.book.site.source import PACKAGE, SETTINGS, Chapter, select


def build(
    source: Path, out: Path, names: Sequence[str], typed: Sequence[Sequence[str]], url: str = ""
) -> None:
    """Run the chapters in ``names``, or all, with ``typed`` parameters; put the site in ``out``.

    A chapter that is not named keeps its run from the site already in ``out``, if no code has
    changed since. Failing that it shows its stored outputs, unless it has numbered figures: their
    downloads must come from the run that drew them, so it runs with its defaults.
    """
    chosen = assign(select(source, names), typed)
    url = _site_address(url)
    output.check_free(out, ["index.html", "search.html", "chapters/index.html"])
    earlier = output.read_manifest(out)["runs"]
    library = _library_digest()

    with TemporaryDirectory(prefix="polar-book-") as scratch:
        stage = Path(scratch)
        _copy_sources(source, stage)
        jobs, runs = [], {}
        for chapter in select(stage, ()):
            inputs = hashlib.sha256(f"{library} {chapter.digest} {url}".encode()).hexdigest()
            run = earlier.get(chapter.name, {})
            named = chapter.name in chosen
            if not named and run.get("inputs") == inputs and _reuse(chapter, out, stage):
                runs[chapter.name] = run
            elif named or chapter.figures:
                parameters = chosen.get(chapter.name, {})
                runs[chapter.name] = {"inputs": inputs, "parameters": parameters}
                jobs.append(_job(chapter, parameters, stage, url))
        execute(jobs, _keep)
        print("Rendering the pages", file=sys.stderr)
        output.install(_render(stage, runs, url), out, runs)


def _site_address(url: str) -> str:
    if url and not re.fullmatch(r"https?://[\w.:-]+(/[\w.~%/-]*)?", url):
        raise BookError(f"the site's address must look like https://HOST/PATH, not {url!r}")
    return url and url.rstrip("/") + "/"


def _library_digest() -> str:
    files = sorted([*PACKAGE.rglob("*.py"), *PACKAGE.rglob("*.csv")])
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()


def _copy_sources(source: Path, stage: Path) -> None:
    for name in SETTINGS:
        shutil.copyfile(source / name, stage / name)
    hidden = shutil.ignore_patterns(".*")
    shutil.copytree(
        source / "chapters", stage / "chapters", ignore=hidden, copy_function=shutil.copyfile
    )
    (stage / "figures").mkdir()


def _figure_files(chapter: Chapter) -> list[str]:
    suffixes = (*downloads.DOWNLOADS, downloads.THUMBNAIL)
    return [f"figures/fig-{number}.{suffix}" for number in chapter.figures for suffix in suffixes]


def _reuse(chapter: Chapter, out: Path, stage: Path) -> bool:
    """Take a chapter's executed notebook and downloads from the earlier site, if all are there."""
    copies = {out / name: stage / name for name in _figure_files(chapter)}
    copies[out / "_sources" / chapter.path.relative_to(stage)] = chapter.path
    if not all(origin.is_file() for origin in copies):
        return False
    for origin, target in copies.items():
        shutil.copyfile(origin, target)
    return True


def _job(chapter: Chapter, parameters: Parameters, stage: Path, url: str) -> Job:
    page = chapter.path.relative_to(stage).with_suffix(".html").as_posix()
    environment = {
        downloads.FOLDER_VARIABLE: str(stage / "figures" / chapter.name),
        downloads.PAGE_VARIABLE: url and url + page,
    }
    (stage / "figures" / chapter.name).mkdir()
    return Job(chapter, parameters, environment)


def _keep(job: Job, notebook: NotebookNode) -> None:
    """Keep a run, and of the downloads that it wrote only those of the chapter's own figures."""
    nbformat.write(notebook, job.chapter.path)
    folder = Path(job.environment[downloads.FOLDER_VARIABLE])
    for name in (Path(name).name for name in _figure_files(job.chapter)):
        if not (folder / name).is_file():
            raise BookError(f"{job.chapter.name} did not write {name}: its plot must call publish")
        (folder / name).rename(folder.parent / name)
    shutil.rmtree(folder)


def _render(stage: Path, runs: dict[str, Any], url: str) -> Path:
    """Run Jupyter Book, with every warning an error, and return the folder of the site."""
    config = yaml.safe_load((stage / "_config.yml").read_bytes())
    config["html"]["baseurl"] = url
    changed = {name: run["parameters"] for name, run in runs.items() if run["parameters"]}
    config["sphinx"]["config"]["polar_book_parameters"] = changed
    (stage / "_config.yml").write_text(yaml.safe_dump(config, sort_keys=False))

    command = [sys.executable, "-c", "from jupyter_book.cli.main import main; main()"]
    command += ["build", ".", "-W", "-n", "--keep-going", "-q"]
    result = subprocess.run(command, cwd=stage, capture_output=True, text=True, errors="replace")
    if result.returncode != 0:
        report = result.stderr.partition("Traceback (most recent call last)")[0] or result.stderr
        plain = re.sub(r"\x1b\[[\d;]*m", "", report).replace(f"{stage}/", "")
        raise BookError(f"the pages did not render cleanly:\n{plain.strip()}")
    site = stage / "_build" / "html"
    shutil.copytree(stage / "figures", site / "figures")
    return site
