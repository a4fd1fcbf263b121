"""Every parameter read gets one answer, whoever falls silent."""

import numpy as np

from cfswarm.backends.firmware.reads import Answer, LinkReads, StationReads


def test_a_silent_drone_delays_a_row_of_reads_only_once():
    reads = LinkReads()
    for number in range(3):
        reads.add(number, [Answer(number, is_final=True), Answer()], now=0)
    assert reads.finished(0.9) == []
    np.testing.assert_equal(reads.finished(1.1), [(n, [n, np.nan]) for n in range(3)])
    assert reads.finished(5) == []


def test_a_read_does_not_run_out_while_those_before_it_are_answered():
    reads, answers = LinkReads(), [Answer() for _ in range(4)]
    for number, answer in enumerate(answers):
        reads.add(number, [answer], now=0)
    for number, answer in enumerate(answers):
        assert reads.finished(0.8 * number + 0.7) == []
        answer.value, answer.is_final = 7, True
        assert reads.finished(0.8 * number + 0.8) == [(number, [7])]


def test_the_station_answers_for_a_dead_link_process_and_ignores_a_late_answer():
    reads = StationReads(drones=2)
    first, second = reads.add("a.b", now=0), reads.add("a.b", now=0)
    reads.answer(first, [1, 2], now=1)
    assert [each.values.tolist() for each in reads.take(2)] == [[1, 2]]
    (unanswered,) = reads.take(3)
    assert unanswered.name == "a.b" and np.isnan(unanswered.values).tolist() == [True, True]
    reads.answer(second, [1, 2], now=4)
    assert reads.take(9) == ()
