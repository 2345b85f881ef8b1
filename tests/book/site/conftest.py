import pytest

from tests.toy_book import write_book


@pytest.fixture
def book(tmp_path):
    return write_book(tmp_path / "book")
