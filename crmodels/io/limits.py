"""Sizes past which a file is refused. All are far above any real study."""

from pathlib import Path

from crmodels.errors import DataError

MAX_FILE_BYTES = 500_000_000
MAX_EXPANDED_BYTES = 500_000_000
MAX_TABLE_CELLS = 50_000_000


def read_bytes(path: Path) -> bytes:
    """The content of a file that exists, is not empty and is within the limit."""
    try:
        if path.is_file() and path.stat().st_size > MAX_FILE_BYTES:
            content = None
        else:
            with path.open("rb") as stream:
                content = stream.read() if path.is_file() else stream.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise DataError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    if content is None or len(content) > MAX_FILE_BYTES:
        raise DataError(
            f"{path} is past the limit of {MAX_FILE_BYTES / 1e6:g} MB. "
            "Save only the study's rows and columns."
        )
    if not content:
        raise DataError(f"{path} is empty. Save or export it again.")
    return content


def check_expanded(size: float, name: str) -> None:
    """Refuse a compressed file that unpacks to too much."""
    if size > MAX_EXPANDED_BYTES:
        raise DataError(
            f"{name} expands past the limit of {MAX_EXPANDED_BYTES / 1e6:g} MB. "
            "Save the study alone in a new file."
        )


def check_cells(rows: int, columns: int, name: str) -> None:
    """Refuse a table that spans too many cells."""
    if rows * columns > MAX_TABLE_CELLS:
        raise DataError(
            f"{name} spans {rows:,} rows and {columns:,} columns, past the limit of "
            f"{MAX_TABLE_CELLS:,} cells. Delete stray cells and unused columns."
        )
