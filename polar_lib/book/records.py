"""The numbers behind a figure, and the CSV file that carries them.

The file opens with lines of the form ``# name: value`` that say how to compute the table below
them. A spreadsheet takes such a line for text, so it may round the table but never the parameters.
"""

import csv
import hashlib
import io
from dataclasses import astuple, dataclass, fields

import polar_lib

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Row:
    """One plotted point. A number that does not apply, such as an asymptotic's error, is NaN."""

    gamma: float
    series: str
    estimate: float
    std_error: float
    rel_error: float
    truth: float
    truth_error: float
    doubtful: bool


COLUMNS = tuple(field.name for field in fields(Row))


@dataclass(frozen=True)
class FigureData:
    """The points of one of the paper's figures, and the parameters that produced them."""

    number: int
    case: str
    R: int
    seed: int
    d: int
    theta: float | None
    gammas: tuple[float, ...]
    rows: tuple[Row, ...]

    @property
    def checksum(self) -> str:
        """The first 16 hex digits of the SHA-256 of the rows, at six significant figures."""
        return hashlib.sha256(self._table(".5e").encode()).hexdigest()[:16]

    def to_csv(self) -> str:
        """The text of ``fig-N.csv``, with every number at full precision."""
        parameters = {
            "format": FORMAT_VERSION,
            "version": polar_lib.__version__,
            "figure": self.number,
            "case": self.case,
            "R": self.R,
            "seed": self.seed,
            "d": self.d,
            "theta": "none" if self.theta is None else float(self.theta),
            "gammas": " ".join(str(float(gamma)) for gamma in self.gammas),
            "checksum": self.checksum,
        }
        preamble = "".join(f"# {name}: {value}\n" for name, value in parameters.items())
        return preamble + self._table("")

    def _table(self, number_format: str) -> str:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(COLUMNS)
        for row in self.rows:
            gamma, series, *numbers, doubtful = astuple(row)
            first, *rest = (format(float(x), number_format) for x in (gamma, *numbers))
            writer.writerow([first, series, *rest, int(doubtful)])
        return text.getvalue()
