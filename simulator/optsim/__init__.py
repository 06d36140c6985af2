"""optsim: an event-driven options trading simulator.

The names in `__all__`, `optsim.pricing` and `optsim.testing` are the public API, which later
releases keep working. They load on first use, so `optsim --help` imports no numerical library.
"""

import lazy_loader

__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name not in ("pricing", "testing")]
