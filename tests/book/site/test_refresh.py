"""Stored outputs: refreshing them, and that the checks on them can fail."""

import subprocess
import sys

import nbformat
import pytest

from polar_lib.book.site.cli import main
from tests.strict_nbval import Printed
from tests.toy_book import ROOT, contents, write_notebook


def refresh(book, *chapters):
    return main(["refresh", *chapters, "--source", str(book)])


def test_nbval_passes_refreshed_outputs_but_no_changed_seed_or_stripped_notebook(book, tmp_path):
    before = contents(book)
    assert refresh(book, "plain") == 0
    assert [name for name, data in contents(book).items() if data != before[name]] == [
        "chapters/plain.ipynb"
    ]
    text = (book / "chapters" / "plain.ipynb").read_text()
    assert "papermill" not in text
    assert "iopub" not in text
    assert "0.6178" in text

    stripped = nbformat.reads(text, as_version=4)
    for cell in stripped.cells[1:]:
        cell.outputs, cell.execution_count = [], None
    cases = {
        "last_digit": text.replace("0.6178", "0.6179"),
        "changed_seed": text.replace("seed = 1337", "seed = 7"),
        "stripped": nbformat.writes(stripped),
    }
    checked = tmp_path / "checked"
    checked.mkdir()
    for name, notebook in cases.items():
        (checked / f"{name}.ipynb").write_text(notebook)
    command = [sys.executable, "-m", "pytest", "-p", "tests.strict_nbval", "-v"]
    command += ["--nbval", "--nbval-current-env", checked]
    report = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    for name, verdict in zip(cases, ["PASSED", "FAILED", "FAILED"], strict=True):
        assert any(
            name in line and "Cell 1" in line and verdict in line for line in report.splitlines()
        ), report
    assert "no stored run" in report


@pytest.mark.parametrize(
    ("stored", "fresh", "same"),
    [
        ("| 1.23e-05 |", "| 1.24e-05 |", True),
        ("1", "0.9999", True),
        ("1", "0.9998", False),
        ("9.99e-06", "1.00e-05", True),
        ("0.30000000000000004", "0.30000000000000016", True),
        ("1.23e-05", "1.25e-05", False),
        ("1.23e-05", "1.23e-06", False),
        ("1.23", "-1.23", False),
        ("0.12%", "0.13%", False),
        ("seed 1337", "seed 1338", False),
        ("holds 1.23", "fails 1.23", False),
        ("1.23", "1.23 1.23", False),
    ],
)
def test_only_a_last_digit_may_differ(stored, fresh, same):
    assert (Printed(stored) != Printed(fresh)) is not same


def test_an_output_with_a_local_path_is_not_stored(book, capsys):
    write_notebook(book / "chapters" / "plain.ipynb", "import warnings\nwarnings.warn('careful')")
    before = contents(book)
    assert refresh(book, "plain") == 2
    assert "UserWarning: careful" in capsys.readouterr().err
    assert contents(book) == before


def test_an_edit_made_during_the_run_is_kept(book, capsys):
    path = book / "chapters" / "plain.ipynb"
    write_notebook(path, f"with open({str(path)!r}, 'a') as file:\n    file.write('\\n\\n\\n')")
    assert refresh(book, "plain") == 2
    assert "was edited while it ran" in capsys.readouterr().err
    assert path.read_text().endswith("\n\n\n")
