"""The points (k, 3) in a camera's messages, in the frame of their header. Each function raises `InputError`."""

from __future__ import annotations

import numpy as np
from sensor_msgs.msg import CameraInfo, Image, PointCloud2

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.errors import InputError
from boundplanner_ros.scene.clouds.depth import depth_to_points, read_depth
from boundplanner_ros.scene.clouds.layout import CloudField, CloudLayout, read_points


def points_from_cloud(message: PointCloud2) -> Floats:
    """Whatever the cloud's layout."""
    fields = [CloudField(field.name, field.offset, field.datatype) for field in message.fields]
    steps = message.point_step, message.row_step
    return read_points(message.data, CloudLayout(fields, message.width, message.height, *steps, message.is_bigendian))


def points_from_depth(image: Image, info: CameraInfo) -> Floats:
    """The image must be rectified. The calibration's binning and region of interest are applied."""
    if not image.header.frame_id:
        raise InputError("the depth image has no frame_id; give it the camera's optical frame")
    depth = read_depth(image.data, image.encoding, image.width, image.height, image.step, bool(image.is_bigendian))
    matrix = np.reshape(info.p, (3, 4))[:, :3].copy()
    if not matrix.any():
        if np.any(info.d):
            raise InputError("the CameraInfo has distortion and no projection matrix p; rectify the depth image")
        matrix = np.reshape(info.k, (3, 3)).copy()
    region = info.roi
    binning = np.array([info.binning_x or 1, info.binning_y or 1])
    width, height = np.array([region.width or info.width, region.height or info.height]) // binning
    if (width, height) != (image.width, image.height):
        raise InputError(
            f"the depth image has {image.width} by {image.height} pixels, but its CameraInfo is for {width} by {height}"
        )
    matrix[:2, 2] -= region.x_offset, region.y_offset
    matrix[:2] /= binning[:, None]
    return depth_to_points(depth, matrix)
