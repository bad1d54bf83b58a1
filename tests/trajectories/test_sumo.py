"""The reader against what SUMO itself writes."""

from xml.etree import ElementTree

import pytest

from qscm_circuits.trajectories.pipeline import prepare
from qscm_circuits.trajectories.readers.sumo_types import vehicle_type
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
