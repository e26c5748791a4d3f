from ._emg import EmgScreen, emg_screen
from ._latency import BoldLatency, bold_latency
from ._small_volume import SmallVolume, small_volume
from ._time_course import bold_time_course
from ._time_course_result import BoldTimeCourse

__all__ = [
    "BoldLatency",
    "BoldTimeCourse",
    "EmgScreen",
    "SmallVolume",
    "bold_latency",
    "bold_time_course",
    "emg_screen",
    "small_volume",
]
