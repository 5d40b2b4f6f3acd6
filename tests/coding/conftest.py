import pytest

from pncd.coding import kernel


@pytest.fixture(params=list(kernel.paths()))
def path(request):
    """Runs a test on each path that this processor has. .ci/kernel.sh emulates the others."""
    if not kernel.paths()[request.param]:
        pytest.skip(f"this processor cannot run {request.param}")
    before = kernel.kernel_path()
    kernel.use_path(request.param)
    yield request.param
    kernel.use_path(before)
