"""Numba's decorators. At six drones NumPy's overhead per call would be most of a tick."""

from functools import partial
from typing import Any

from numba.extending import register_jitable

from cfswarm.core.kernel_cache import cached_kernel

# A compiled loop that Python calls. As in NumPy, a division by zero raises nothing.
kernel: Any = partial(cached_kernel, error_model="numpy", no_cfunc_wrapper=True, _nrt=True)
# The same, with sums that may be reordered so as to use SIMD. NaN keeps its meaning.
vectorised_kernel: Any = partial(kernel, fastmath={"reassoc", "contract"})
# A plain Python function that kernels can call too, and then compile into themselves.
# It counts no references to arrays, which would cost more than its arithmetic, both to compile and
# to run. So it may neither make an array nor return one.
jitable = register_jitable(error_model="numpy", _nrt=False)
# The same for a function that does.
allocating = register_jitable(error_model="numpy", _nrt=True)

# One element of a NumPy structured array, and the array. Kernels read its fields by name.
Record = Any
Records = Any
