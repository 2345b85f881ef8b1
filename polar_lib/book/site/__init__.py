"""The ``polar-book`` command: running the chapters, building the site and verifying downloads."""


class BookError(ValueError):
    """A problem that the user can put right, reported without a traceback."""
