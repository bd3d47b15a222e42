"""`one_blas_thread` lives in `xinterp.threads`. Import it from there."""

from xinterp.threads import one_blas_thread

__all__ = ["one_blas_thread"]
