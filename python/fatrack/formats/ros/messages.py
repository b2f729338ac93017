"""The points in a ROS message."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fatrack.errors import InputError

Points = dict[str, NDArray[Any]]

# The fields of ros-perception's radar_msgs, and of AutonomouStuff's before it.
DEFINITIONS = {
    "radar_msgs/msg/RadarReturn": "float32 range\nfloat32 azimuth\nfloat32 elevation\n"
    "float32 doppler_velocity\nfloat32 amplitude",
    "radar_msgs/msg/RadarScan": "std_msgs/Header header\nradar_msgs/RadarReturn[] returns",
    "radar_msgs/msg/RadarTrack": "uint8[16] uuid\ngeometry_msgs/Point position\n"
    "geometry_msgs/Vector3 velocity\ngeometry_msgs/Vector3 acceleration\n"
    "geometry_msgs/Vector3 size\nuint16 classification\nfloat32[6] position_covariance\n"
    "float32[6] velocity_covariance\nfloat32[6] acceleration_covariance\n"
    "float32[6] size_covariance",
    "radar_msgs/msg/RadarTracks": "std_msgs/Header header\nradar_msgs/RadarTrack[] tracks",
    "radar_msgs/msg/RadarDetection": "uint16 detection_id\ngeometry_msgs/Point position\n"
    "geometry_msgs/Vector3 velocity\nfloat64 amplitude",
    "radar_msgs/msg/RadarDetectionArray": "std_msgs/Header header\n"
    "radar_msgs/RadarDetection[] detections",
}
_FIELD_TYPES = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8"), 1))
# Drivers' names for the range rate that are no column's alias.
_RANGE_RATES = ("doppler_velocity", "v_doppler_mps", "radial_speed", "v_r")
# These mean something else in a cloud than in a table: its scans are the messages.
_TAKEN = ("time", "frame", "scan", "frame_id", "date", "phase", "i", "q", "sensor", "sensor_id")


def _cloud(message: Any) -> Points:
    order, data = ">" if message.is_bigendian else "<", np.asarray(message.data)
    height, width, step = message.height, message.width, message.point_step
    if not height * width:
        return {}
    # Some drivers leave the step of a single row unset.
    row_step = max(message.row_step, width * step) if height > 1 else width * step
    if not step or (height - 1) * row_step + width * step > len(data):
        raise InputError(f"a cloud of {height} × {width} points has only {len(data)} bytes")
    points = {}
    for field in message.fields:
        if field.datatype in _FIELD_TYPES and field.count <= 1:
            kind = np.dtype(order + _FIELD_TYPES[field.datatype])
            if field.offset + kind.itemsize > step:
                raise InputError(f"the field {field.name!r} lies outside its point")
            name = f"point_{field.name}" if field.name.lower() in _TAKEN else field.name
            values = np.ndarray((height, width), kind, data, field.offset, (row_step, step))
            with np.errstate(invalid="ignore"):
                points["range_rate" if name in _RANGE_RATES else name] = values.astype(
                    float
                ).ravel()
    if not points:
        raise InputError("a cloud has no field of single numbers")
    return points


def _returns(message: Any) -> Points:
    names = {
        "range": "range",
        "bearing [rad]": "azimuth",
        "elevation [rad]": "elevation",
        "range_rate": "doppler_velocity",
        "amplitude": "amplitude",
    }
    return {
        name: np.array([getattr(each, field) for each in message.returns], float)
        for name, field in names.items()
    }


def _placed(items: list[Any]) -> Points:
    return {
        axis: np.array([getattr(each.position, axis) for each in items], float) for axis in "xyz"
    }


READERS: dict[str, Callable[[Any], Points]] = {
    "sensor_msgs/msg/PointCloud2": _cloud,
    "radar_msgs/msg/RadarScan": _returns,
    "radar_msgs/msg/RadarTracks": lambda message: _placed(message.tracks),
    "radar_msgs/msg/RadarDetectionArray": lambda message: _placed(message.detections),
}
