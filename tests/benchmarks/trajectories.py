"""Preparing trajectories, against ``pandas.read_csv`` of the same files.

    python -m tests.benchmarks.trajectories [--folder FOLDER]
    python -m tests.benchmarks.trajectories --routes

The recordings are simulated: one SUMO run of the test roundabout, with fresh noise in each copy, saved with
rounD's 17 columns. 22 of them make rounD's scale. DLR-UT is measured too when it is in the cache.
With --routes, it checks the routes against SUMO's own instead, on 12 seeds of that roundabout.
Exits 1 if a target is missed.
"""

import argparse
import multiprocessing
import os
import resource
import sys
import tempfile
import time
import zipfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from qscm_circuits.progress import silenced, track
from qscm_circuits.trajectories import dlr_ut
from qscm_circuits.trajectories.pipeline import prepare
from tests.trajectories import scenes, sumo_roundabout

RECORDINGS, ROWS = 22, 5_000_000
SIZES = (2, 6, 11, 22)
MAX_RATIO, MAX_BYTES, MAX_GROWTH = 4, 2e9, 1.25
REPEATS = 3
SEEDS, MAX_DEV = 12, 5.0
ROUTES_LINE = "{:>4}{:>8}{:6}{:9}{:13}{:14.2f}"


def write_recordings(folder):
    """A folder for each size, whose files are links to those of the largest."""
    scene = sumo_roundabout.as_seen_from_a_drone(sumo_roundabout.simulate(folder / "sumo", seconds=1000))
    scene = scene[scene.time <= np.sort(scene.time)[ROWS // RECORDINGS]]
    rng = np.random.default_rng(0)
    whole = folder / str(RECORDINGS)
    for recording in track(range(2, RECORDINGS + 2), "Writing recordings"):
        scenes.write_round(scene[:1], whole, sumo_roundabout.RATE, recording=recording, simulated=True)
        tracks = scenes.round_tracks(scene, sumo_roundabout.RATE, recording)
        noise = rng.normal(0, 0.2, (scene.id.max() + 1, 2))[scene.id] + rng.normal(0, 0.005, (len(scene), 2))
        tracks[["xCenter", "yCenter"]] += noise
        unused = [
            "xAcceleration",
            "yAcceleration",
            "lonVelocity",
            "latVelocity",
            "lonAcceleration",
            "latAcceleration",
        ]
        tracks[unused] = rng.normal(0, 1, (len(tracks), len(unused)))
        with (whole / f"{recording:02d}_tracks.csv").open("wb") as file:
            file.write(f"{','.join(tracks.columns)}\n".encode())
            table = pa.Table.from_pandas(tracks.round(5), preserve_index=False)
            pyarrow.csv.write_csv(table, file, pyarrow.csv.WriteOptions(include_header=False))
        meta = scenes.round_tracks_meta(tracks, scene["class"])
        meta.to_csv(whole / f"{recording:02d}_tracksMeta.csv", index=False)
    for size in SIZES[:-1]:
        (folder / str(size)).mkdir()
        for path in sorted(whole.iterdir())[: 3 * size]:
            (folder / str(size) / path.name).hardlink_to(path)


def timed(work):
    wall, cpu = time.perf_counter(), time.process_time()
    work()
    return time.perf_counter() - wall, time.process_time() - cpu


def measure(folder, preset):
    """Rows, peak memory, and the best wall and CPU seconds of preparing and of reading, taken in turn."""

    def read():
        for path in folder.rglob("*.csv"):
            pd.read_csv(path)

    with silenced():
        rows = prepare(folder, preset=preset).panel.provenance["counts"]["frames"]["total"]
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        times = [(timed(lambda: prepare(folder, preset=preset)), timed(read)) for _ in range(REPEATS)]
    return rows, peak, *np.min(times, axis=0)


def apart(function, *arguments):
    """Run in a new process, so that its peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def run(folder):
    if not (folder / str(SIZES[-2])).is_dir():
        apart(write_recordings, folder)
    cases = {f"{size} simulated recordings": (folder / str(size), None) for size in SIZES}
    cases[f"{RECORDINGS} simulated, paper's preset"] = (folder / str(RECORDINGS), "paper")
    if (cached := dlr_ut.cached()) is not None:
        with zipfile.ZipFile(cached) as archive:
            archive.extractall(
                folder / "dlr", [name for name in archive.namelist() if "/trajectories/" in name]
            )
        cases["DLR-UT"] = (folder / "dlr", None)

    # Both parsers use threads. Arrow's obey OMP_NUM_THREADS.
    print(f"pandas {pd.__version__}; {os.cpu_count()} cores, of which Arrow uses {pa.cpu_count()}")
    print(
        f"{'':30}{'rows':>11}{'prepare s':>11}{'read_csv s':>11}{'ratio':>7}{'CPU ratio':>11}{'peak MB':>9}"
    )
    misses, per_row = [], []
    for name, case in cases.items():
        rows, peak, ours, theirs = apart(measure, *case)
        wall, cpu = ours / theirs
        print(f"{name:30}{rows:11,}{ours[0]:11.2f}{theirs[0]:11.2f}{wall:7.2f}{cpu:11.2f}{peak / 1e6:9.0f}")
        per_row.append(ours[0] / rows)
        misses += [f"{name}: over {MAX_RATIO} times read_csv"] if wall > MAX_RATIO else []
        misses += [f"{name}: over {MAX_BYTES / 1e9:g} GB"] if peak > MAX_BYTES else []
    growth = per_row[len(SIZES) - 1] / per_row[1]
    print(f"Time per row at {SIZES[-1]} recordings is {growth:.2f} times that at {SIZES[1]}; 1 is linear.")
    misses += ["time grows faster than the recordings"] if growth > MAX_GROWTH else []
    print("\n".join(f"Missed: {miss}" for miss in misses) or "Every target is met.")
    return bool(misses)


def check_routes(folder):
    print("Simulated cars. Only those dropped for want of a route count as dropped.")
    print(f"{'seed':>4}{'preset':>8}{'kept':>6}{'dropped':>9}{'wrong route':>13}{'greatest dev':>14}")
    rows = []
    for seed in range(SEEDS):
        parts = sumo_roundabout.write_roundabout(folder / f"seed{seed}", seed=seed)
        for preset in (None, "paper"):
            with silenced():
                prepared = prepare(folder / f"seed{seed}" / "round", preset=preset)
            cars = sumo_roundabout.against_sumo(prepared, parts)
            reasons = prepared.panel.provenance["counts"]["cars"]["dropped"]
            dropped = sum(n for reason, n in reasons.items() if reason.startswith(("shares", "strays")))
            rows.append((preset or "none", len(cars), dropped, cars["wrong"].sum(), cars["dev"].max()))
            print(ROUTES_LINE.format(seed, *rows[-1]))
    table = pd.DataFrame(rows, columns=["preset", "kept", "dropped", "wrong", "dev"])
    totals = table.groupby("preset").agg({"kept": "sum", "dropped": "sum", "wrong": "sum", "dev": "max"})
    for row in totals.itertuples():
        print(ROUTES_LINE.format("all", *row))
    missed = bool(table["wrong"].any() or table["dev"].max() > MAX_DEV)
    print(
        f"Missed: a car is on a wrong route, or over {MAX_DEV:g} m from its path."
        if missed
        else "Every target is met."
    )
    return missed


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--folder", type=Path, help="keep the recordings (0.7 GB) here, and reuse them")
    parser.add_argument("--routes", action="store_true", help="check the routes, and time nothing")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit((check_routes if arguments.routes else run)(arguments.folder or Path(scratch)))
