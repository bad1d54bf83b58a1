"""The commands that make a panel."""

from pathlib import Path

from qscm_circuits.cli import shared
from qscm_circuits.data.options import ReadOptions
from qscm_circuits.studies.sources import Source


def prepare(
    source: str,
    /,
    *,
    out: Path = Path("panel.csv"),
    plot: Path | None = None,
    columns: tuple[str, ...] = (),
    encoding: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    tracks: shared.Tracks = shared.TRACKS,
    features: shared.Features = shared.FEATURES,
) -> None:
    """Turn trajectories into a panel, and say what was kept and dropped.

    Example: qscm prepare rounD/data --preset paper --out panel.csv --plot routes.png

    Parameters
    ----------
    source
        A file, folder or zip of trajectories, or dlr-ut.
    out
        The panel: CSV, TSV, gzip, Parquet or Excel, by its ending.
    plot
        Also draw the routes over the tracks, as a PNG, SVG or PDF file.
    columns
        Your table's names, as in id=car,time=seconds,x=east,y=north.
    encoding
        The text encoding, such as cp1250. By default UTF-8, UTF-16 or Windows-1252, as the file shows.
    sheet
        The Excel sheet's name. By default the sheet that has the tracks' columns.
    decimal
        The decimal mark: a point or a comma. By default the one that the numbers show.
    """
    shared.check_output(
        out, shared.TABLE_ENDINGS, source, tracks.centre_lines, tracks.signals, tracks.stop_lines
    )
    shared.check_output(plot, (".png", ".svg", ".pdf"))
    reading = ReadOptions(columns=columns, encoding=encoding, sheet=sheet, decimal=decimal)
    prepared = Source(source, reading, tracks, features).prepare()
    print(prepared.summary())
    shared.save_panel(prepared.panel, out)
    if plot:
        from qscm_circuits.report.routes import save_routes

        save_routes(prepared, plot)
        shared.wrote(plot)


def simulate(
    panel: str | None = None,
    /,
    *,
    out: Path = Path("simulated.csv"),
    drivers: int | None = None,
    params: shared.ParamsFile = None,
    model: shared.ModelName = None,
    spec: shared.SpecFile = None,
    seed: int = 0,
    reading: shared.Reading = shared.READING,
) -> None:
    """Write a simulated panel, with actions drawn from a model.

    Example: qscm simulate --drivers 1000 --seed 1 --out simulated.csv

    Parameters
    ----------
    panel
        Resample drivers from this panel. Without one, the traffic is simulated too.
    out
        The panel: CSV, TSV, gzip, Parquet or Excel, by its ending.
    drivers
        How many to simulate. By default as many as the panel has, or the paper's 9,610.
    seed
        The same seed gives the same panel.
    """
    import qscm_circuits as qc
    from qscm_circuits.models.catalogue import model_with_params

    shared.check_output(out, shared.TABLE_ENDINGS, panel)
    shared.check_counts(seed=seed, drivers=drivers)
    chosen, values = model_with_params(params, model, spec)
    chosen.evaluator.values(values)
    source = None if panel is None else shared.load(panel, chosen, reading, require_action=False)
    simulated = qc.simulate(source, values, model=chosen, drivers=drivers, seed=seed)
    print(simulated.description)
    shared.save_panel(simulated, out)
