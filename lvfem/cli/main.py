"""The commands' arguments and help. What a command does is in the file of its name.

Each command imports that file only when it runs, so that --help answers at once, and so that the
process is set up before NumPy starts its threads.
"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from lvfem.cli.process import run_as_process, works_alone
from lvfem.errors import InputError

if TYPE_CHECKING:
    from lvfem.cli.common import ReadCase

Out = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR", help="The results folder. By default results/NAME, then results/NAME-2, ..."
    ),
]
Set = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a key, as in time.end=100. Repeatable."
    ),
]
Unset = Annotated[list[str] | None, typer.Option(metavar="KEY", help="Remove a key. Repeatable.")]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Replace the results that the folder holds.")
]
Resume = Annotated[
    bool, typer.Option("--resume", help="Go on from the folder's checkpoint, if it has one.")
]
Accurate = Annotated[
    bool,
    typer.Option(
        "--accurate", help="Resolve a demo's pattern, in place of the paper's grid and step."
    ),
]
CaseFile = Annotated[
    str, typer.Argument(metavar="CASE.toml", help="A case file, or a demo's name.")
]


def _new_app() -> typer.Typer:
    return typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )


app = _new_app()


def _reader(
    name: str,
    settings: list[str] | None,
    removals: list[str] | None,
    *,
    is_demo: bool = False,
    accurate: bool = False,
) -> "ReadCase":
    """What reads a case, with its changes. A file goes before a demo of its name, unless told."""
    from lvfem.case.document import Document
    from lvfem.case.loading import find_demo, find_document
    from lvfem.case.overrides import override

    def read() -> Document:
        document = find_demo(name, accurate) if is_demo else find_document(name)
        return override(document, settings or [], removals or [])

    return read


def _print_versions(wanted: bool) -> None:
    if wanted:
        from lvfem.runtime.versions import versions

        print("\n".join(f"{name} {version}" for name, version in versions().items()))
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_versions, is_eager=True, help="Print the versions in use."
        ),
    ] = False,
) -> None:
    """Species that compete and spread. Every command runs with or without mpirun."""


@app.command()
def run(
    case: CaseFile,
    out: Out = None,
    settings: Set = None,
    unset: Unset = None,
    overwrite: Overwrite = False,
    resume: Resume = False,
) -> None:
    """Run a case, and write a results folder."""
    from lvfem.cli.run import run_case

    run_case(_reader(case, settings, unset), out, overwrite=overwrite, resume=resume)


@app.command()
def demo(
    name: Annotated[str, typer.Argument(metavar="NAME")],
    accurate: Accurate = False,
    out: Out = None,
    settings: Set = None,
    unset: Unset = None,
    overwrite: Overwrite = False,
    resume: Resume = False,
) -> None:
    """Run a demo.

    The experiments of Li, Mergia and Patidar are droplet, band, spiral and glider. The others are
    allee, rabies, gene_drive, britain_cull, river and two_laws.
    """
    from lvfem.cli.run import run_case

    read = _reader(name, settings, unset, is_demo=True, accurate=accurate)
    run_case(read, out, overwrite=overwrite, resume=resume)


@app.command()
def init(
    file: Annotated[Path, typer.Argument(metavar="[CASE.toml]")] = Path("case.toml"),
    demo: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Start from a demo's case. See lvfem demo --help."),
    ] = None,
) -> None:
    """Write a commented case that runs as it is."""
    from lvfem.cli.init import write_starter

    if works_alone():
        write_starter(file, demo)


@app.command()
def check(case: CaseFile, settings: Set = None, unset: Unset = None) -> None:
    """Find a case's mistakes, without running it.

    It also judges the grid and the step.
    """
    from lvfem.cli.check import check_case

    check_case(_reader(case, settings, unset))


@app.command()
def verify(
    case: Annotated[
        str | None, typer.Argument(metavar="[CASE.toml]", help="A case file, or a demo's name.")
    ] = None,
    out: Out = None,
    settings: Set = None,
    unset: Unset = None,
    overwrite: Overwrite = False,
) -> None:
    """Say how far to trust a case's answer.

    With no case, it measures every scheme's order.
    """
    from lvfem.cli.verify import verify_case, verify_orders

    if case is None and (settings or unset):
        raise InputError("--set and --unset change a case. Give one: lvfem verify CASE.toml")
    if case is not None and (out or overwrite):
        raise InputError("lvfem verify CASE.toml writes no files. Remove --out and --overwrite.")
    if case is None:
        verify_orders(out, overwrite=overwrite)
    else:
        verify_case(_reader(case, settings, unset))


@app.command()
def stability(
    glider_end: Annotated[
        float, typer.Option(min=1, max=1e6, metavar="T", help="How long to follow the glider.")
    ] = 2000,
    out: Out = None,
    settings: Set = None,
    overwrite: Overwrite = False,
) -> None:
    """Measure each scheme's largest step on the droplet.

    It also draws the stability regions.

    --set changes the droplet.
    """
    from lvfem.cli.stability import study_stability

    study_stability(settings or [], glider_end, out, overwrite=overwrite)


@app.command()
def equilibria(
    case: CaseFile,
    settings: Set = None,
    unset: Unset = None,
    at: Annotated[
        str | None, typer.Option(metavar="X,Y", help="The place, if rates vary in space.")
    ] = None,
    time: Annotated[float | None, typer.Option(help="The time, if rates vary in time.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON in place of tables.")] = False,
) -> None:
    """List the uniform equilibria and their stability.

    It also says who can invade whom, and how fast.
    """
    from lvfem.cli.equilibria import show_equilibria

    show_equilibria(_reader(case, settings, unset), at, time, as_json=as_json)


@app.command()
def sweep(
    case: CaseFile,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUES",
            help="A list (0.5,1,2), a range and its step (0:1:0.1), or 1..5. Repeatable.",
        ),
    ] = None,
    seeds: Annotated[
        int | None, typer.Option(min=2, metavar="N", help="Short for --vary parameters.seed=1..N.")
    ] = None,
    accurate: Accurate = False,
    ranks_per_run: Annotated[
        int, typer.Option(min=1, metavar="N", help="How many ranks work on one run.")
    ] = 1,
    out: Out = None,
    settings: Set = None,
    unset: Unset = None,
    overwrite: Overwrite = False,
    resume: Annotated[bool, typer.Option("--resume", help="Skip the runs that are done.")] = False,
) -> None:
    """Run every combination of some values.

    It writes a table and a sheet of pictures.
    """
    from lvfem.cli.sweep import sweep_case

    sweep_case(
        _reader(case, settings, unset, is_demo=accurate, accurate=accurate),
        out,
        vary=vary or [],
        seeds=seeds,
        ranks_per_run=ranks_per_run,
        overwrite=overwrite,
        resume=resume,
    )


@app.command()
def fit(
    case: CaseFile,
    out: Out = None,
    settings: Set = None,
    unset: Unset = None,
    overwrite: Overwrite = False,
    resume: Annotated[bool, typer.Option("--resume", help="Go on with the folder's fit.")] = False,
) -> None:
    """Fit a case to records, test it, and forecast."""
    from lvfem.cli.fit import fit_case

    fit_case(_reader(case, settings, unset), out, overwrite=overwrite, resume=resume)


@app.command()
def forecast(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a fit.")],
    case: Annotated[
        str | None,
        typer.Argument(metavar="[CASE.toml]", help="The changed case. By default, the fitted one."),
    ] = None,
    out: Out = None,
    settings: Set = None,
    unset: Unset = None,
    overwrite: Overwrite = False,
) -> None:
    """Show what a change, such as a cull, does to a fit's forecast."""
    from lvfem.cli.forecast import forecast_case

    forecast_case(folder, case, settings or [], unset or [], out, overwrite=overwrite)


@app.command()
def compare(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="The folders of fits.")],
) -> None:
    """List fits by their AIC, with their held-out scores."""
    if works_alone():
        from lvfem.cli.compare import compare_fits

        compare_fits(folders)


@app.command()
def render(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A results folder.")],
    times: Annotated[
        str | None, typer.Option(metavar="T,T,...", help="The output times to draw.")
    ] = None,
    species: Annotated[
        str | None, typer.Option(metavar="NAME", help="One species, with a colour bar.")
    ] = None,
    palette: Annotated[
        Literal["own", "safe"], typer.Option(help="safe suits colour-blind readers.")
    ] = "own",
    film: Annotated[
        Literal["mp4", "gif"] | None, typer.Option(help="A film of every frame.")
    ] = None,
    fps: Annotated[
        float, typer.Option(min=0.1, max=100, help="The film's frames per second.")
    ] = 12,
    totals: Annotated[bool, typer.Option("--totals", help="Totals over time.")] = False,
    space_time: Annotated[
        bool, typer.Option("--space-time", help="A space-time diagram, in 1D.")
    ] = False,
    geotiff: Annotated[
        bool, typer.Option("--geotiff", help="GeoTIFFs, if there is a coordinate system.")
    ] = False,
) -> None:
    """Draw a results folder, without solving again. By default, its pictures and its report."""
    if works_alone():
        from lvfem.cli.render import render_folder

        render_folder(
            folder,
            times=times,
            species=species,
            is_safe=palette == "safe",
            film=film,
            per_second=fps,
            totals=totals,
            space_time=space_time,
            geotiff=geotiff,
        )


def main() -> None:
    """The `lvfem` command."""
    run_as_process(lambda: app(prog_name="lvfem"))


def demo_main() -> None:
    """The command `python -m lvfem.demo`."""
    alone = _new_app()
    alone.command(no_args_is_help=True)(demo)
    run_as_process(lambda: alone(prog_name="python -m lvfem.demo"))
