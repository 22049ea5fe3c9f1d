"""`lvfem init`: a case file to start from."""

import shlex
from pathlib import Path

from lvfem.case.document import DEMO_FOLDER, DEMO_INPUTS, demo_text, packaged_text
from lvfem.errors import InputError


def write_starter(file: Path, demo: str | None) -> None:
    text = packaged_text("template.toml") if demo is None else demo_text(demo)
    try:
        inputs = _missing_inputs(file.parent, demo)
        file.parent.mkdir(parents=True, exist_ok=True)
        with file.open("x", encoding="utf-8") as new:
            new.write(text)
        for path, content in inputs.items():
            path.write_bytes(content)
    except FileExistsError:
        raise InputError(
            f"{file} exists already. Give another name: lvfem init NAME.toml"
        ) from None
    except OSError as error:
        raise InputError(
            f"cannot write {file}: {error.strerror}. Give a path in a folder that you can write."
        ) from None
    beside = f", with {' and '.join(path.name for path in inputs)}" if inputs else ""
    command = shlex.join(["lvfem", "run", str(file)])
    print(f"Wrote {file}{beside}. Edit it, or run it as it is: {command}")


def _missing_inputs(folder: Path, demo: str | None) -> dict[Path, bytes]:
    """The files that a demo reads, and that the folder lacks."""
    missing = {}
    for name in DEMO_INPUTS.get(demo or "", ()):
        path = folder / name
        content = (DEMO_FOLDER / name).read_bytes()
        if not path.exists():
            missing[path] = content
        elif path.read_bytes() != content:
            raise InputError(
                f"{path} exists already, and is not the demo's. "
                "Give another folder: lvfem init FOLDER/case.toml"
            )
    return missing
