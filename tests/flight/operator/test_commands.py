import os
import signal
import threading
import time

import pytest
from support.logs import make_header

from cfswarm.core.events import FlightCommand
from cfswarm.flight.operator.commands import Operator


def kinds(operator):
    return [command.kind for command in operator.commands()]


@pytest.fixture
def operator():
    with Operator(make_header(), serve=False) as operator:
        yield operator


def test_commands_come_once_and_in_order(operator):
    for kind in ("hold", "hold", "resume", "hold", "step", "step"):
        operator.submit(FlightCommand(kind))
    assert kinds(operator) == ["hold", "resume", "hold", "step", "step"]
    assert operator.commands() == ()


def test_one_ctrl_c_delivered_twice_lands_and_a_second_one_stops(operator, monkeypatch):
    for now, expected in ((10.0, ["land"]), (10.02, []), (10.3, ["stop"])):
        with monkeypatch.context() as patch:
            patch.setattr(time, "monotonic", lambda now=now: now)
            signal.raise_signal(signal.SIGINT)
        assert kinds(operator) == expected


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT])
def test_termination_only_ever_lands(operator, number, monkeypatch):
    monkeypatch.setattr("cfswarm.flight.operator.signals.SAME_PRESS", 0)
    for sent in (number, number, signal.SIGINT, number):
        signal.raise_signal(sent)
        assert kinds(operator) == ["land"]


def test_handlers_are_restored_after_an_error():
    before = {number: signal.getsignal(number) for number in signal.Signals}
    with pytest.raises(KeyError), Operator(make_header(), serve=False):
        assert signal.getsignal(signal.SIGTSTP) == signal.SIG_IGN
        raise KeyError
    assert {number: signal.getsignal(number) for number in signal.Signals} == before


def test_another_thread_leaves_the_signals_alone():
    handlers = []

    def fly():
        with Operator(make_header(), serve=False):
            handlers.append(signal.getsignal(signal.SIGINT))

    thread = threading.Thread(target=fly)
    thread.start()
    thread.join()
    assert handlers == [signal.getsignal(signal.SIGINT)]


def test_only_output_that_nobody_reads_is_discarded(operator):
    saved, (reader, writer) = os.dup(1), os.pipe()
    try:
        os.dup2(writer, 1)
        signal.raise_signal(signal.SIGHUP)
        os.write(1, b"heard")
        assert os.read(reader, 10) == b"heard"
        os.close(reader)
        signal.raise_signal(signal.SIGHUP)
        assert os.write(1, b"unheard") == 7
    finally:
        os.dup2(saved, 1)
        os.close(saved)
        os.close(writer)
