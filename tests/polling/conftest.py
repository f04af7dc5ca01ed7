import pytest

from tests.polling.rig import CounterRig, EventsRig, ReadingsRig


def _rig_maker(kind):
    @pytest.fixture
    def fixture(sqlite, tmp_path):
        rigs = []

        def make(*arguments, **keys):
            rigs.append(kind(sqlite, tmp_path, *arguments, **keys))
            return rigs[-1]

        yield make
        for rig in rigs:
            rig.close()

    return fixture


counters, events, table = _rig_maker(CounterRig), _rig_maker(EventsRig), _rig_maker(ReadingsRig)
