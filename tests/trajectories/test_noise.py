"""Noisy positions and flipped headings."""

import re

import numpy as np
import pandas as pd
import pytest

from qscm_circuits.errors import DataWarning
from qscm_circuits.trajectories.options import FeatureOptions
from qscm_circuits.trajectories.pipeline import prepare
from tests.trajectories import scenes

pytestmark = pytest.mark.filterwarnings("error::qscm_circuits.errors.DataWarning")
MOTION = ["vx", "vy", "heading"]


def traffic(rate=10, noise=0.0, drift=1):
    """Cars that speed up and slow down in file. Each error lasts for ``drift`` frames."""
    rng, cars = np.random.default_rng(0), []
    for car in range(16):
        age = np.arange(25 * rate) / rate
        x, speed = 10 * age + 4 * np.sin(0.4 * age + car), 10 + 1.6 * np.cos(0.4 * age + car)
        errors = rng.normal(0, noise, (len(age) + drift - 1, 2)) @ [1, 1j]
        position = x + np.convolve(errors, np.ones(drift) / np.sqrt(drift), "valid")
        cars.append(scenes.rows(car, age + 2 * car + 0.013, position, speed + 0j, 1))
    return pd.concat(cars, ignore_index=True)


def changed_actions(tracks, clean, smoothing=1.0):
    noisy = prepare(tracks, options=FeatureOptions(smoothing=smoothing)).panel.to_frame()
    both = noisy.merge(prepare(clean).panel.to_frame(), on=["driver", "t"])
    return (both.action_x != both.action_y).mean()


def noise_of(prepared):
    return prepared.panel.provenance["noise"]["DataFrame"]


@pytest.mark.parametrize(("rate", "noise"), [(10, 0.25), (25, 0.4), (2, 0.2)])
def test_noise_is_measured_and_the_advice_works(rate, noise):
    tracks, clean = traffic(rate, noise).drop(columns=MOTION), traffic(rate)
    with pytest.warns(DataWarning, match="m of noise") as caught:
        changed = changed_actions(tracks, clean)
    pattern = r"about ([\d.]+) m of noise.* (\d+)% of the actions. Give `--smoothing ([\d.]+)`"
    size, percent, smoothing = map(float, re.search(pattern, str(caught[0].message)).groups())
    assert size == pytest.approx(noise, rel=0.15)
    assert percent / 100 == pytest.approx(changed, abs=0.08)
    assert changed_actions(tracks, clean, smoothing) < 0.13


def test_errors_that_drift_are_not_taken_for_driving():
    with pytest.warns(DataWarning, match="m of noise.*smoothing [345]"):
        prepare(traffic(noise=0.6, drift=8).drop(columns=MOTION))


@pytest.mark.parametrize(("rate", "noise"), [(10, 0.0), (1, 0.0), (25, 0.05)])
def test_little_noise_is_printed_without_a_warning(rate, noise):
    prepared = prepare(traffic(rate, noise).drop(columns=MOTION))
    assert noise_of(prepared) == pytest.approx(noise, abs=0.005)
    assert re.search(rf"Position noise \(m\) +{noise_of(prepared):.3f}", prepared.summary())


def test_given_velocities_decide_whether_noise_matters():
    tracks = traffic(noise=0.25)
    assert noise_of(prepare(tracks)) == pytest.approx(0.25, rel=0.1)
    tracks["vx"] += np.random.default_rng(1).normal(0, 0.3, len(tracks))
    with pytest.warns(DataWarning, match=r"the speeds 0\.(29|3|31) m/s.*Leave out the velocity columns"):
        prepare(tracks)


def test_noise_that_no_smoothing_would_cure():
    with pytest.warns(DataWarning, match="smoothing alone would not do"):
        prepare(traffic(2, 0.9).drop(columns=MOTION), options=FeatureOptions(route_width=4), units="m")


def test_too_few_frames_leave_the_noise_unknown():
    prepared = prepare(traffic(1).groupby("id").head(3).assign(x=lambda rows: rows.time % 2 + rows.x))
    assert re.search(r"Position noise \(m\) +unknown", prepared.summary())


@pytest.mark.parametrize("share", [0.15, 0.5])
@pytest.mark.parametrize("speed_only", [False, True])
def test_flipped_headings_are_turned_round(share, speed_only):
    clean = traffic()
    if speed_only:
        clean = clean.rename(columns={"vx": "speed"}).drop(columns="vy")
    flips = np.random.default_rng(0).random(len(clean)) < share
    prepared, reference = prepare(clean.assign(heading=clean.heading + np.pi * flips)), prepare(clean)
    scenes.assert_same_panel(prepared, reference)
    assert "turned round" in prepared.summary()
    assert "turned round" not in reference.summary()


def test_a_car_that_reverses_keeps_its_heading():
    tracks = traffic()
    time = np.arange(60) / 10
    backing = scenes.rows(99, time, 100 + 9j - 1.5 * time, -1.5 + 0j * time, 1)
    assert prepare(pd.concat([tracks, backing])).panel.provenance["headings_turned"] == 0
