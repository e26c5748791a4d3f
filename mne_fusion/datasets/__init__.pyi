from ._template import template_bem, template_forward

__all__ = ["template_bem", "template_forward"]
