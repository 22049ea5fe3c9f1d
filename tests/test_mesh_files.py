"""Ready-made meshes as habitats."""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from landscapes import once, settle, write_gmsh
from scipy.special import jn_zeros
from support import allow_dips, collective, lone

import lvfem


def two_fields(model):
    west = model.occ.addRectangle(0, 0, 3, 1, 1)
    east = model.occ.addRectangle(1, 0, 3, 2, 1)
    model.occ.fragment([(2, west)], [(2, east)])
    model.occ.synchronize()
    for tags, name in (([west], "old forest"), ([east], "field"), ([west, east], "whole")):
        model.addPhysicalGroup(2, tags, name=name)
    for x, name in ((0, "source"), (1, "hedge"), (3, "sink")):
        lines = model.getEntitiesInBoundingBox(x - 0.1, -1, 2, x + 0.1, 2, 4, 1)
        model.addPhysicalGroup(1, [tag for _, tag in lines], name=name)


def ball(dimension):
    def build(model):
        model.occ.addDisk(0, 0, 0, 1, 1) if dimension == 2 else model.occ.addSphere(0, 0, 0, 1)
        model.occ.synchronize()

    return build


@pytest.mark.slow
@pytest.mark.parametrize(
    ("version", "binary"), [collective(2.2, 0), (2.2, 1), (4.1, 0), collective(4.1, 1)]
)
@pytest.mark.parametrize(
    "diffusion",
    [{"old forest": 1, "field": 4}, "where(old_forest, 1, 4)"],
    ids=["table", "formula"],
)
@allow_dips
def test_groups_name_boundaries_and_regions(diffusion, version, binary, shared_path):
    options = {
        "MshFileVersion": version,
        "Binary": binary,
        "SubdivisionAlgorithm": binary,
        "FirstNodeTag": 50,
    }
    path = write_gmsh(shared_path / "a.msh", two_fields, MeshSizeMax=0.5, **options)
    species = lone(
        0, diffusion=diffusion, boundary={"source": {"density": 3}, "sink": {"density": 0}}
    )
    # Two resistances in series, of 1 / 1 and 2 / 4.
    assert settle(path, species=species, end=20).density(
        "u", [(0.5, 0.3), (1, 0.3), (2, 0.8)]
    ) == pytest.approx([2, 1, 0.5], abs=1e-4)


@pytest.mark.collective
def test_a_table_must_cover_the_habitat(shared_path):
    path = write_gmsh(shared_path / "a.msh", two_fields, MeshSizeMax=0.5)
    assert settle(path, {"field": "x", "all": 7}).density(
        "u", [(0, 0), (3, 1)], 0
    ) == pytest.approx([7, 3])
    for table, words in (
        ({"field": 1}, "no value outside its regions"),
        ({"feild": 1}, 'Did you mean "field"'),
    ):
        with pytest.raises(lvfem.InputError, match=words):
            settle(path, table)


@pytest.mark.slow
@pytest.mark.parametrize(("order", "quads"), [(2, 0), (2, 1), collective(3, 1)])
def test_the_first_bessel_mode_on_a_curved_disc(order, quads, shared_path):
    path = write_gmsh(
        shared_path / "a.msh",
        ball(2),
        MeshSizeMax=0.3,
        ElementOrder=order,
        SubdivisionAlgorithm=quads,
    )
    assert settle(path).totals["u"][0] == pytest.approx(np.pi, rel=1e-4)
    totals = settle(
        path,
        species=lone("max(1 - x^2 - y^2, 0)", boundary={"all": {"density": 0}}),
        end=0.6,
        every=0.3,
    ).totals["u"]
    assert np.log(totals[1] / totals[2]) / 0.3 == pytest.approx(jn_zeros(0, 1)[0] ** 2, rel=1e-3)


@pytest.mark.slow
@pytest.mark.collective
def test_a_curved_ball(shared_path):
    path = write_gmsh(shared_path / "a.msh", ball(3), 3, MeshSizeMax=0.5, ElementOrder=2)
    assert settle(path).totals["u"][0] == pytest.approx(4 / 3 * np.pi, rel=2e-3)


@pytest.mark.slow
@pytest.mark.collective
def test_a_text_mesh_survives_an_editor(shared_path):
    clean = write_gmsh(shared_path / "clean.msh", two_fields, MeshSizeMax=0.5)

    @once
    def edit(path):
        lines = clean.read_bytes().splitlines()
        path.write_bytes(
            b"\xef\xbb\xbf"
            + b"".join(line + b"\r" * (k % 2) + b"\n" for k, line in enumerate(lines))
        )

    assert settle(edit(shared_path / "edited.msh")).totals["u"] == pytest.approx(
        settle(clean).totals["u"]
    )


@pytest.mark.slow
@pytest.mark.collective
def test_mixed_cells_are_refused_with_the_cure(shared_path):
    def half_recombined(model):
        two_fields(model)
        model.mesh.setRecombine(2, 1)

    with pytest.raises(lvfem.InputError, match=r"Mesh\.SubdivisionAlgorithm = 1"):
        settle(write_gmsh(shared_path / "a.msh", half_recombined, MeshSizeMax=0.5))


@pytest.mark.parametrize("encoding", ["HDF5", "ASCII"])
@pytest.mark.parametrize("cell_type", ["quadrilateral", "tetrahedron", collective("hexahedron")])
def test_xdmf_with_tags(cell_type, encoding, shared_path):
    @once
    def write(path):
        shape = dolfinx.mesh.CellType[cell_type]
        is_flat = cell_type == "quadrilateral"
        create = dolfinx.mesh.create_unit_square if is_flat else dolfinx.mesh.create_unit_cube
        mesh = create(MPI.COMM_SELF, *[4, 2, 2][: 3 - is_flat], shape)
        dimension = 3 - is_flat
        mesh.topology.create_connectivity(dimension - 1, dimension)
        with dolfinx.io.XDMFFile(
            MPI.COMM_SELF, path, "w", dolfinx.io.XDMFFile.Encoding[encoding]
        ) as file:
            file.write_mesh(mesh)
            for size, tag, where in (
                (dimension, 3, lambda x: x[0] < 0.51),
                (dimension - 1, 8, lambda x: x[0] > 0.99),
            ):
                tags = dolfinx.mesh.meshtags(
                    mesh, size, dolfinx.mesh.locate_entities(mesh, size, where), tag
                )
                tags.name = f"tags{size}"
                file.write_meshtags(tags, mesh.geometry)

    result = settle(
        write(shared_path / "a.xdmf"),
        species=lone("5 * region_3", boundary={"8": {"density": 2}}),
        degree=1,
        out=shared_path / "out",
    )
    for x, value in ((0.25, 5), (0.75, 0), (1, 2)):
        assert result.density("u", time=0)[result.points[:, 0] == x] == pytest.approx(value)
    assert settle(shared_path / "out/inputs/a.xdmf").totals["u"][0] == pytest.approx(1)
