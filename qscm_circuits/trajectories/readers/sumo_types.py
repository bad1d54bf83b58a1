"""SUMO's vehicle types, and the sizes that its vehicle classes have unless a type states its own."""

from typing import NamedTuple

from qscm_circuits.trajectories.tracks import Kind


class VehicleType(NamedTuple):
    kind: Kind
    length: float
    width: float


CAR = VehicleType(Kind.CAR, 5.0, 1.8)
PERSON = VehicleType(Kind.NON_MOTOR, 0.215, 0.478)
SIZES_RELEASE = "1.29"
"""The release of SUMO that has these sizes."""
# The second name in a row is often SUMO's older one for the first.
_SIZES = {
    Kind.CAR: {"passenger private taxi evehicle hov vip": CAR[1:]},
    Kind.OTHER_MOTOR: {
        "delivery emergency public_emergency": (6.5, 2.16),
        "truck transport": (7.1, 2.4),
        "trailer": (16.5, 2.55),
        "bus public_transport": (12.0, 2.5),
        "coach": (14.0, 2.6),
        "motorcycle": (2.2, 0.9),
        "moped": (2.1, 0.78),
        "tram lightrail": (22.0, 2.4),
        "rail_urban cityrail subway": (109.5, 3.0),
        "rail rail_slow": (135.0, 2.84),
        "rail_electric rail_fast": (200.0, 2.95),
        "ship": (17.0, 4.0),
        "aircraft": (72.7, 79.8),
        "drone": (0.5, 0.5),
        "cable_car": (2.4, 1.5),
    },
    Kind.NON_MOTOR: {
        "pedestrian": PERSON[1:],
        "bicycle": (1.6, 0.65),
        "scooter": (1.2, 0.5),
        "wheelchair": (1.2, 0.72),
        "container": (6.096, 2.438),
    },
}
_CLASSES = {
    name: VehicleType(kind, *size)
    for kind, sizes in _SIZES.items()
    for names, size in sizes.items()
    for name in names.split()
}
BUILT_IN = {
    "DEFAULT_VEHTYPE": CAR,
    "DEFAULT_TAXITYPE": CAR,
    "DEFAULT_BIKETYPE": _CLASSES["bicycle"],
    "DEFAULT_PEDTYPE": PERSON,
    "DEFAULT_RAILTYPE": _CLASSES["rail"],
    "DEFAULT_CONTAINERTYPE": _CLASSES["container"],
}


def vehicle_type(attributes: dict[str, str]) -> VehicleType:
    """The type that a ``vType`` element defines. Any other class, such as authority, has a car's size."""
    default = _CLASSES.get(attributes.get("vClass", "passenger"), CAR._replace(kind=Kind.OTHER_MOTOR))
    length, width = attributes.get("length", default.length), attributes.get("width", default.width)
    return VehicleType(default.kind, float(length), float(width))
