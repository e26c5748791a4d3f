from ._methods import regress_skin_nearest, regress_skin_pca

REQUIRES_INTERFACE: int
__all__ = ["regress_skin_nearest", "regress_skin_pca"]
