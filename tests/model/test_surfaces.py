"""From a URDF's shapes to patches."""

import struct
import subprocess
import sys
import xml.etree.ElementTree as ET

import icub_models
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial import cKDTree

from tests.generated_robot import write_generated_urdf
from wbd_node import Estimator, InputError, WbdError, load_settings
from wbd_node.model.mesh_files import find_mesh, read_triangles
from wbd_node.model.robot import Robot
from wbd_node.model.shapes import link_shapes
from wbd_node.model.surface import reduce_surface
from wbd_node.model.surface_reduction import surface_of

MESHES = icub_models.get_models_path().parent / "meshes"
SQUARE = "v 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\nf 1/1/1 2//1 -2 -1\n"
COLLADA = """<COLLADA xmlns="http://www.collada.org/2005/11/COLLADASchema">
<asset><unit meter="0.01"/></asset>
<library_geometries><geometry id="g"><mesh>
  <source id="s"><float_array id="a" count="9">0 0 0 1 0 0 0 1 0</float_array>
    <technique_common><accessor source="#a" count="3" stride="3">
      <param name="X"/><param name="Y"/><param name="Z"/>
    </accessor></technique_common></source>
  <vertices id="v"><input semantic="POSITION" source="#s"/></vertices>
  <triangles><input semantic="NORMAL" source="#s" offset="0"/>
    <input semantic="VERTEX" source="#v" offset="1"/><p>0 0 0 1 0 2</p></triangles>
</mesh></geometry></library_geometries>
<library_visual_scenes><visual_scene id="scene">
  <node><translate>0 0 5</translate><rotate>0 0 1 90</rotate>
    <node><matrix>2 0 0 0 0 3 0 0 0 0 1 0 0 0 0 1</matrix>
      <instance_geometry url="#g"/></node></node>
</visual_scene></library_visual_scenes>
<scene><instance_visual_scene url="#scene"/></scene></COLLADA>"""


def robot_with(folder, shapes):
    """A generated robot whose trunk has these shapes, as URDF text."""
    path = folder / "robot.urdf"
    write_generated_urdf(path, limbs=1, joints_per_limb=2)
    document = ET.parse(path)
    document.find("link[@name='trunk']").extend(ET.fromstring(f"<a>{shapes}</a>"))
    document.write(path)
    return Robot(str(path))


def shape(geometry, tag="visual", origin='xyz="0 0 1"'):
    return f"<{tag}><origin {origin}/><geometry>{geometry}</geometry></{tag}>"


@pytest.mark.parametrize(
    "content",
    [
        b"solid".ljust(80)
        + struct.pack("<I12fH", 1, *[0] * 6, 1, 0, 0, 0, 2, 0, 0)
        + bytes(7),
        b"solid citt\xe0\r\nfacet normal 0 0 1\r\nouter loop\r\nvertex 0 0 0\r\n"
        b"vertex 1 0 0\r\nvertex 0 2 0\r\nendloop\r\nendfacet\r\nendsolid\r\n",
    ],
    ids=["binary with padding", "text in Latin-1"],
)
def test_an_stl_is_read_as_cad_programs_write_it(tmp_path, content):
    (tmp_path / "a.STL").write_bytes(content)
    corners = [[0, 0, 0], [1, 0, 0], [0, 2, 0]]
    assert read_triangles(tmp_path / "a.STL").tolist() == [corners]


def test_polygons_units_and_nested_transforms_are_followed(tmp_path):
    (tmp_path / "a.OBJ").write_text(SQUARE.replace(" ", "\t") + "o next\nv 7 7 7\n")
    (tmp_path / "a.dae").write_text(COLLADA)
    assert sorted(
        map(sorted, read_triangles(tmp_path / "a.OBJ")[..., :2].tolist())
    ) == [
        [[0, 0], [0, 1], [1, 1]],
        [[0, 0], [1, 0], [1, 1]],
    ]
    expected = [[[0, 0, 0.05], [0, 0.02, 0.05], [-0.03, 0, 0.05]]]
    assert_allclose(read_triangles(tmp_path / "a.dae"), expected, atol=1e-8)


@pytest.mark.parametrize(
    ("name", "content", "reason"),
    [
        ("a.ply", "ply", "not one of"),
        ("a.stl", "", "no usable triangles"),
        ("a.stl", "version https://git-lfs", "no usable triangles"),
        ("a.stl", "vertex 0 0 nan\n" * 3, "no usable triangles"),
        ("a.stl", "vertex 0 0 0\n", "no usable triangles"),
        ("a.obj", "v 0 0 0\nf 1 2 3", "damaged"),
        ("a.dae", COLLADA[:300], "damaged"),
        ("a.dae", COLLADA.replace('url="#g"', 'url="#h"'), "no usable triangles"),
    ],
    ids=lambda value: value[:12],
)
def test_a_bad_mesh_is_refused_by_name(tmp_path, name, content, reason):
    (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=f"{name} .*{reason}"):
        read_triangles(tmp_path / name)


def test_a_package_is_found_above_the_urdf_on_ros_s_path_and_in_icub_models(
    tmp_path, monkeypatch
):
    mesh = tmp_path / "share" / "lab" / "a.obj"
    mesh.parent.mkdir(parents=True)
    mesh.write_text(SQUARE)
    elsewhere = tmp_path / "fit" / "model.urdf"
    assert find_mesh("package://lab/a.obj", mesh.parent / "robots/x/model.urdf") == mesh
    assert find_mesh("package://lab/a.obj", elsewhere) is None
    assert find_mesh(f"file://{mesh}", elsewhere) == mesh
    monkeypatch.setenv("ROS_PACKAGE_PATH", str(tmp_path / "share"))
    assert find_mesh("package://lab/a.obj", elsewhere) == mesh
    packaged = min(MESHES.glob("simmechanics/*.stl"))
    name = f"package://iCub/meshes/simmechanics/{packaged.name}"
    assert find_mesh(name, elsewhere) == packaged


def test_patches_cover_the_outside_with_outward_normals_and_no_inner_face(tmp_path):
    spheres = shape('<sphere radius="0.08"/>') + shape('<box size="0.05 0.05 0.05"/>')
    robot = robot_with(tmp_path, spheres)
    patches = surface_of(robot).links[robot.root]
    radial = patches.points - (0, 0, 1)
    assert_allclose(np.linalg.norm(radial, axis=1), 0.08, atol=0.002)
    assert ((radial * patches.normals).sum(axis=1) > 0.95 * 0.08).all()
    assert patches.areas.sum() == pytest.approx(4 * np.pi * 0.08**2, rel=0.05)


@pytest.mark.parametrize(
    ("geometry", "half_sizes"),
    [
        ('<box size="0.1 0.2 0.3"/>', (0.05, 0.15, 0.1)),
        ('<cylinder radius="0.05" length="0.3"/>', (0.05, 0.15, 0.05)),
    ],
)
def test_a_primitive_has_its_size_and_its_origin(tmp_path, geometry, half_sizes):
    origin = f'xyz="0 0 1" rpy="{np.pi / 2} 0 0"'
    robot = robot_with(tmp_path, shape(geometry, "collision", origin))
    corners = link_shapes(robot).triangles[robot.root].reshape(-1, 3) - (0, 0, 1)
    assert_allclose(corners.max(axis=0), half_sizes, atol=0.001)
    assert_allclose(-corners.min(axis=0), half_sizes, atol=0.001)


@pytest.mark.parametrize(
    ("shapes", "reason"),
    [
        ("", "the URDF has no shape"),
        (shape('<mesh filename="gone.stl"/>'), "gone.stl was not found"),
        (shape('<mesh filename="a.obj" scale="1e3 1e3 1e3"/>'), "check its scale"),
        (shape('<box size="wide"/>'), "has a bad one"),
        (shape(""), "has a bad one"),
    ],
    ids=["none", "missing", "millimetres", "no number", "empty"],
)
def test_without_a_usable_shape_a_simple_one_is_used_and_said(tmp_path, shapes, reason):
    (tmp_path / "a.obj").write_text(SQUARE)
    robot = robot_with(tmp_path, shapes)
    overrides = {"model": str(robot.path), "contacts.locate": True}
    estimator = Estimator(load_settings(overrides=overrides))
    (note,) = [note for note in estimator.journal.notes if "simple shapes" in note]
    assert reason in note
    assert len(estimator.locator.surface.links[robot.root].points) > 100


def test_the_surface_agrees_with_the_skin_s_frames_which_are_on_the_covers():
    robot = Robot("iCubGenova04")
    surface = reduce_surface(robot)
    assert surface.warning is None
    for link in ("l_forearm", "r_lower_leg"):
        patches = surface.links[robot.frame(link).link]
        names = [f"{link}_skin_{number}" for number in range(60)]
        frames = [robot.frame(name) for name in filter(robot.has_frame, names)]
        distances, nearest = cKDTree(patches.points).query([f.position for f in frames])
        cosines = (patches.normals[nearest] * [f.rotation[:, 2] for f in frames]).sum(1)
        assert np.median(distances) < 0.008
        assert np.median(cosines) > 0.95


def test_the_worker_says_why_it_failed(tmp_path):
    robot = robot_with(tmp_path, "")
    robot.path.unlink()
    with pytest.raises(WbdError, match="could not be reduced: there is no URDF file"):
        reduce_surface(robot)


def test_collada_meshes_need_none_of_trimesh_s_extras_and_the_estimator_no_trimesh():
    program = (
        "import sys\n"
        "sys.modules.update(networkx=None, lxml=None, charset_normalizer=None)\n"
        "from wbd_node import Estimator, load_settings\n"
        "chosen = {'model': 'iCubLisboa01', 'contacts.locate': True}\n"
        "estimator = Estimator(load_settings(overrides=chosen))\n"
        "print(estimator.locator.surface.warning, 'trimesh' in sys.modules)\n"
        "from wbd_node.model.shapes import link_shapes\n"
        "shapes = link_shapes(estimator.robot)\n"
        "print(len(shapes.triangles), len(shapes.simplified))"
    )
    printed = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert printed.split() == ["None", "False", "28", "0"]
