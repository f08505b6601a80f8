import pytest
from skimage import data, transform


@pytest.fixture(scope="session")
def photo():
    """Return a function that gives a square photograph in [0, 1], grey or in colour."""

    def make(side, colour=False):
        picture = data.astronaut() if colour else data.camera()
        factors = (512 // side, 512 // side, 1)[: picture.ndim]
        return transform.downscale_local_mean(picture, factors) / 255

    return make
