from ._finger_movement import FingerMovement, simulate_finger_movement
from ._template import template_bem, template_forward

__all__ = [
    "FingerMovement",
    "simulate_finger_movement",
    "template_bem",
    "template_forward",
]
