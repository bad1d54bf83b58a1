"""Simulated traffic that keeps exactly to the lanes of a few made-up junctions."""

import numpy as np
import pandas as pd

from tests.trajectories import scenes

STEP = 0.05


def lane(start, angle, *stretches):
    """Points along stretches of even curvature, each given as its length and how far it turns left."""
    points = [np.array([start])]
    for length, turn in stretches:
        count = int(length / STEP)
        middles = angle + turn * (np.arange(count) + 0.5) / count
        points.append(points[-1][-1] + np.cumsum(np.exp(1j * middles)) * length / count)
        angle += turn
    return np.concatenate(points)


def roundabout(radius=20, kerb=12, arms=4):
    """Every way from one arm to another, with lanes 2 m from each arm's axis."""
    angle = np.arcsin((2 + kerb) / (radius + kerb))
    bend, start = (kerb * (np.pi / 2 - angle), angle - np.pi / 2), (radius + kerb) * np.cos(angle) + 40 + 2j
    turns = 2 * np.pi * np.arange(1, arms) / arms - 2 * angle
    ways = [lane(start, np.pi, (40, 0), bend, (radius * turn, turn), bend, (40, 0)) for turn in turns]
    return [way * np.exp(2j * np.pi * arm / arms) for arm in range(arms) for way in ways]


def crossroads():
    right, left = [(52, 0), (3 * np.pi, -np.pi / 2), (52, 0)], [(50, 0), (6 * np.pi, np.pi / 2), (50, 0)]
    return [lane(-60 - 2j, 0, *way) * 1j**arm for arm in range(4) for way in ([(120, 0)], right, left)]


def slip_road():
    """Two lanes, and a third that leaves one of them at a shallow angle."""
    return [lane(3.5j, 0, (200, 0)), lane(0j, 0, (200, 0)), lane(0j, 0, (80, 0), (40, -0.15), (80, 0))]


def traffic(ways, *, cars_each=5, sideways=0.0, seed=0):
    """Cars that never meet. ``side`` is how far to the left of its lane each one drives."""
    rng, cars = np.random.default_rng(seed), []
    for number, way in enumerate(ways * cars_each):
        along = np.append(0, np.cumsum(np.abs(np.diff(way))))
        speed, side = rng.uniform(6, 10), rng.normal(0, sideways)
        frames = np.arange(int(10 * along[-1] / speed))
        direction = np.interp(speed * frames / 10, along, np.gradient(way, along))
        position = np.interp(speed * frames / 10, along, way) + 1j * direction * side
        time = (500 * number + rng.integers(100) + frames) / 10
        cars.append(scenes.rows(number, time, position, speed * direction, direction).assign(side=side))
    return pd.concat(cars, ignore_index=True)


def in_clips(tracks, seconds):
    """The same traffic as separate short recordings."""
    return tracks.assign(recording=(tracks.time / seconds + 1e-9).astype(int))
