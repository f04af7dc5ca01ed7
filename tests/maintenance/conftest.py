from tests.config.conftest import load, mistakes
from tests.maintenance.rigs import CounterRig, EventsRig, ReadingsRig
from tests.polling.conftest import _rig_maker
from tests.web.conftest import site, unserved

__all__ = ["load", "mistakes", "site", "unserved"]

counters, events, readings = map(_rig_maker, (CounterRig, EventsRig, ReadingsRig))
