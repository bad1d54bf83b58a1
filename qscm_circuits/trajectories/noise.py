"""How noisy a file's positions are, and whether that is enough to change its actions."""

import numpy as np
from scipy.special import ndtr

from qscm_circuits.arrays import Floats
from qscm_circuits.data.options import flag
from qscm_circuits.trajectories.clock import Clock
from qscm_circuits.trajectories.kinematics import JUDGING_SPEED, Samples, next_change
from qscm_circuits.trajectories.ledger import Ledger
from qscm_circuits.trajectories.lines import unit
from qscm_circuits.trajectories.options import FeatureOptions
from qscm_circuits.trajectories.sense import ENOUGH_ROWS
from qscm_circuits.trajectories.tracks import Pieces

BRIEF = 0.26
"""Seconds in which driving bends a track by millimetres, and a tracker's error has time to change."""
JUDGED_FRAMES = 50_000
MANY_ACTIONS = 0.1
SMOOTH = 0.02
"""Metres. Where positions are smoother than this, a jittery speed is the vehicle's own."""
LIVELY = 0.3
"""m/s: more zigzag than driving itself puts into the change of speed over a second."""
WINDOWS = (1.5, 2, 3, 4, 5)
_NORMAL_MEDIAN = 0.6745


def question_noise(pieces: Pieces, samples: Samples, options: FeatureOptions, ledger: Ledger) -> None:
    """Record the file's position noise, and note it if it would change many actions."""
    period, position, speed = _jitter(pieces)
    origin, moving = pieces.tracks.origin, np.abs(samples.velocity) > JUDGING_SPEED
    ledger.noise[origin] = float(np.fmax(position, ledger.noise.get(origin, np.nan)))  # over its sites
    if not position > SMOOTH or not np.isfinite(samples.speed_change[moving]).any():
        return

    def changed_with(window: float) -> float:
        clock = Clock(pieces, options.interval, window)
        changes = np.where(moving, next_change(np.abs(clock.fit_around()), clock.piece), np.nan)
        return _changed(changes, position * _gain(period, window, options.interval), options)

    given = samples.given[moving].mean() > 0.5
    if given:
        share = _changed(np.where(moving, samples.speed_change, np.nan), np.sqrt(2) * speed, options)
    else:
        share = changed_with(options.smoothing)
    if not share > MANY_ACTIONS:
        return
    longer = (window for window in WINDOWS if given or window > options.smoothing)
    if window := next((window for window in longer if changed_with(window) <= MANY_ACTIONS), None):
        remedy = f"give {flag('smoothing', window)}, which would bring that under {MANY_ACTIONS:.0%}."
    else:
        remedy = f"raise {flag('interval')} and the thresholds: smoothing alone would not do."
    ledger.note(
        origin,
        f"the positions have about {position:.2g} m of noise"
        + f", and the speeds {speed:.2g} m/s" * bool(given)
        + f". That would change about {share:.0%} of the actions. "
        + (f"Leave out the velocity columns, and {remedy}" if given else remedy[0].upper() + remedy[1:]),
    )


def _jitter(pieces: Pieces) -> tuple[float, float, float]:
    """The frame period, and the noise in the positions and in the given speeds. NaN where it is unknown.

    A third divided difference is zero at any steady acceleration, so over a brief time it is all noise.
    """
    piece = np.repeat(np.arange(len(pieces.first)), pieces.n_frames)
    steps = np.diff(pieces.time)[piece[1:] == piece[:-1]]
    if not len(steps):
        return np.nan, np.nan, np.nan
    period = float(np.median(steps))
    stride = max(1, int(BRIEF / period))
    starts = np.flatnonzero(piece[3 * stride :] == piece[: -3 * stride])
    frames = starts[:: len(starts) // JUDGED_FRAMES + 1] + stride * np.arange(4)[:, None]
    time, moved = pieces.time[frames], pieces.position[frames] - pieces.position[frames[0]]
    brisk = np.abs(moved[-1]) > JUDGING_SPEED * (time[-1] - time[0])
    if brisk.sum() < ENOUGH_ROWS:
        return period, np.nan, np.nan
    frames, time, moved = (one.compress(brisk, axis=1) for one in (frames, time, moved))
    weights = 1 / ((time - time[[1, 2, 3, 0]]) * (time - time[[2, 3, 0, 1]]) * (time - time[[3, 0, 1, 2]]))
    weights /= np.linalg.norm(weights, axis=0)
    error = (weights * moved).sum(axis=0) * unit(moved[-1]).conj()
    if period > BRIEF:
        # Between frames this far apart, drivers do change their acceleration. They seldom swerve.
        return period, _size(error.imag), np.nan
    given = pieces.tracks.speed if pieces.tracks.velocity is None else pieces.tracks.velocity
    speeds = np.zeros(time.shape) if given is None else np.abs(given[pieces.rows[frames]])
    with np.errstate(invalid="ignore"):
        return period, _size(error.real), _size((weights * speeds).sum(axis=0))


def _size(errors: Floats) -> float:
    """Their standard deviation, from the median, so that a few jumps do not count."""
    known = np.abs(errors[np.isfinite(errors)])
    return float(np.median(known)) / _NORMAL_MEDIAN if len(known) else np.nan


def _gain(period: float, window: float, interval: float) -> float:
    """The noise in a derived change of speed, for each metre of independent noise in the frames."""
    reach = max(1, int(window / 2 / period + 1e-6))
    times, shift = period * np.arange(-reach, reach + 1), max(1, round(interval / period))
    slope = times / (times**2).sum()
    return float(np.linalg.norm(np.pad(slope, (shift, 0)) - np.pad(slope, (0, shift))))


def _changed(changes: Floats, noise: float, options: FeatureOptions) -> float:
    """The share of these changes of speed that so much noise would carry over a threshold."""
    # An error that drifts from frame to frame is larger than it looks there, but makes the speed zigzag.
    zigzag = _size(np.diff(changes, 2)) / np.sqrt(10)
    noise = np.fmax(noise, np.sqrt(np.fmax(zigzag**2 - (LIVELY * options.interval**2) ** 2, 0)))
    if not noise > 0:
        return 0.0
    edges = np.array([-np.inf, -options.decelerate_threshold, options.accelerate_threshold, np.inf])
    changes = changes[np.isfinite(changes)]
    # The noise has spread the changes out already. Without it they would lie nearer to the thresholds.
    changes = changes * np.sqrt(1 - noise**2 / max(np.mean(changes**2), noise**2))
    above = np.searchsorted(edges, changes)
    return float(
        1 - np.mean(ndtr((edges[above] - changes) / noise) - ndtr((edges[above - 1] - changes) / noise))
    )
