import logging

from rodentspm.support.notices import collected_warnings, log
from rodentspm.support.workers import parallel_map


def test_a_silenced_logger_still_hands_its_warnings_to_the_result(caplog):
    with caplog.at_level(logging.ERROR, "rodentspm"), collected_warnings() as warnings:
        log.info("Only progress.")
        log.warning("The globals differ by %d%%.", 5)
        list(parallel_map(lambda name: log.warning("%s is doubtful.", name), ["m1", "m2"]))
    assert warnings == ["The globals differ by 5%.", "m1 is doubtful.", "m2 is doubtful."]
    assert not caplog.records


def test_a_message_is_printed_once_and_names_the_line_that_gave_it(caplog):
    with collected_warnings() as warnings:
        log.warning("A doubt.")
    assert warnings == ["A doubt."]
    assert [(record.name, record.filename) for record in caplog.records] == [("rodentspm", "test_notices.py")]
