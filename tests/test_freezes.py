"""A freeze of the machine excuses a real-time test's failure, and nothing else does."""

import signal
import time

import pytest
from support.freezes import FREEZE, MachineFroze, watching_for_freezes

pytestmark = pytest.mark.realtime


def freeze(witness):
    witness.send_signal(signal.SIGSTOP)
    time.sleep(3 * FREEZE)
    witness.send_signal(signal.SIGCONT)


def test_a_failure_in_a_freeze_says_so_and_keeps_its_cause():
    with pytest.raises(MachineFroze) as raised, watching_for_freezes() as witness:
        freeze(witness)
        pytest.fail("aborted")
    assert str(raised.value.__cause__) == "aborted"


def test_a_stall_of_the_program_is_no_freeze():
    with pytest.raises(TimeoutError), watching_for_freezes():
        time.sleep(3 * FREEZE)
        raise TimeoutError
