"""Small made-up scenes, and writers that save one in every format."""

import gzip

import numpy as np
import pandas as pd

FOOT = 0.3048
SLANT = (840 + 41j) / 841


def vehicle(name, at, place, velocity, span, *, gain=0.0, size=(4, 2), kind="car", rate=10):
    """A vehicle that passes ``place`` at time ``at`` and gains speed evenly along a straight line."""
    time = np.arange(np.ceil(span[0] * rate - 1e-9), np.floor(span[1] * rate + 1e-9) + 1) / rate
    direction, since = (velocity / abs(velocity) if velocity else 1), time - at
    position = place + velocity * since + direction * gain * since**2 / 2
    return rows(name, time, position, velocity + direction * gain * since, direction, size, kind)


def rows(name, time, position, velocity, direction, size=(4, 2), kind="car"):
    return pd.DataFrame(
        {"id": name, "time": time, "x": np.real(position), "y": np.imag(position)}
        | {"vx": np.real(velocity), "vy": np.imag(velocity), "heading": np.angle(direction)}
        | {"length": float(size[0]), "width": float(size[1]), "class": kind}
    )


def worked_scene(rate=10):
    """Car 1 drives east and meets other vehicles at t = 1, 2, 3 and 4. ``WORKED`` holds its rows."""
    ego = vehicle(1, 1, 0, 10, (0.4, 5.2), gain=0.5, rate=rate)  # at x = 0, 10.25, 21 and 32.25

    def met(name, at, place, velocity, size, kind="truck"):
        return vehicle(name, at, place, velocity, (at - 0.6, at + 0.6), size=size, kind=kind, rate=rate)

    others = [
        met(2, 1, 14.5, 2, (8, 2)),
        met(3, 2, 10.25 - 12 + 5j, 17, (6, 2)),
        met(4, 2, 10.25 - 3 - 8j, -5j, (6, 2)),
        met(5, 3, 21 + 14 - 10.5j, 10.5j, (8, 3)),
        met(6, 4, 32.25 + 27, 3, (8, 2)),
        met(7, 4, 32.25 + 3j, 4, (2, 1), "bicycle"),
    ]
    # Later cars take the same route, on a slant that crosses car 1's line at x = 21.
    for number, (side, gain) in enumerate([(0, 0), (0, -0.5), (0, 0), (0.3, 0), (-0.3, 0)], start=1):
        at, place = 10 * number, 21 + side * 1j * SLANT
        span = (at - 2.6, at + 2.6)
        others.append(vehicle(10 + number, at, place, 12 * SLANT, span, gain=gain, rate=rate))
    return pd.concat([ego, *others], ignore_index=True)


def _off_path(x, speed):
    """The path's distance from x, and from the three cells ahead of it."""
    return [abs(x + step - 21) * 41 / 841 for step in (0, speed - 1, speed, speed + 1)]


WORKED = pd.DataFrame(
    [
        # A truck dead ahead, 14.5 - 2 - 4 m away and 8 m/s slower. It moves 2 m; the cells move 9, 10 and 11.
        [1, 3, 8.5, 8.5 / 8, 1, 0, 1, 1, 0, *_off_path(0, 10)],
        # One is 8 - 1 - 3 m to the right and leaving. One is behind on a 5-12-13 bearing, 6.5 m/s faster.
        [2, 3, 4, np.hypot(7, 3) / (6.5 * 12 / 13), 0, 12 / 13, 1, 1, 1, *_off_path(10.25, 10.5)],
        # One crosses on a 3-4-5 bearing, and will block the road from 12.5 m on. The cells reach 12, 13, 14.
        [3, 3, np.hypot(10.5, 5.5), np.hypot(10.5, 5.5) / 15.1, 0.8, 0, 1, 0, 0, *_off_path(21, 11)],
        # The only truck is 21 m away, and a bicycle does not count.
        [4, 3, np.nan, np.nan, 0, 0, 1, 1, 1, *_off_path(32.25, 11.5)],
    ],
    columns=["t", "action", "mdist", "cttc", "front", "rear", "o1", "o2", "o3", "dev", "d1", "d2", "d3"],
)


def moved(scene, angle, shift):
    """The scene, turned about the origin and then shifted."""
    turn = np.exp(1j * angle)
    position = (scene.x + 1j * scene.y).to_numpy() * turn + shift
    velocity = (scene.vx + 1j * scene.vy).to_numpy() * turn
    return scene.assign(
        x=position.real, y=position.imag, vx=velocity.real, vy=velocity.imag, heading=scene.heading + angle
    )


def _front(scene):
    return (scene.x + 1j * scene.y + np.exp(1j * scene.heading) * scene.length / 2).to_numpy()


def write_round(scene, folder, rate=10, *, recording=2, location=0, simulated=False):
    folder.mkdir(parents=True, exist_ok=True)
    prefix = f"{recording:02d}_"
    meta = {"recordingId": [recording], "locationId": location, "frameRate": rate}
    pd.DataFrame(meta | ({"simulated": "yes"} if simulated else {})).to_csv(
        folder / f"{prefix}recordingMeta.csv", index=False
    )
    tracks = round_tracks(scene, rate, recording)
    tracks.to_csv(folder / f"{prefix}tracks.csv", index=False)
    round_tracks_meta(tracks, scene["class"]).to_csv(folder / f"{prefix}tracksMeta.csv", index=False)
    return folder


def round_tracks(scene, rate, recording):
    return pd.DataFrame(
        {"recordingId": recording, "trackId": scene.id, "frame": (scene.time * rate).round().astype(int)}
        | {"trackLifetime": scene.groupby("id").cumcount(), "xCenter": scene.x, "yCenter": scene.y}
        | {"heading": np.degrees(scene.heading) % 360, "width": scene.width, "length": scene.length}
        | {"xVelocity": scene.vx, "yVelocity": scene.vy}
    )


def round_tracks_meta(tracks, classes):
    groups = tracks.assign(kind=classes).groupby(["recordingId", "trackId"], as_index=False)
    return groups.agg(
        initialFrame=("frame", "min"),
        finalFrame=("frame", "max"),
        numFrames=("frame", "size"),
        width=("width", "first"),
        length=("length", "first"),
        **{"class": ("kind", "first")},
    )


def interaction_table(scene):
    return pd.DataFrame(
        {"track_id": scene.id, "frame_id": (scene.time * 10).round(), "timestamp_ms": scene.time * 1000}
        | {"agent_type": scene["class"], "x": scene.x, "y": scene.y, "vx": scene.vx, "vy": scene.vy}
        | {"psi_rad": scene.heading, "length": scene.length, "width": scene.width}
    )


def write_interaction(scene, folder, rate=10):
    interaction_table(scene).to_csv(folder / "vehicle_tracks_000.csv", index=False)
    return folder / "vehicle_tracks_000.csv"


def write_sind(scene, folder, rate=10):
    table = interaction_table(scene).rename(columns={"psi_rad": "yaw_rad"})
    table[table.columns[::-1]].to_csv(folder / "Veh_smoothed_tracks.csv", index=False)
    return folder


def write_dlr(scene, folder, rate=10):
    stamps = pd.Timestamp("2023-09-24 12:00Z") + pd.to_timedelta((scene.time * 1e9).round(), unit="ns")
    table = pd.DataFrame(
        {"timestamp": stamps, "id": scene.id, "center_easting": scene.x, "center_northing": scene.y}
        | {"velocity_easting": scene.vx, "velocity_northing": scene.vy, "yaw": np.degrees(scene.heading)}
        | {"dimension_length": scene.length, "dimension_width": scene.width}
        | {
            f"classifications_{kind}": np.where(scene["class"] == kind, 0.5, 0.1)
            for kind in ("pedestrian", "bicycle", "motorbike", "car", "van", "truck")
        }
    )
    table.sort_values("timestamp").to_csv(folder / "trajectories.csv", index=False)
    return folder / "trajectories.csv"


def ngsim_table(scene):
    scene = scene[scene["class"] != "bicycle"]
    front, milliseconds = _front(scene) / FOOT, (scene.time * 1000).round().astype(int)
    return pd.DataFrame(
        {"Vehicle_ID": scene.id, "Frame_ID": milliseconds // 100, "Total_Frames": 100}
        | {"Global_Time": 1113433135000 + milliseconds, "Local_X": front.real, "Local_Y": front.imag}
        | {"Global_X": 0.0, "Global_Y": 0.0, "v_length": scene.length / FOOT, "v_Width": scene.width / FOOT}
        | {"v_Class": np.where(scene["class"] == "car", 2, 3), "v_Vel": np.hypot(scene.vx, scene.vy) / FOOT}
        | dict.fromkeys(["v_Acc", "Lane_ID", "Preceding", "Following", "Space_Headway", "Time_Headway"], 0)
    )


def write_ngsim(scene, folder, rate=10):
    ngsim_table(scene).to_csv(folder / "i-80.csv", index=False)
    return folder / "i-80.csv"


def write_ngsim_text(scene, folder, rate=10):
    lines = ["".join(f"  {cell:>6}" for cell in row) for row in ngsim_table(scene).itertuples(index=False)]
    (folder / "trajectories-0400-0415.txt").write_text("\n".join(lines) + "\n")
    return folder / "trajectories-0400-0415.txt"


def write_sumo(scene, folder, rate=10):
    classes = {"car": "passenger", "truck": "truck", "bicycle": "bicycle"}
    types = [
        f'<vType id="type{name}" vClass="{classes[row["class"]]}" length="{row.length}" width="{row.width}"/>'
        for name, row in scene.groupby("id").first().iterrows()
    ]
    (folder / "scene.rou.xml").write_text(f"<routes>{''.join(types)}</routes>")
    front = _front(scene)
    scene = scene.assign(x=front.real, y=front.imag, angle=(90 - np.degrees(scene.heading)) % 360)
    steps = {}
    for row in scene.sort_values("time").itertuples():
        steps.setdefault(row.time, []).append(
            f'<vehicle id="{row.id}" x="{row.x}" y="{row.y}" angle="{row.angle}" type="type{row.id}" '
            f'speed="{np.hypot(row.vx, row.vy)}"/>\n'
        )
    body = "".join(f'<timestep time="{time}">\n{"".join(step)}</timestep>\n' for time, step in steps.items())
    (folder / "fcd.xml.gz").write_bytes(gzip.compress(f"<fcd-export>\n{body}</fcd-export>\n".encode()))
    return folder / "fcd.xml.gz"


def write_positions(scene, folder, rate=10):
    """A plain table with neither velocity nor heading."""
    scene.drop(columns=["vx", "vy", "heading"]).to_csv(folder / "positions.csv", index=False)
    return folder / "positions.csv"


def write_sheets(tables, path):
    with path.open("wb") as stream, pd.ExcelWriter(stream, engine="openpyxl") as book:
        for name, table in tables.items():
            table.to_excel(book, sheet_name=name, index=False)


WRITERS = {
    write_round: "round",
    write_interaction: "interaction",
    write_sind: "interaction",
    write_dlr: "dlr",
    write_ngsim: "ngsim",
    write_ngsim_text: "ngsim",
    write_sumo: "sumo",
    write_positions: "table",
}


def rows_of(prepared, driver):
    frame = prepared.panel.to_frame()
    return frame[frame["driver"].astype(str) == str(driver)].reset_index(drop=True)


def assert_same_panel(a, b, tolerance=1e-6):
    a, b = (prepared.panel.to_frame().drop(columns="simulated", errors="ignore") for prepared in (a, b))
    pd.testing.assert_frame_equal(a, b, rtol=tolerance, atol=tolerance)
