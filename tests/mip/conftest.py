import math

import pytest

from pyomo_mal.mip.libraries import library_named
from pyomo_mal.mip.program import Target
from tests.mip.programs import PACKAGES, SMALL


@pytest.fixture(params=PACKAGES)
def name(request):
    """Each library that `mip_solver` can name, if its package and its licence are there."""
    pytest.importorskip(PACKAGES[request.param])
    try:
        library_named(request.param)(SMALL, Target(), math.inf)
    except ValueError as error:
        pytest.skip(str(error))
    return request.param
