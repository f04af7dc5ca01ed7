from dataclasses import replace

from rarewatch.monitoring.alerts.alert import Alert
from rarewatch.notify.delivery import Delivery
from rarewatch.polling.commit_gate import MAX_HOLD_SECONDS, CommitGate

FIRING = Delivery("hook", Alert({"link": "a"}, {}, "firing", 0.0, ""))
RESOLVED = Delivery("hook", Alert({"link": "b"}, {}, "resolved", 0.0, ""))


def test_unstored_a_firing_alert_goes_after_a_wait_and_a_resolve_never():
    gate = CommitGate()
    assert gate.admit("m", "first", [FIRING, RESOLVED], False, 0) == (None, [])
    assert gate.admit("other", "its", [RESOLVED], True, 1) == ("its", [RESOLVED])
    assert gate.admit("m", None, [], False, MAX_HOLD_SECONDS) == ("first", [FIRING])
    assert gate.admit("m", "second", [], False, 1e9) == ("second", [])
    assert gate.admit("m", None, [], True, 1e9) == ("second", [RESOLVED])
    assert not gate.holds("m")


def test_a_held_resolve_gives_way_when_the_alert_fires_again():
    gate, again = CommitGate(), Delivery("hook", replace(RESOLVED.alert, state="firing"))
    gate.admit("m", None, [RESOLVED], False, 0)
    assert gate.admit("m", None, [again], True, 1) == (None, [again])
