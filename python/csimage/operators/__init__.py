"""Linear operators: sensing models and bases."""

from ._adapters import as_operator, dot_test
from ._base import Operator
from ._coded import CodedAperture, RandomDemodulator
from ._convolutions import MultiToeplitz, RandomConvolution
from ._fourier import Fourier
from ._functions import Legendre, RandomFeatures, Trigonometric
from ._matrix import Blocks
from ._nonuniform import NonUniformFourier
from ._random_matrices import Bernoulli, Gaussian, SubGaussian
from ._subsampled import DCT, Hadamard, Pixels
from ._wavelet import Wavelet

__all__ = [
    "DCT",
    "Bernoulli",
    "Blocks",
    "CodedAperture",
    "Fourier",
    "Gaussian",
    "Hadamard",
    "Legendre",
    "MultiToeplitz",
    "NonUniformFourier",
    "Operator",
    "Pixels",
    "RandomConvolution",
    "RandomDemodulator",
    "RandomFeatures",
    "SubGaussian",
    "Trigonometric",
    "Wavelet",
    "as_operator",
    "dot_test",
]
