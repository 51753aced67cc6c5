import pytest

from layercast_common.coding.gf256 import isal
from layercast_common.coding.gf256.matrix import kernels


@pytest.fixture(scope="module", params=["native", "portable"])
def each_kernel(request):
    """Runs a module's tests with ISA-L, and again as on a machine without it."""
    if request.param == "native" and isal.load() is None:
        pytest.skip("ISA-L is not installed")
    with pytest.MonkeyPatch.context() as patch:
        if request.param == "portable":
            patch.setattr(isal, "load", lambda: None)
        kernels.cache_clear()
        yield
    kernels.cache_clear()
