"""Battery schedules and stable bill splits for sites that buy electricity together.

`__init__.pyi` lists the library's public names. The modules serve the pipeline, and may change.
"""

import lazy_loader

# Each name is imported on first use: the solvers take a second, which `peakpool status` cannot spare.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
