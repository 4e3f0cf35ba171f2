from array import array

import numpy as np
from sensor_msgs.msg import CameraInfo, Image


def depth_messages(depth, matrix, kind="<u2", padding=0, frame="camera"):
    """The Image and the CameraInfo of a depth image in metres."""
    height, width = depth.shape
    values = (np.round(1000 * depth) if "u" in kind else depth).astype(kind)
    rows = np.pad(values.view(np.uint8), ((0, 0), (0, padding)))
    image = Image(height=height, width=width, step=rows.shape[1], data=array("B", rows.tobytes()))
    image.encoding = "16UC1" if "u" in kind else "32FC1"
    image.is_bigendian = int(kind[0] == ">")
    info = CameraInfo(height=height, width=width, k=matrix.ravel(), p=np.pad(matrix, ((0, 0), (0, 1))).ravel())
    image.header.frame_id = info.header.frame_id = frame
    return image, info
