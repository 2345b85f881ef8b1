"""Recompute a downloaded figure from the parameters that it records, and compare the numbers."""

import math
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path

import polar_lib
from polar_lib.book.records import FigureData, Row
from polar_lib.book.site import BookError
from polar_lib.book.site.read_csv import Download, Line, read_download

# Machines differ in their last digits. An error is a difference of nearly equal numbers, so what
# it loses is measured against the quantity whose error it is.
_RELATIVE_NOISE = 1e-8
_ERROR_NOISE = 1e-11
# Rounding may move a number by this fraction, as three significant figures do, and no more.
_COARSEST = 5e-3


def verify(path: Path) -> tuple[bool, str]:
    """Whether the file reproduces, and a report. Raises `BookError` if that cannot be told."""
    from polar_lib.book.figure_data import recompute

    download = read_download(path)
    data = download.data
    try:
        fresh = recompute(
            data.number, R=data.R, seed=data.seed, d=data.d, theta=data.theta, gammas=data.gammas
        )
    except ValueError as error:
        raise BookError(f"the recorded parameters cannot be run: {error}") from error
    return compare(download, fresh)


def compare(download: Download, fresh: FigureData) -> tuple[bool, str]:
    """Whether the ``download`` holds the ``fresh`` numbers and no others, and a report."""
    problems = list(_differences(download, fresh))
    confirmed = download.checksum in (download.data.checksum, fresh.checksum)
    if not problems and not confirmed and download.data.checksum == fresh.checksum:
        problems.append(f"the checksum is {download.checksum!a}, recomputed {fresh.checksum!a}")

    figure = f"Figure {fresh.number} (R = {fresh.R}, seed {fresh.seed})"
    if problems:
        report = [f"{figure} does not reproduce:", *(f"  {problem}" for problem in problems)]
    else:
        report = [f"{figure} reproduces: all {len(fresh.rows)} rows agree to the digits shown."]
        report.append(
            f"Its checksum, {download.checksum}, is confirmed."
            if confirmed
            else "Its checksum is not confirmed; to check that too, use the file as downloaded."
        )
    if download.version != polar_lib.__version__:
        report.append(f"Version {download.version!a} wrote it; this is {polar_lib.__version__}.")
    return not problems, "\n".join(report)


def _differences(download: Download, fresh: FigureData) -> Iterator[str]:
    if download.data.case != fresh.case:
        yield f"the case is {download.data.case!a}, but this figure shows {fresh.case!a}"
    unmatched = list(fresh.rows)
    too_coarse = []
    differs = False
    for line in download.lines:
        gamma = line.values["gamma"]
        rows = [r for r in unmatched if r.series == line.series and _rounds_to(r.gamma, gamma, 0)]
        if not rows:
            if gamma.as_tuple().exponent == -3 and int(gamma * 1000) in map(round, fresh.gammas):
                raise BookError(f"line {line.number}: save gamma without a thousands separator")
            differs = True
            yield f"line {line.number}: no row is due for {line.series!a} at gamma = {gamma}"
            continue
        # Rounding can merge thresholds, and sorting can reorder them: take the best fit.
        row = min(rows, key=lambda row: (len(_wrong(line, row)), abs(row.gamma - float(gamma))))
        unmatched.remove(row)
        for wrong in _wrong(line, row):
            differs = True
            yield f"line {line.number}, {row.series} at gamma = {row.gamma:g}: {wrong}"
        too_coarse += [
            f"line {line.number}: {column} is {shown}, for {getattr(row, column):.6g}"
            for column, shown in line.values.items()
            if _is_coarse(getattr(row, column), shown, _noise(row, column))
        ]
    for row in unmatched:
        yield f"the row for {row.series} at gamma = {row.gamma:g} is missing"
    if too_coarse and not differs and not unmatched:
        raise BookError(
            f"the numbers are rounded too far to check ({too_coarse[0]}); download the file "
            "again, or save it in scientific format with three or more significant figures"
        )


def _wrong(line: Line, row: Row) -> list[str]:
    wrong = [
        f"{column} is {shown:g}, recomputed {getattr(row, column):.10g}"
        for column, shown in line.values.items()
        if not _rounds_to(getattr(row, column), shown, _noise(row, column))
    ]
    if line.doubtful != row.doubtful:
        wrong.append(f"doubtful is {line.doubtful:d}, recomputed {int(row.doubtful)}")
    return wrong


def _noise(row: Row, column: str) -> float:
    scale = {"std_error": row.estimate, "rel_error": 1.0, "truth_error": row.truth}.get(column, 0.0)
    return _ERROR_NOISE * abs(scale) if math.isfinite(scale) else 0.0


def _rounds_to(value: float, shown: Decimal, noise: float) -> bool:
    exponent = shown.as_tuple().exponent
    if not isinstance(exponent, int) or not math.isfinite(value):
        return str(float(value)) == str(float(shown))
    half_unit = float(Decimal("0.5").scaleb(exponent))
    return abs(float(shown) - value) <= half_unit + _RELATIVE_NOISE * abs(value) + noise


def _is_coarse(value: float, shown: Decimal, noise: float) -> bool:
    return abs(float(shown) - value) > _COARSEST * abs(value) + noise
