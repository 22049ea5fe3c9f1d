"""`lvfem init`: a case file to start from."""

import shlex
from pathlib import Path

from lvfem.case.document import demo_text, packaged_text
from lvfem.errors import InputError


def write_starter(file: Path, demo: str | None) -> None:
    text = packaged_text("template.toml") if demo is None else demo_text(demo)
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with file.open("x", encoding="utf-8") as new:
            new.write(text)
    except FileExistsError:
        raise InputError(
            f"{file} exists already. Give another name: lvfem init NAME.toml"
        ) from None
    except OSError as error:
        raise InputError(
            f"cannot write {file}: {error.strerror}. Give a path in a folder that you can write."
        ) from None
    print(f"Wrote {file}. Edit it, or run it as it is: {shlex.join(['lvfem', 'run', str(file)])}")
