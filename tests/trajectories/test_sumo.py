"""The reader against what SUMO itself writes."""

import gzip
import re
from importlib.metadata import version
from xml.etree import ElementTree

import numpy as np
import pytest

from qscm_circuits.errors import DataWarning, InputError
from qscm_circuits.trajectories.pipeline import prepare
from qscm_circuits.trajectories.readers.sumo_types import SIZES_RELEASE, vehicle_type
from tests.trajectories import scenes
from tests.trajectories.scenes import assert_same_panel
from tests.trajectories.sumo_roundabout import run

pytest.importorskip("sumo")
pytestmark = pytest.mark.filterwarnings("error::qscm_circuits.errors.DataWarning")
CLASSES = """passenger private taxi evehicle hov vip authority army custom1 ignoring delivery emergency truck
trailer bus coach motorcycle moped tram rail_urban subway rail rail_electric rail_fast ship aircraft drone
cable_car bicycle scooter wheelchair container public_transport transport lightrail cityrail"""
DEMAND = """<routes>
<vType id="car" length="4"/><vType id="police" vClass="authority" {size}/><vType id="walker"/>
<person id="a.0" depart="0" type="walker"><walk edges="e" arrivalPos="30"/></person>
<container id="box" depart="0"><tranship edges="e" arrivalPos="5"/></container>
<flow id="a" type="car" from="e" to="e" begin="2" end="30" period="6" departSpeed="max"/>
<flow id="b" type="police" from="e" to="e" begin="2" end="30" period="6" departSpeed="max" departLane="1"/>
</routes>"""


def simulate(folder, demand, output, options="", edge='numLanes="2"'):
    folder.mkdir(exist_ok=True)
    (folder / "n.nod.xml").write_text('<nodes><node id="a" x="0" y="0"/><node id="b" x="250" y="0"/></nodes>')
    (folder / "n.edg.xml").write_text(f'<edges><edge id="e" from="a" to="b" {edge}/></edges>')
    (folder / "n.rou.xml").write_text(demand)
    run("netconvert", folder, "-n n.nod.xml -e n.edg.xml -o n.net.xml")
    run("sumo", folder, f"-n n.net.xml -r n.rou.xml --precision 6 --fcd-output {output} {options}")
    return folder / output


STEPS = "--step-length 0.5 --end 70"


@pytest.fixture(scope="module")
def sized(tmp_path_factory):
    demand = DEMAND.format(size='length="5" width="1.8"')
    return prepare(simulate(tmp_path_factory.mktemp("sized"), demand, "fcd.xml", STEPS))


@pytest.mark.parametrize(
    ("output", "options"),
    [
        ("fcd.xml", ""),
        ("fcd.csv", ""),
        ("fcd.csv.gz", "--human-readable-time"),
        ("fcd.csv", "--output.column-header plain --output.column-separator ,"),
        ("fcd.csv", "--output.column-header full"),
        ("fcd.parquet", ""),
    ],
)
def test_every_output_reads_alike_with_people_and_default_sizes(output, options, sized, tmp_path):
    prepared = prepare(simulate(tmp_path, DEMAND.format(size=""), output, f"{STEPS} {options}"))
    assert_same_panel(prepared, sized, tolerance=1e-3)
    assert prepared.panel.simulated
    assert prepared.panel["mdist"].notna().mean() > 0.5
    assert prepared.panel.drivers == [f"a.{number}" for number in range(5)]


def test_the_default_sizes_are_sumos_own(tmp_path):
    if not version("eclipse-sumo").startswith(f"{SIZES_RELEASE}."):
        pytest.skip(f"the sizes are those of SUMO {SIZES_RELEASE}: raise SIZES_RELEASE to check another's")
    classes = CLASSES.split()
    demand = "".join(
        f'<vType id="{name}" vClass="{name}"/><vehicle id="{name}" type="{name}" depart="{200 * n}" '
        'departPosLat="right"><route edges="e"/></vehicle>'
        for n, name in enumerate(classes)
    )
    edge = 'width="100" spreadType="center" allow="all"'
    path = simulate(tmp_path, f"<routes>{demand}</routes>", "fcd.xml", "--lateral-resolution 1", edge)
    # A vehicle sets off with its rear 0.1 m along the road, and its right side on the edge.
    first = {row.get("id"): row for row in reversed(list(ElementTree.parse(path).iter("vehicle")))}
    for name in classes:
        size = float(first[name].get("x")) - 0.1, 2 * (50 + float(first[name].get("y")))
        assert vehicle_type({"vClass": name})[1:] == pytest.approx(size), name


@pytest.fixture(scope="module")
def mapped(tmp_path_factory):
    """A folder with a bent road of two lanes, whose nodes are in degrees."""
    folder = tmp_path_factory.mktemp("mapped")
    nodes = '<nodes><node id="a" x="6.1" y="50.8"/><node id="b" x="6.103" y="50.801"/></nodes>'
    turn = np.linspace(0, np.pi / 2, 30)
    bend = " ".join(f"{6.1015 + 0.0015 * np.sin(a):.7f},{50.801 - 0.001 * np.cos(a):.7f}" for a in turn)
    (folder / "n.nod.xml").write_text(nodes)
    (folder / "n.edg.xml").write_text(
        f'<edges><edge id="e" from="a" to="b" numLanes="2" shape="{bend}"/></edges>'
    )
    (folder / "n.rou.xml").write_text(DEMAND.format(size=""))
    return folder


@pytest.mark.parametrize(
    ("projection", "output"), [("--proj.utm", "geo.xml"), ("--proj.utm --proj.rotate 170", "geo.csv")]
)
def test_output_in_degrees_reads_as_that_in_metres(mapped, projection, output):
    run("netconvert", mapped, f"-n n.nod.xml -e n.edg.xml -o n.net.xml {projection}")
    simulation = f"-n n.net.xml -r n.rou.xml {STEPS} --precision 6 --precision.geo 9 --fcd-output"
    run("sumo", mapped, f"{simulation} fcd.xml")
    run("sumo", mapped, f"{simulation} {output} --fcd-output.geo")
    metres, degrees = prepare(mapped / "fcd.xml"), prepare(mapped / output, units="degrees")
    # Far from its meridian, where the rotation puts it, the map is 0.3% out of scale.
    for name in ("dev", "d2", "mdist", "front"):
        np.testing.assert_allclose(degrees.panel[name], metres.panel[name], atol=0.03, rtol=0.004)
    with pytest.raises(InputError, match=r"longitude and latitude.*--units degrees"):
        prepare(mapped / output)


def with_types(folder, rename):
    """The worked scene as SUMO's output, in which the type of vehicle 7 is ``rename("type7", "7")``."""
    path = scenes.write_sumo(scenes.worked_scene(), folder)
    text = gzip.decompress(path.read_bytes()).decode()
    text = re.sub(r'type="(type(\d+))"', lambda match: f'type="{rename(*match.groups())}"', text)
    path.write_bytes(gzip.compress(text.encode()))
    return path


@pytest.mark.parametrize("root", ["additional", "additionals", "add", "fleet"])
def test_types_are_found_under_any_root(root, reference, tmp_path):
    path, types = with_types(tmp_path, "{}".format), tmp_path / "scene.rou.xml"
    (tmp_path / "state.xml").write_text('<snapshot><vType id="type1" length="4.01"/></snapshot>')
    types.write_text(types.read_text().replace("routes>", f"{root}>"))
    assert_same_panel(prepare(path), reference)


@pytest.mark.parametrize("name", ["{}@{}", "{}@1@{}"])
def test_a_vehicles_own_copy_of_a_type_is_that_type(name, reference, tmp_path):
    assert_same_panel(prepare(with_types(tmp_path, name.format)), reference)


@pytest.mark.parametrize(
    ("name", "unknown"), [("{}@night", "'type1@night'"), ("lost@{1}", "types 'lost', so")]
)
def test_a_type_that_is_no_copy_of_a_known_one_is_named(name, unknown, tmp_path):
    with pytest.warns(DataWarning, match=unknown):
        prepare(with_types(tmp_path, name.format))
