"""Names that C accepts, text that stays text, and files that replace only our own."""

import hashlib
import os
import re
from pathlib import Path
from typing import Any

from ...exceptions import InputError

_KEYWORDS = re.compile(
    "auto|break|case|char|const|continue|default|do|double|else|enum|extern|float|for|goto|if|"
    "inline|int|long|register|restrict|return|short|signed|sizeof|static|struct|switch|typedef|"
    "union|unsigned|void|volatile|while"
)
# A header of such a name would hide the system's, once the folder is on the include path.
_SYSTEM_HEADERS = re.compile(
    "assert|complex|ctype|errno|fenv|float|inttypes|iso646|limits|locale|math|setjmp|signal|"
    "stdalign|stdarg|stdatomic|stdbool|stddef|stdint|stdio|stdlib|stdnoreturn|string|tgmath|"
    "threads|time|uchar|wchar|wctype|alloca|endian|features|newlib|reent|strings|unistd",
    re.IGNORECASE,
)
_LONGEST_NAME = 40  # with its suffixes, within the 63 characters that C99 tells apart
_LONGEST_LABEL = 200
_STAMP = "/* Written by control-fdwfl, which replaces this file only while it is unedited: {} */\n"


def as_c_name(name: Any) -> str:
    """Check the prefix of every exported identifier, which also names the files."""
    if (
        not isinstance(name, str)
        or not re.fullmatch("[A-Za-z][A-Za-z0-9_]*", name)
        or len(name) > _LONGEST_NAME
        or _KEYWORDS.fullmatch(name)
    ):
        raise InputError(
            f"name must be a C identifier: a letter, then up to {_LONGEST_NAME - 1} letters, "
            f"digits or underscores, and no keyword; got {name!r:.60}"
        )
    if _SYSTEM_HEADERS.fullmatch(name):
        raise InputError(
            f"name={name!r} would hide the system's <{name.lower()}.h>; choose another"
        )
    return name


def as_comment(label: str) -> str:
    """Quote a signal's name for a C comment, in printable ASCII.

    Without ``*``, ``?`` and a backslash there is no way to end or open a comment, to form a
    trigraph, or to join lines.
    """

    def escaped(character: str) -> str:
        is_plain = " " <= character <= "~" and character not in '*?\\"'
        return character if is_plain else f"<U+{ord(character):04X}>"

    return '"' + "".join(map(escaped, label[:_LONGEST_LABEL])) + '"'


def write_files(folder: Any, texts: dict[str, str]) -> tuple[Path, ...]:
    """Write all of the files into the folder, or none, and return their paths."""
    if not isinstance(folder, str | os.PathLike):
        raise InputError(f"folder must be a path, got {folder!r:.60}")
    paths = tuple(Path(folder).expanduser().absolute() / name for name in texts)
    drafts: list[Path] = []
    try:
        for path in paths:
            if os.path.lexists(path) and not _is_ours(path):
                raise InputError(
                    f"{path} was not written by to_c, or has been edited since, so nothing was "
                    "written; move it away, or choose another folder or name"
                )
        paths[0].parent.mkdir(parents=True, exist_ok=True)
        for path, text in zip(paths, texts.values(), strict=True):
            draft = path.with_name(f".{path.name}.{os.urandom(4).hex()}")
            with draft.open("xb") as file:
                drafts.append(draft)
                file.write(_stamped(text.encode("ascii")))
        for draft, path in zip(drafts, paths, strict=True):
            draft.replace(path)
    except OSError as error:
        raise InputError(
            f"cannot write to {paths[0].parent}: {error.strerror}; choose another folder"
        ) from error
    finally:
        for draft in drafts:
            draft.unlink(missing_ok=True)
    return paths


def _stamped(body: bytes) -> bytes:
    return _STAMP.format(hashlib.sha256(body).hexdigest()[:12]).encode() + body


def _is_ours(path: Path) -> bool:
    if path.is_symlink() or not path.is_file():
        return False
    # Version control may have changed the line ends.
    content = path.read_bytes().replace(b"\r\n", b"\n")
    return content == _stamped(content.partition(b"\n")[2])
