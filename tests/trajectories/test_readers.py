import gzip
import shutil
import zipfile

import numpy as np
import pandas as pd
import pytest

from qscm_circuits.data import limits
from qscm_circuits.errors import DataWarning, InputError
from qscm_circuits.trajectories.options import FeatureOptions
from qscm_circuits.trajectories.pipeline import is_trajectories, prepare
from qscm_circuits.trajectories.readers import files, sumo
from tests.trajectories import scenes
from tests.trajectories.scenes import WRITERS, assert_same_panel, rows_of

pytestmark = pytest.mark.filterwarnings("error::qscm_circuits.errors.DataWarning")


@pytest.mark.parametrize("write", WRITERS)
def test_a_folder_or_a_zip_reads_like_the_file(write, scene, reference, tmp_path):
    folder = tmp_path / "download" / "data"
    folder.mkdir(parents=True)
    write(scene, folder)
    (folder / "README.txt").write_text("Made up.")
    (folder / "background.png").write_bytes(b"\x89PNG\r\n\x1a\n\0\0\xff")
    for name, member in {"notes.odt": "mimetype", "licence.docx": "[Content_Types].xml"}.items():
        with zipfile.ZipFile(folder / name, "w") as document:
            document.writestr(member, "")
    archive = shutil.make_archive(tmp_path / "all", "zip", tmp_path / "download")
    for source in (tmp_path / "download", archive):
        assert is_trajectories(source)
        assert_same_panel(prepare(source), reference)


SAVES = {
    "bom": lambda table, path: table.to_csv(path, index=False, encoding="utf-8-sig", lineterminator="\r\n"),
    "utf16": lambda table, path: table.to_csv(path, index=False, encoding="utf-16", sep="\t"),
    "semicolons": lambda table, path: table.to_csv(path, index=False, sep=";", decimal=","),
    "index": lambda table, path: table.to_csv(path),
    "gzip": lambda table, path: table.to_csv(path, index=False, compression="gzip"),
    "header": lambda table, path: table.rename(columns=lambda name: f" {name.upper()} ").to_csv(
        path, index=False
    ),
    "quoted": lambda table, path: table.to_csv(path, index=False, quoting=1),
    "title": lambda table, path: path.write_text("Site 4, Monday\n\n" + table.to_csv(index=False)),
    "blank rows": lambda table, path: path.write_text(table.to_csv(index=False).replace("\n", "\n\n")),
    "shuffled": lambda table, path: table.sample(frac=1, random_state=0).to_csv(path, index=False),
    "parquet": lambda table, path: table.to_parquet(path),
    "feather": lambda table, path: table.to_feather(path),
    "stata": lambda table, path: table.to_stata(path, write_index=False),
    "excel": lambda table, path: (
        table.to_excel(path.with_suffix(".xlsx")) or path.with_suffix(".xlsx").rename(path)
    ),
}


@pytest.mark.parametrize("form", SAVES)
def test_tables_are_read_as_people_save_them(form, scene, reference, tmp_path):
    SAVES[form](scenes.interaction_table(scene), tmp_path / "export.dat")
    assert is_trajectories(tmp_path / "export.dat")
    assert_same_panel(prepare(tmp_path / "export.dat"), reference)


def test_any_table_is_read_through_a_mapping(scene, reference, tmp_path):
    table = pd.DataFrame(
        {
            "Fahrzeug": scene.id,
            "ms": scene.time * 1000,
            "Ost": scene.x,
            "Nord": scene.y,
            "Typ": scene["class"],
        }
        | {"heading": np.degrees(scene.heading), "v": np.hypot(scene.vx, scene.vy), "time": "noon"}
        | {"length": scene.length, "width": scene.width}
    )
    columns = {"id": "fahrzeug", "time_ms": "ms", "x": "Ost", "y": "Nord", "class": "Typ", "speed": "v"}
    columns |= {"heading_deg": "heading"}
    table.to_csv(tmp_path / "own.csv", index=False)
    for source in (table, tmp_path / "own.csv", tmp_path):
        assert_same_panel(prepare(source, columns=columns), reference)
    with pytest.raises(InputError, match="map its columns to id, time, x and y"):
        prepare(table)
    with pytest.raises(InputError, match=r"no column 'Osst'\. Did you mean 'Ost'"):
        prepare(table, columns=columns | {"x": "Osst"})
    with pytest.raises(InputError, match="Unknown trajectory column 'Ost'"):
        prepare(table, columns={"Ost": "x"})
    with pytest.raises(InputError, match="map their column to 'time_ms'"):
        prepare(scene.assign(time=scene.time * 1000))


def test_times_may_be_dates(scene, reference):
    dates = pd.Timestamp("2024-05-01 10:00") + pd.to_timedelta((scene.time * 1000).round(), unit="ms")
    assert_same_panel(prepare(scene.assign(time=dates)), reference)


def test_what_a_bare_table_lacks_is_assumed_aloud(scene):
    with pytest.warns(DataWarning) as caught:
        prepared = prepare(scene[["id", "time", "x", "y"]], options=FeatureOptions(default_length=5))
    assert [str(warning.message).removeprefix("DataFrame: ") for warning in caught] == [
        "there is no 'class' column, so every track is taken for a car.",
        "vehicles with no length are given 5 m.",
        "vehicles with no width are given 1.8 m.",
    ]
    assert rows_of(prepared, 1)["mdist"][0] == pytest.approx(9.5)
    assert "the velocity is derived from positions" in prepared.summary()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_ngsim_without_a_header_may_have_a_byte_order_mark(encoding, scene, reference, tmp_path):
    path = scenes.write_ngsim_text(scene, tmp_path)
    path.write_text(path.read_text(), encoding=encoding)
    assert_same_panel(prepare(path), reference)


def test_a_clean_file_is_parsed_once(scene, reference, tmp_path, monkeypatch):
    monkeypatch.delattr(files, "read_table")
    for write in (scenes.write_round, scenes.write_interaction, scenes.write_dlr, scenes.write_ngsim):
        (tmp_path / write.__name__).mkdir()
        assert_same_panel(prepare(write(scene, tmp_path / write.__name__)), reference)


def test_an_unknown_class_is_a_neighbour_and_is_named(scene, reference):
    with pytest.warns(DataWarning, match="'tractor' are not known"):
        assert_same_panel(prepare(scene.replace("truck", "tractor")), reference)


def test_ids_keep_their_text(scene):
    names = {1: "007", 11: "7", 12: "1695556712692966123", 13: "1695556712692966124"}
    drivers = prepare(scene.assign(id=[names.get(n, str(n)) for n in scene.id])).panel.drivers
    assert set(drivers) == {*names.values(), "14", "15"}


def test_odd_spaces_and_wide_letters_make_no_second_vehicle_or_class(scene):
    named = scene.assign(id=[f"car {n}" for n in scene.id])
    odd = named.assign(id=named.id.mask(named.index == 9, "car\xa01")).replace("car", "\uff43\uff41\uff52")
    assert_same_panel(prepare(odd), prepare(named))


def assert_twice(prepared, reference):
    """Two copies of the scene, whose vehicles did not meet."""
    assert prepared.panel.n_drivers == 2 * reference.panel.n_drivers
    np.testing.assert_allclose(prepared.panel["cttc"], np.tile(reference.panel["cttc"], 2))


def test_ids_restart_in_each_case(scene, reference, tmp_path):
    table = pd.concat([scenes.interaction_table(scene).assign(case_id=case) for case in (1.0, 2.0)])
    table.to_csv(tmp_path / "DR_USA_Roundabout_FT_train.csv", index=False)
    prepared = prepare(tmp_path)
    assert_twice(prepared, reference)
    assert prepared.sites == ("DR_USA_Roundabout_FT",)


def test_ids_that_restart_unannounced_are_refused(scene, reference):
    table = pd.concat([scene.assign(day=1), scene.assign(day=2, y=scene.y + 0.1)])
    with pytest.raises(InputError, match=r"two places.*'recording'"):
        prepare(table)
    assert_twice(prepare(table, columns={"recording": "day"}), reference)


def test_ngsim_reuses_ids_across_periods_and_locations(scene, reference, tmp_path):
    table = scenes.ngsim_table(scene)
    pd.concat([table, table.assign(Frame_ID=table.Frame_ID + 9000)]).to_csv(tmp_path / "a.csv", index=False)
    pd.concat([table.assign(Location=name) for name in ("i-80", "us-101")]).to_csv(
        tmp_path / "b.csv", index=False
    )
    later = table.assign(Frame_ID=table.Frame_ID + 1000, Global_Time=table.Global_Time + 100_000)
    pd.concat([table, later]).to_csv(tmp_path / "c.csv", index=False)
    assert_twice(prepare(tmp_path / "a.csv"), reference)
    assert_twice(prepare(tmp_path / "b.csv"), reference)
    assert prepare(tmp_path / "b.csv").sites == ("i-80", "us-101")
    assert prepare(tmp_path / "c.csv").panel.drivers[:2] == ["1", "1#2"]


@pytest.mark.parametrize("apart_ms", [11_700, 300])
def test_ngsim_periods_may_start_seconds_apart(apart_ms, scene, reference):
    table = scenes.ngsim_table(scene)
    second = table.assign(Vehicle_ID=table.Vehicle_ID + 100, Frame_ID=table.Frame_ID - apart_ms // 100)
    assert_twice(prepare(pd.concat([table, second])), reference)


def test_ngsim_frames_that_were_renumbered_are_not_periods(scene, reference):
    table = scenes.ngsim_table(scene)
    for frames in (
        table.groupby("Vehicle_ID").cumcount(),
        table.Frame_ID // 4,
        table.Frame_ID // 20 + table.Frame_ID,
    ):
        assert_same_panel(prepare(table.assign(Frame_ID=frames)), reference)


POINTER = "version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 123456789\n"


def test_a_git_lfs_pointer_is_named_wherever_it_lies(scene, reference, tmp_path):
    for folder in ("Tianjin", "Changchun"):
        (tmp_path / folder).mkdir()
    scenes.write_sind(scene, tmp_path / "Tianjin")
    (tmp_path / "Tianjin" / "map.png").write_text(POINTER)
    (pointer := tmp_path / "Changchun" / "Veh_smoothed_tracks.csv").write_text(POINTER)
    with pytest.warns(
        DataWarning, match=r"Changchun/Veh_smoothed_tracks\.csv.*Git LFS pointer.*git lfs pull"
    ):
        prepared = prepare(tmp_path)
    assert_same_panel(prepared, reference)
    assert prepared.panel.provenance["counts"]["files"]["dropped"] == {"cannot be read": 1}
    assert is_trajectories(pointer.parent)
    (scenes.write_round(scene, tmp_path / "round") / "02_tracksMeta.csv").write_text(POINTER)
    for source in (pointer, pointer.parent, tmp_path / "round" / "02_tracks.csv"):
        with pytest.raises(InputError, match="is a Git LFS pointer"):
            prepare(source)


def test_a_code_for_a_missing_number_is_questioned_as_in_a_panel(scene):
    with pytest.warns(DataWarning, match="column 'vy'.*looks like a code") as caught:
        prepare(scene.assign(vy=scene.vy.mask(scene.index == 3, -9999)))
    assert "--missing" not in str(caught[0].message)


def test_round_trusts_the_tracks_on_size(scene, reference, tmp_path):
    scenes.write_round(scene, tmp_path)
    meta = pd.read_csv(tmp_path / "02_tracksMeta.csv").replace("truck", "truck_bus")
    meta.assign(width=meta.length, length=meta.width).to_csv(tmp_path / "02_tracksMeta.csv", index=False)
    assert_same_panel(prepare(tmp_path / "02_tracks.csv"), reference)


def test_round_needs_its_own_metadata(scene, tmp_path):
    scenes.write_round(scene, tmp_path, recording=3)
    scenes.write_round(scene, tmp_path)
    pd.read_csv(tmp_path / "02_tracksMeta.csv")[1:].to_csv(tmp_path / "02_tracksMeta.csv", index=False)
    with pytest.raises(InputError, match="does not list track 1"):
        prepare(tmp_path)
    (tmp_path / "02_recordingMeta.csv").unlink()
    with pytest.raises(InputError, match=r"needs 02_recordingMeta\.csv beside it"):
        prepare(tmp_path)


def test_a_folder_is_never_read_in_part_or_twice(scene, tmp_path):
    first = scenes.write_interaction(scene, tmp_path)
    for name, content, message in [
        ("vehicle_tracks_001.csv", b"", r"vehicle_tracks_001\.csv lacks the columns"),
        ("vehicle_tracks_000.csv.gz", gzip.compress(first.read_bytes()), "are one recording"),
        ("other.csv", scene.to_csv().encode(), "mixes formats"),
    ]:
        (tmp_path / name).write_bytes(content)
        with pytest.raises(InputError, match=message):
            prepare(tmp_path)
        (tmp_path / name).unlink()
    scenes.write_dlr(scene, tmp_path)
    assert prepare(tmp_path, format="DLR").panel.provenance["format"] == "dlr"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"id,time,x,y\n", "no rows"),
        (b"id,time,x,y\n1,0,0,0\n1,0.1,far,0\n", "line 3, column 'x': 'far' is not a number"),
        (b"id,time,x,y\n1,0,0,0\n,0.1,1,0\n", "line 3, column 'id'"),
        (b"id,time,x,y\n1,0,0,0\n1,0.1\n", "line 3: .*cells"),
        (b"id,time,x,y\n1,2024-01-01,0,0\n1,later,0,0\n", "line 3, column 'time': 'later' is not a time"),
        (b"id,time,x,y,vx\n1,0,0,0,1\n", "no column 'vy'"),
        (b"id,time,x,y,class\n1,0,1e300,0,car\n", "coordinate of 1e.300"),
        (b"id,time,x,y,class\n1,0,6.1,50.8,car\n1,1,6.1001,50.8,car\n", "metres, not degrees"),
        (b"id,time,x,y,class\n1,0,0,0,Pkw\n1,1,9,0,Pkw\n", "no rows.*'Pkw' are not known"),
        (b"track_id,timestamp_ms,agent_type,x\n1,0,car,0\n", "looks like INTERACTION but has no column 'y'"),
        (b"$FL2@(#) SPSS DATA FILE\0", "an SPSS data file"),
        (b"a,b\n1,2\n", "no trajectories in a known format"),
        (b"PK\x03\x04 cut short", "damaged"),
        (gzip.compress(b"id,time,x,y\n" + b"1,0,0,0\n" * 20000)[:-30], "damaged"),
        (b"<fcd-export></fcd-export>", "holds no vehicle"),
        (
            b'<fcd-export>\n<timestep time="0">\n<vehicle id="a" x="1"',
            "line 3: the XML is damaged or cut short",
        ),
        (
            b'<fcd-export><timestep time="0">\n<vehicle id="a" x="1"/>',
            "line 2: <vehicle> has no attribute 'y'",
        ),
        (b'<fcd-export><timestep time="soon">', "text where a number belongs"),
        (b'<!DOCTYPE d [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><fcd-export>&b;</fcd-export>', "DOCTYPE"),
        (b"<fcd-export>" + b"<a>" * 200, "nest deeper"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_gets_one_clear_message(content, message, tmp_path):
    (tmp_path / "input").write_bytes(content)
    with pytest.raises(InputError, match=message):
        prepare(tmp_path / "input")


def test_what_is_not_there_is_not_trajectories(tmp_path):
    assert not is_trajectories(tmp_path / "absent.csv")
    assert not is_trajectories(tmp_path)
    with pytest.raises(InputError, match="no such file"):
        prepare(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="Give a path or a DataFrame"):
        prepare([1, 2])


def test_sumo_types_default_by_class_and_warn_when_undefined(scene, tmp_path):
    path = scenes.write_sumo(scene[~scene.id.isin([3, 4, 5, 6, 7])], tmp_path)
    types = "".join(f'<vType id="type{n}" length="4"/>' for n in (1, 11, 12, 13, 14, 15))
    (tmp_path / "scene.rou.xml").write_text(
        f'<additional>{types}<vType id="type2" vClass="truck"/></additional>'
    )
    assert rows_of(prepare(path), 1)["mdist"][0] == pytest.approx(8.5 + 8 - 7.1)
    (tmp_path / "scene.rou.xml").unlink()
    with pytest.warns(DataWarning, match="taken for SUMO's default car"):
        assert rows_of(prepare(path), 1)["mdist"][0] == pytest.approx(8.5 + 8 - 5)


@pytest.mark.parametrize(
    ("module", "limit", "write", "packed"),
    [
        (limits, "MAX_BYTES", scenes.write_interaction, False),
        (limits, "MAX_BYTES", scenes.write_interaction, True),
        (limits, "MAX_ROWS", scenes.write_interaction, False),
        (limits, "MAX_ROWS", scenes.write_sumo, False),
        (limits, "MAX_MEMBERS", scenes.write_round, True),
        (files, "MAX_ARCHIVE_BYTES", scenes.write_round, True),
        (files, "MAX_FOLDER_FILES", scenes.write_round, False),
        (sumo, "MAX_XML_BYTES", scenes.write_sumo, False),
        (sumo, "MAX_BYTES_WITHOUT_ELEMENT", scenes.write_sumo, False),
    ],
)
def test_limits_are_enforced(module, limit, write, packed, scene, tmp_path, monkeypatch):
    source = tmp_path / "data"
    source.mkdir()
    write(scene, source)
    monkeypatch.setattr(module, limit, 2)
    with pytest.raises(InputError, match="limit"):
        prepare(shutil.make_archive(tmp_path / "all", "zip", source) if packed else source)


def test_too_many_samples_are_refused_before_they_are_made(scene):
    ages_later = scene[:1].assign(time=1e9)
    with pytest.raises(InputError, match="samples, past the limit"):
        prepare(pd.concat([scene, ages_later]), options=FeatureOptions(max_gap=1e10))


def test_names_in_an_archive_never_reach_the_disk(scene, reference, tmp_path):
    (tmp_path / "in").mkdir()
    with zipfile.ZipFile(tmp_path / "in" / "all.zip", "w") as archive:
        archive.writestr("../tracks.csv", scene.to_csv())
    assert_same_panel(prepare(tmp_path / "in" / "all.zip"), reference)
    assert [path.name for path in tmp_path.iterdir()] == ["in"]
