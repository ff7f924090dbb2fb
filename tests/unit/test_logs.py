"""Log records stay one line, whatever names they hold."""

import json
import logging
import os
from concurrent.futures import ThreadPoolExecutor

from keyturn.monitoring.logs import BackgroundHandler, JsonFormatter, TextFormatter
from keyturn_common.logs import Quoted, event_record


def record(message, *arguments):
    made = logging.LogRecord("keyturn.rift", logging.ERROR, "", 0, message, arguments, None)
    made.created = 0.25
    return made


def test_a_name_cannot_forge_a_text_line_or_drive_the_terminal():
    line = TextFormatter().format(record("chain %s", "é\nERROR forged\x1b[2J"))
    assert line == (
        "1970-01-01T00:00:00.250000Z ERROR keyturn.rift chain é\\u000aERROR forged\\u001b[2J"
    )


def test_json_lines_carry_the_fields_of_a_structured_message():
    name = 'eth "1" key-id=9\n'
    message, attributes = event_record("state", {"interface": Quoted(name), "key_id": 7})
    assert message == f"state interface={json.dumps(name)} key-id=7"
    vars(event := record(message)).update(attributes)
    line = JsonFormatter().format(event)
    entry = json.loads(line)
    assert "\n" not in line
    assert (entry["level"], entry["event"]) == ("error", "state")
    assert entry["fields"] == {"interface": name, "key-id": "7"}


def test_a_sentence_is_not_mistaken_for_fields():
    entry = json.loads(JsonFormatter().format(record("refused a=b because of c")))
    assert entry["message"] == "refused a=b because of c"
    assert "fields" not in entry


def test_a_stalled_reader_blocks_nobody_and_learns_what_it_missed():
    reading, writing = os.pipe()
    handler = BackgroundHandler(writing, capacity=10)
    for _ in range(500):
        handler.handle(record("x" * 4096))
    with open(reading) as pipe, ThreadPoolExecutor() as pool:
        output = pool.submit(pipe.read)
        handler.close()
        os.close(writing)
        lines = output.result().splitlines()
    dropped = [
        int(line.partition("=")[2]) for line in lines if line.startswith("log-lines-dropped")
    ]
    assert dropped
    assert lines.count("x" * 4096) + sum(dropped) == 500
