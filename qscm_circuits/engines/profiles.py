"""Simulator set-ups, read from TOML files such as those in ``devices/``."""

import os
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, overload

import pandas as pd
from pennylane.devices import Device

from qscm_circuits.circuits import Episode, Estimate, Noise, OpenEpisode
from qscm_circuits.circuits.devices import device_names, open_device
from qscm_circuits.circuits.noise import AnyNoise
from qscm_circuits.circuits.paper.execution import NEEDS_AMPLITUDES, recursion_obstacle
from qscm_circuits.circuits.sampling import checked_device
from qscm_circuits.errors import InputError, require_known, suggest
from qscm_circuits.files import PathLike, read_toml

FOLDER = Path("devices")
FORMAT_VERSION = 1


@dataclass(frozen=True, kw_only=True)
class Profile:
    """A PennyLane device, and how to run it. :func:`load_profile` reads one from a file.

    Attributes
    ----------
    name : str
        What messages and results call this set-up.
    device : str or pennylane.devices.Device
        A PennyLane device, or the name of an installed one.
    description : str
        A note for people.
    diff_method : {"backprop", "parameter-shift"} or None
        How an engine on this device differentiates. None takes the first that works.
    shots : int or None
        How many times to run a circuit. None gives exact probabilities. An engine with shots measures every
        amplitude, and cannot fit.
    seed : int
        The same seed gives the same shots.
    noise : Noise or pennylane.NoiseModel
        Errors in the gates and in readout. Any noise needs the device ``default.mixed``.

    Examples
    --------
    >>> import qscm_circuits as qc
    >>> qc.load_profile("lightning.qubit").carries_recursion
    True
    >>> print(qc.Profile(name="sampled", device="default.qubit", shots=100).obstacle)
    it has shots, which give only counts, and relaxation adds exact amplitudes, global phase included
    """

    name: str
    device: str | Device
    description: str = ""
    diff_method: str | None = None
    shots: int | None = None
    seed: int = 0
    noise: AnyNoise = field(default_factory=Noise)

    def __post_init__(self) -> None:
        if not isinstance(self.device, Device):
            require_known("PennyLane device", self.device, device_names())
        checked_device(self.device, self.shots, self.seed, self.noise)
        if not isinstance(self.description, str):
            raise InputError(f"description must be text in quotes, not {self.description!r}.")
        if self.diff_method is not None:
            require_known("diff_method", self.diff_method, ["backprop", "parameter-shift"])

    @property
    def obstacle(self) -> str | None:
        """Why this set-up cannot be an exact engine, as fits and gradients need, or None if it can."""
        if self.noise:
            return f"it has noise, which leaves a mixed state, and {NEEDS_AMPLITUDES}"
        if self.shots is not None:
            return f"it has shots, which give only counts, and {NEEDS_AMPLITUDES}"
        return recursion_obstacle(open_device(self.device))

    @property
    def carries_recursion(self) -> bool:
        """Whether this set-up can be an exact engine. One with shots can be an engine that measures."""
        return self.obstacle is None

    @overload
    def estimate(self, episode: Episode, form: str | None = None) -> Estimate: ...

    @overload
    def estimate(self, episode: OpenEpisode, form: str | None = None) -> pd.DataFrame: ...

    def estimate(self, episode: Episode | OpenEpisode, form: str | None = None) -> Estimate | pd.DataFrame:
        """The episode's own ``estimate`` on this set-up: by default, of its replay or its dynamic form."""
        form = form or ("replay" if isinstance(episode, Episode) else "dynamic")
        return episode.estimate(form, device=self.device, shots=self.shots, seed=self.seed, noise=self.noise)


def load_profile(name_or_path: PathLike) -> Profile:
    """Read a simulator's set-up: its device, shots and noise.

    Parameters
    ----------
    name_or_path : str or path
        A PennyLane device's name, a TOML file's path, or its name without ``.toml`` if in ``./devices``.

    Returns
    -------
    Profile
        Its ``estimate(episode)`` runs one driver's circuit. It is also an engine, unless noisy without shots.

    Examples
    --------
    >>> import qscm_circuits as qc
    >>> from qscm_circuits.circuits import Episode
    >>> profile = qc.load_profile("lightning.qubit")
    >>> print(profile.estimate(Episode(angles=[[2.2, 0.0, 0.4]], theta_0=0.1, relaxation=0.2)))
    P(defensive) = 0.621050 (no shots)
    """
    name = os.fspath(name_or_path)
    if name in device_names():
        return Profile(name=name, device=name)
    named = {path.stem: path for path in sorted(FOLDER.glob("*.toml"))}
    if name in named:
        return _read(named[name])
    if name.lower().endswith(".toml") or os.path.isfile(name):  # noqa: PTH113 (never raises)
        return _read(Path(name))
    raise InputError(
        f"Unknown device or profile {name!r}. {suggest(name, [*named, *device_names()])} "
        f"A profile is a TOML file: give its path, or its name if it is in ./{FOLDER}."
    )


def _read(path: Path) -> Profile:
    settings = read_toml(path)
    try:
        return _parse(path.stem, settings)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _parse(name: str, settings: dict[str, Any]) -> Profile:
    if (version := settings.pop("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise InputError(
            f"format_version is {version!r}, but this release reads {FORMAT_VERSION}. "
            "Write that number, without quotes, or upgrade for a newer profile."
        )
    noise = settings.pop("noise", {})
    if not isinstance(noise, dict):
        raise InputError("noise must be a table: a line [noise], then lines like depolarizing = 0.01.")

    keys = [item.name for item in fields(Profile) if item.name != "name"]
    channels = [item.name for item in fields(Noise)]
    for key in settings:
        if key in channels:
            raise InputError(f"{key} is a noise channel. Move it below a line [noise].")
        require_known("setting", key, [*keys, "format_version"])
    for key in noise:
        if key in keys:
            raise InputError(f"{key} is not a noise channel. Move it above the line [noise].")
        require_known("noise channel", key, channels)
    if "device" not in settings:
        raise InputError('No device is named. Add a line such as device = "default.qubit".')
    return Profile(name=name, noise=Noise(**noise), **settings)
