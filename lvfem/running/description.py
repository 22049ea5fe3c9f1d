"""A run as run.json describes it."""

from dataclasses import asdict

from lvfem.case.plan import Plan
from lvfem.fem.space import Space
from lvfem.runtime.versions import versions
from lvfem.store import files
from lvfem.store.record import MapRecord, RunRecord, SpeciesRecord, Status


def first_record(plan: Plan, space: Space, fine_detail: list[str]) -> RunRecord:
    """The record of a run that has not taken a step yet."""
    summary = plan.summary
    shapes = space.mesh.ufl_domain().ufl_coordinate_element()
    return RunRecord(
        status=Status.RUNNING,
        reason=None,
        time=plan.schedule.start,
        steps=0,
        warnings=[],
        seconds={},
        ranks=space.comm.size,
        nodes=space.global_size,
        scheme=plan.method.scheme_name,
        degree=space.degree,
        lumped=space.lumped,
        cell_type=summary.cell_type,
        species=[
            SpeciesRecord(name=species.name, colour=species.colour) for species in plan.community
        ],
        map=_map_record(plan),
        habitat=summary.description,
        picture_times=list(plan.schedule.chosen),
        extent=space.domain.extent.tolist(),
        cell_size=summary.cell_size,
        periodic_axes=list(space.domain.periodic_axes),
        shape_degree=shapes.degree,
        shape_variant=shapes.basix_element.lagrange_variant.name,
        versions=versions(),
        inputs=[name for name in plan.files if files.is_input(name)],
        tables=plan.tables,
        signature=plan.signature,
        fine_detail=fine_detail,
        grid=plan.chosen_grid,
    )


def _map_record(plan: Plan) -> MapRecord | None:
    summary = plan.summary
    if summary.projection is None:
        return None
    return MapRecord.model_validate(
        {"frame": asdict(summary.projection), "pixel_grid": summary.pixel_grid}
    )
