"""Signalised roads that SUMO simulates, with the true light ahead of every car."""

from dataclasses import dataclass
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from tests.trajectories.sumo_roundabout import run

STATES = {"r": "red", "u": "red-amber", "y": "amber", "g": "green", "G": "green"}


@dataclass(frozen=True)
class Road:
    """Arms at these bearings round a junction. ``cars`` enter each arm in an hour."""

    bearings: tuple = (0, 90, 180, 270)
    lanes: int = 1
    cars: int = 300
    seconds: int = 900
    options: str = ""
    free_right: bool = False
    second_junction: bool = False


ROADS = {
    "crossroads": Road(),
    "three lanes, protected lefts": Road(lanes=3, cars=700, options="--tls.minor-left.max-speed 0"),
    "two lanes, permissive lefts": Road(lanes=2, cars=600),
    "skewed T, actuated": Road((0, 165, 250), 2, 450, options="--tls.default-type actuated"),
    "five arms, one at a time": Road((0, 70, 140, 215, 290), cars=180, options="--tls.layout incoming"),
    "free right turns": Road(lanes=3, cars=600, free_right=True),
    "pedestrians' heads": Road(options="--sidewalks.guess --crossings.guess --tls.allred.time 2"),
    "two junctions": Road(cars=250, options="--tls.quarter-offset a0", second_junction=True),
    "sparse": Road(cars=80),
}


def _build(road, folder):
    """Write the network, and return the names of its outer ends."""
    places = {f"a{n}": 120 * np.exp(1j * np.radians(angle)) for n, angle in enumerate(road.bearings)}
    roads = [(name, "J") for name in places]
    if road.second_junction:
        places |= {"b1": 120 + 120j, "b2": 240, "b3": 120 - 120j}
        roads += [(name, "a0") for name in ("b1", "b2", "b3")]
    junctions = {junction for _, junction in roads}
    nodes = [
        f'<node id="{name}" x="{at.real}" y="{at.imag}"'
        + ' type="traffic_light"' * (name in junctions)
        + "/>"
        for name, at in (places | {"J": 0j}).items()
    ]
    edges = [
        f'<edge id="{a}-{b}" from="{a}" to="{b}" numLanes="{road.lanes}" speed="13.89"/>'
        for pair in roads
        for a, b in (pair, pair[::-1])
    ]
    links = [
        f'<connection from="a{n}-J" to="J-a{(n + turn) % 4}" fromLane="{turn - 1}" toLane="{turn - 1}" '
        f'uncontrolled="{str(turn == 1).lower()}"/>'
        for n in range(4 * road.free_right)
        for turn in (1, 2, 3)
    ]
    for name, parts in {"nodes": nodes, "edges": edges, "connections": links}.items():
        (folder / f"{name}.xml").write_text(f"<{name}>{''.join(parts)}</{name}>")
    files = "-n nodes.xml -e edges.xml -x connections.xml -o net.xml"
    run("netconvert", folder, f"{files} --no-turnarounds --offset.disable-normalization {road.options}")
    return {name: junction for name, junction in roads if name not in junctions}, junctions


def simulate(road, folder, seed=0):
    """Write fcd.csv, signals.csv (changes only, a head for each link) and lines.csv."""
    folder.mkdir(parents=True, exist_ok=True)
    ends, junctions = _build(road, folder)
    rng, flows = np.random.default_rng(seed), []
    for start in ends:
        others = [end for end in ends if end != start]
        for end, share in zip(others, rng.dirichlet([4] * len(others)), strict=True):
            flows.append(
                f'<flow id="{start}{end}" type="car" from="{start}-{ends[start]}" to="{ends[end]}-{end}" '
                f'end="{road.seconds}" probability="{road.cars * share / 3600}" departLane="best" '
                'departSpeed="max"/>'
            )
    (folder / "cars.rou.xml").write_text(f'<routes><vType id="car" length="4.5"/>{"".join(flows)}</routes>')
    events = [
        f'<timedEvent type="SaveTLSSwitchStates" source="{j}" dest="tls.xml"/>' for j in sorted(junctions)
    ]
    (folder / "tls.add.xml").write_text(f"<additional>{''.join(events)}</additional>")
    steps = f"--step-length 0.5 --end {road.seconds} --seed {seed} --time-to-teleport -1"
    run("sumo", folder, f"-n net.xml -r cars.rou.xml -a tls.add.xml {steps} --fcd-output fcd.csv")

    rows = [
        (f"{switch.get('id')}.{link}", float(switch.get("time")), STATES[letter])
        for switch in ElementTree.parse(folder / "tls.xml").getroot()
        for link, letter in enumerate(switch.get("state"))
    ]
    signals = pd.DataFrame(rows, columns=["head", "time", "state"])
    signals[signals.state != signals.groupby("head").state.shift()].to_csv(
        folder / "signals.csv", index=False
    )
    _links(folder)[["head", "x1", "y1", "x2", "y2"]].to_csv(folder / "lines.csv", index=False)
    return folder


def _links(folder):
    """Each signalled way from a lane to an edge, with its head and the line across the lane's end."""
    net, rows = ElementTree.parse(folder / "net.xml").getroot(), []
    lanes = {lane.get("id"): lane for lane in net.iter("lane")}
    for link in net.iter("connection"):
        if link.get("tl") and not link.get("from").startswith(":"):
            lane = lanes[f"{link.get('from')}_{link.get('fromLane')}"]
            before, end = (complex(*map(float, xy.split(","))) for xy in lane.get("shape").split()[-2:])
            a, b = end + np.array([1.6j, -1.6j]) * (end - before) / abs(end - before)
            head = f"{link.get('tl')}.{link.get('linkIndex')}"
            rows.append(
                (lane.get("id"), link.get("to"), head, a.real, a.imag, b.real, b.imag, lane.get("length"))
            )
    return pd.DataFrame(rows, columns=["lane", "to", "head", "x1", "y1", "x2", "y2", "length"])


def against_sumo(prepared, folder):
    """The panel's rows with SUMO's ``true_head``, ``true_red`` and ``true_distance``; and the wrong lines.

    A line is wrong if no head that it names switches with that of the link that its route's cars take.
    """
    fcd = pd.read_csv(folder / "fcd.csv", sep=";").rename(columns=lambda name: name.split("_", 1)[1])
    fcd = fcd[fcd.lane.notna() & ~fcd.lane.str.startswith(":", na=False)]
    fcd = fcd.assign(edge=fcd.lane.str.rpartition("_")[0])
    exits = fcd.groupby(["id", "edge"], sort=False).agg(lane=("lane", "last"), until=("time", "last"))
    exits = exits.reset_index().assign(to=lambda table: table.groupby("id").edge.shift(-1))
    links = _links(folder).assign(edge=lambda table: table.lane.str.rpartition("_")[0])
    passed = exits.merge(links.drop_duplicates(["edge", "to"]).drop(columns="lane"), on=["edge", "to"])
    signals = pd.read_csv(folder / "signals.csv").astype({"time": float})
    signals["true_red"] = signals.state != "green"

    rows = prepared.panel.to_frame().assign(route=prepared.places.route, time=lambda table: table.t * 1.0)
    rows["id"] = rows.driver.str.partition("#")[0]
    # A car still on its way when the simulation ends has not shown which link it takes.
    rows = rows[
        rows.id.isin(
            exits.id[exits.edge.str.contains("-[ab]") & exits.to.isna() & ~exits.lane.isin(links.lane)]
        )
    ]
    rows = rows.astype({"id": str}).sort_values("time")
    ahead = passed.astype({"id": str}).sort_values("until")
    rows = pd.merge_asof(rows, ahead, left_on="time", right_on="until", by="id", direction="forward")
    rows = pd.merge_asof(rows.fillna({"head": ""}), signals.sort_values("time"), on="time", by="head")
    rows = rows.merge(fcd[["id", "time", "edge", "pos"]], how="left", on=["id", "time", "edge"])
    rows["true_distance"] = rows.length.astype(float) - rows.pos
    rows["true_red"] = rows.true_red.eq(True)

    switches = signals[signals.true_red != signals.groupby("head").true_red.shift()]
    timing = switches.groupby("head").apply(lambda own: (*own.time, own.true_red.iloc[0]))
    wrong, unlikely = [], []
    for line in prepared.panel.provenance["signals"]["lines"]:
        x, y = np.mean(line["ends"], axis=0)
        near = passed[np.hypot((passed.x1 + passed.x2) / 2 - x, (passed.y1 + passed.y2) / 2 - y) < 8]
        heads = near["head"][near.id.isin(rows.id[rows.route == line["route"]])]
        # A route whose cars were all still queuing at the end may have any head at that place.
        true = set(timing[heads.mode() if len(heads) else near["head"]])
        right = [timing[head] in true for head in line["heads"]]
        wrong += [line] * (not any(right))
        unlikely += [line] * (any(right) and not right[0])
    return rows.rename(columns={"head": "true_head"}), wrong, unlikely
