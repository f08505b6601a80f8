"""Is this matrix any good, and how many measurements do I need?"""

from ._coherence import basis_coherence, coherence, welch_bound
from ._compressibility import best_term_errors
from ._embedding import jl_dimension, jl_distortion, jl_embed
from ._guarantees import ErrorBound, Guarantee, error_bound, guarantees
from ._interval import Interval
from ._null_space import null_space_constant
from ._phase import PhaseDiagram, phase_transition
from ._probability import concentration_failure, gaussian_rip_failure
from ._rip import rip_constant
from ._thresholds import donoho_tanner, gaussian_width_bound, measurements_needed

__all__ = [
    "ErrorBound",
    "Guarantee",
    "Interval",
    "PhaseDiagram",
    "basis_coherence",
    "best_term_errors",
    "coherence",
    "concentration_failure",
    "donoho_tanner",
    "error_bound",
    "gaussian_rip_failure",
    "gaussian_width_bound",
    "guarantees",
    "jl_dimension",
    "jl_distortion",
    "jl_embed",
    "measurements_needed",
    "null_space_constant",
    "phase_transition",
    "rip_constant",
    "welch_bound",
]
