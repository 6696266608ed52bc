"""Output files: checked before the work starts, and written whole or not at all."""

import contextlib
import os
import tempfile
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path

from jaxdyn.errors import InputError, OutputError

PathLike = str | os.PathLike[str]
RESULT_SUFFIXES = (".csv", ".json", ".nc")
DRAFTS: set[Path] = set()  # files that are being written


def check_output(path: PathLike, suffixes: Sequence[str], overwrite: bool) -> Path:
    """Refuse a path that has the wrong ending, cannot be written, or would lose a file."""
    path = Path(path).expanduser()
    if path.suffix.lower() not in suffixes:
        raise InputError(f"Cannot write {path}: end its name in {' or '.join(suffixes)}.")
    if not path.parent.is_dir():
        raise InputError(f"Cannot write {path}: there is no folder {path.parent}. Create it first.")
    try:
        tempfile.TemporaryFile(dir=path.parent).close()
        exists = path.exists()
        if overwrite and os.name == "nt" and path.is_file():
            path.open("rb+").close()  # which fails while a spreadsheet holds the file
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another path.") from None
    if exists and not overwrite:
        raise already_exists(path)
    if exists and path.is_dir() != (path.suffix.lower() == ".zarr"):
        kind = "folder" if path.is_dir() else "file"
        raise InputError(f"Cannot write {path}: a {kind} has that name. Choose another name.")
    return path


def already_exists(path: Path, detail: str = "already exists") -> InputError:
    return InputError(
        f"{path} {detail}. Choose another name, or replace it with --overwrite "
        "(overwrite=True in Python)."
    )


def draft_of(path: Path) -> Path:
    """Return an unused hidden name beside `path`, from which a rename is atomic."""
    return path.with_name(f".jaxdyn-{uuid.uuid4().hex[:12]}{path.suffix}")


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a draft path that becomes `path` if the block ends without an error."""
    draft = draft_of(path)
    DRAFTS.add(draft)
    try:
        yield draft
        flush_to_disk(draft)
        try:
            draft.replace(path)
        except PermissionError:  # Windows cannot replace a file that another program holds open
            kept = draft.replace(path.with_stem(f"{path.stem}-{draft.stem[-6:]}"))
            raise OutputError(
                f"Cannot replace {path}: another program may have it open. The result is in {kept}."
            ) from None
    finally:
        draft.unlink(missing_ok=True)
        DRAFTS.discard(draft)


def flush_to_disk(path: Path) -> None:
    """Without this, a power cut can leave a file that has its name but not its contents."""
    if path.is_file():
        with path.open("rb+") as file:
            os.fsync(file.fileno())
