"""A four-arm roundabout with bypass lanes, simulated by SUMO and saved as rounD saves Neuweiler.

    python -m tests.trajectories.sumo_roundabout FOLDER [--recordings N] [--seconds S]

writes ``FOLDER/round`` in rounD's format and SUMO's own files in ``FOLDER/sumo``. All of it is simulated.
"""

import argparse
import gzip
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from tests.trajectories import scenes

CENTRE, RADIUS, VIEW, RATE = 81 - 49j, 20.0, 68.0, 25
WARM_UP = 20
TYPES = {
    "car": ("passenger", 4.4, 1.8, 0.88),
    "van": ("delivery", 5.6, 2.1, 0.08),
    "truck": ("truck", 9, 2.5, 0.04),
}
VEHICLES_PER_HOUR = {"bypass": 90, "right": 50, "straight": 160, "left": 100, "back": 15}


def _point(arm, along, aside=0.0):
    return CENTRE + 1j**arm * np.exp(0.3j) * (along + 1j * aside)


def _on_ring(arm, degrees):
    return _point(arm, RADIUS * np.cos(np.radians(degrees)), RADIUS * np.sin(np.radians(degrees)))


def _network():
    nodes, edges = {}, []

    def edge(name, start, end, speed, via=(), priority=1):
        shape = " ".join(f"{p.real:.3f},{p.imag:.3f}" for p in (nodes[start], *via, nodes[end]))
        edges.append(
            f'<edge id="{name}" from="{start}" to="{end}" speed="{speed}" priority="{priority}" '
            f'spreadType="center" shape="{shape}"/>'
        )

    for arm in range(4):
        nodes |= {f"source{arm}": _point(arm, 110, 2.2), f"split{arm}": _point(arm, 52, 2.2)}
        nodes |= {f"entry{arm}": _on_ring(arm, 22), f"exit{arm}": _on_ring(arm, -22)}
        nodes |= {f"merge{arm}": _point(arm, 52, -2.2), f"sink{arm}": _point(arm, 110, -2.2)}
    for arm in range(4):
        after = (arm + 1) % 4
        edge(f"in{arm}", f"source{arm}", f"split{arm}", 13.9)
        edge(f"enter{arm}", f"split{arm}", f"entry{arm}", 9, [_point(arm, 30, 2.4), _point(arm, 24, 3.8)])
        edge(
            f"leave{arm}", f"exit{arm}", f"merge{arm}", 11, [_point(arm, 24, -3.8), _point(arm, 30, -2.4)], 2
        )
        edge(f"out{arm}", f"merge{arm}", f"sink{arm}", 13.9, priority=2)
        edge(f"past{arm}", f"exit{arm}", f"entry{arm}", 8, [_on_ring(arm, a) for a in range(-18, 20, 4)], 3)
        edge(f"ring{arm}", f"entry{arm}", f"exit{after}", 8, [_on_ring(arm, a) for a in range(26, 66, 4)], 3)
        share = np.linspace(0, 1, 12)[1:-1]
        start, corner, end = nodes[f"split{arm}"], _point(arm, 13, 13), nodes[f"merge{after}"]
        bend = (1 - share) ** 2 * start + 2 * share * (1 - share) * corner + share**2 * end
        edge(f"bypass{arm}", f"split{arm}", f"merge{after}", 10, bend)
    ring = " ".join(f"past{arm} ring{arm}" for arm in range(4))
    points = "".join(f'<node id="{name}" x="{p.real:.3f}" y="{p.imag:.3f}"/>' for name, p in nodes.items())
    return f"<nodes>{points}</nodes>", f'<edges>{"".join(edges)}<roundabout edges="{ring}"/></edges>'


def _edges(arm, exits):
    end = (arm + max(exits, 1)) % 4
    ring = [f"{part}{(arm + step) % 4}" for step in range(1, exits) for part in ("past", "ring")]
    middle = [f"enter{arm}", f"ring{arm}", *ring, f"leave{end}"] if exits else [f"bypass{arm}"]
    return [f"in{arm}", *middle, f"out{end}"]


ROUTES = {f"{turn}{arm}": _edges(arm, n) for arm in range(4) for n, turn in enumerate(VEHICLES_PER_HOUR)}


def _demand():
    types = "".join(
        f'<vType id="{name}" vClass="{kind}" length="{length}" width="{width}" probability="{share}" '
        'lcSigma="0.3"/>'
        for name, (kind, length, width, share) in TYPES.items()
    )
    flows = [
        f'<flow id="{name}" type="mix" begin="0" period="exp({VEHICLES_PER_HOUR[name[:-1]] / 3600})" '
        f'departSpeed="max" departPosLat="random"><route edges="{" ".join(edges)}"/></flow>'
        for name, edges in ROUTES.items()
    ]
    return f'<routes><vTypeDistribution id="mix">{types}</vTypeDistribution>{"".join(flows)}</routes>'


def run(program, folder, options):
    import sumo

    command = [str(Path(sumo.SUMO_HOME, "bin", program)), "--xml-validation", "never", *options.split()]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)


def simulate(folder, seconds, seed=0):
    """Run SUMO in the folder, and return the path of its floating car data."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in zip(
        ("ring.nod.xml", "ring.edg.xml", "ring.rou.xml"), (*_network(), _demand()), strict=True
    ):
        (folder / name).write_text(text)
    network = "-n ring.nod.xml -e ring.edg.xml -o ring.net.xml"
    run("netconvert", folder, f"{network} --offset.disable-normalization --no-turnarounds")
    steps = (
        f"-n ring.net.xml -r ring.rou.xml --step-length {1 / RATE} --end {WARM_UP + seconds} --seed {seed}"
    )
    output = f"--fcd-output fcd.xml.gz --device.fcd.begin {WARM_UP} --precision 4 --no-step-log"
    run("sumo", folder, f"{steps} --lateral-resolution 0.8 {output}")
    return folder / "fcd.xml.gz"


def as_seen_from_a_drone(fcd):
    """The vehicles within view, with their centres. ``turn`` is SUMO's route, and ``edge`` its road."""
    records = []
    with gzip.open(fcd) as stream:
        for _, step in ElementTree.iterparse(stream):
            if step.tag == "timestep":
                time = float(step.get("time")) - WARM_UP
                records += [
                    (
                        v.get("id"),
                        v.get("type"),
                        v.get("lane").rpartition("_")[0],
                        time,
                        *(float(v.get(key)) for key in ("x", "y", "angle", "speed")),
                    )
                    for v in step
                ]
                step.clear()
    raw = pd.DataFrame(records, columns=["name", "kind", "edge", "time", "x", "y", "angle", "speed"])
    raw = raw.assign(id=pd.factorize(raw.name)[0]).sort_values(["id", "time"], ignore_index=True)
    length, width = (raw.kind.map({name: row[i] for name, row in TYPES.items()}) for i in (1, 2))
    direction = np.exp(1j * np.radians(90 - raw.angle.to_numpy()))
    centre = (raw.x + 1j * raw.y - direction * length / 2).to_numpy()
    scene = scenes.rows(raw.id, raw.time, centre, raw.speed.to_numpy() * direction, direction, kind=raw.kind)
    scene = scene.assign(length=length, width=width, turn=raw.name.str.partition(".")[0], edge=raw.edge)
    return scene[np.abs(centre - CENTRE) < VIEW].round(5).reset_index(drop=True)


def write_roundabout(folder, *, recordings=2, seconds=150, seed=0):
    """Write ``round`` and ``sumo`` in the folder, and return each recording's scene by its number."""
    whole = as_seen_from_a_drone(simulate(Path(folder, "sumo"), recordings * seconds, seed))
    parts = {}
    for part, scene in whole.groupby((whole.time // seconds).astype(int)):
        scene = scene.assign(time=scene.time - part * seconds, id=pd.factorize(scene.id)[0])
        scenes.write_round(scene, Path(folder, "round"), RATE, recording=part + 2, simulated=True)
        parts[part + 2] = scene
    return parts


def against_sumo(prepared, parts):
    """By car in the panel: its ``route``, its greatest ``dev``, and whether that route is ``wrong``.

    A route stands for the one of SUMO's that suits most of its cars. It is wrong for a car that was seen on
    any other road, so a car that the recording cuts short may suit several.
    """
    rows = pd.concat([scene.assign(car=f"{n}:" + scene.id.astype(str)) for n, scene in parts.items()])
    seen_on = rows[~rows.edge.str.startswith(":")].groupby("car")["edge"].agg(set)  # not junctions
    places = prepared.places.assign(dev=prepared.panel["dev"].to_numpy())
    cars = places.groupby(places["driver"].str.partition("#")[0]).agg({"route": "first", "dev": "max"})
    suits = pd.DataFrame(
        [[seen_on.get(car, set()) <= set(edges) for edges in ROUTES.values()] for car in cars.index],
        cars.index,
    )
    meant = suits.groupby(cars["route"]).sum().idxmax(axis=1)
    return cars.assign(wrong=[not suits.loc[car, meant[route]] for car, route in cars["route"].items()])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--recordings", type=int, default=3)
    parser.add_argument("--seconds", type=int, default=600, help="of each recording")
    arguments = parser.parse_args()
    write_roundabout(arguments.folder, recordings=arguments.recordings, seconds=arguments.seconds)
