"""`keyturn trace`, on the logs of fabrics in which the fate of every packet is known."""

import gzip
import logging
import re
from collections import Counter, defaultdict
from dataclasses import replace

import pytest
from lxml import html
from typer.testing import CliRunner

from harness.paths import needs_program
from keyturn.cli.failure import Failure
from keyturn.cli.main import application
from keyturn.monitoring.logs import JsonFormatter, TextFormatter
from keyturn.tools.trace import command
from keyturn_datapath.rift.checks import Change
from keyturn_datapath.rift.faults import DEBUG_LINES
from tests.support.browser import chromium
from tests.support.docs import code_blocks
from tests.support.fabric import key
from tests.support.rift_rigs import line, rekey, sealed

APPLICATION = application()
MARKUP = '"><script>alert(1)</script><img src=x>&amp;'


class Logs(logging.Handler):
    """A line of three nodes that have not started, and what each logs by its own clock."""

    def __init__(self, directory):
        super().__init__()
        self.directory, self.records = directory, defaultdict(list)
        self.fabric = line(0, 1, 2, settle=False)

    def emit(self, record):
        name = "abc"[int(re.search(r"node=(\d)", record.getMessage())[1]) - 1]
        record.created = self.fabric.now(name).wall
        self.records[name].append(record)

    def write(self, form=TextFormatter, edit=str.encode):
        for name, records in self.records.items():
            text = "".join(form().format(record) + "\n" for record in records)
            (self.directory / f"{name}.log").write_bytes(edit(text))
        return self.directory


@pytest.fixture
def logs(tmp_path, caplog):
    handler, logger = Logs(tmp_path), logging.getLogger("keyturn.rift")
    caplog.set_level(logging.DEBUG, logger.name)
    logger.addHandler(handler)
    yield handler
    logger.removeHandler(handler)


def trace(*arguments):
    return CliRunner().invoke(APPLICATION, ["trace", *map(str, arguments)])


def labels(result, outcome):
    assert result.exception is None
    return html.fromstring(result.stdout).xpath(
        f"//details[contains(@class, '{outcome}')]//text/text()"
    )


def lose_every_fifth(fabric):
    """Run for a while, and return the numbers of the packets that were lost and that were sent."""
    sent, lost = [], []

    def tap(name, datagram):
        sent.append(int.from_bytes(datagram.data[2:4]))
        if len(sent) % 5 == 0 and 0.002 < fabric.time < 8:
            lost.append(sent[-1])
            return False
        return True

    fabric.tap = tap
    fabric.run(10.5)
    return lost, sent


def numbers(found):
    return Counter(int(re.search(r"#(\d+)", label)[1]) for label in found)


def test_exactly_the_lost_packets_are_marked_and_the_rest_are_paired(logs):
    lost, sent = lose_every_fifth(logs.fabric)
    result = trace(logs.write())
    assert numbers(labels(result, "lost")) == Counter(lost) and len(lost) > 10
    assert (
        f"{len(sent) - len(lost)} arrived, 0 refused, {len(lost)} lost, 0 unknown" in result.stderr
    )
    assert "TIE #2 key 1 north/1/prefix/1 (b to a)" in labels(result, "TIE")
    assert "b: three-way (the neighbor reflects this node)" in labels(result, "event")


@pytest.mark.parametrize(
    ("form", "edit"),
    [
        (JsonFormatter, str.encode),
        (TextFormatter, lambda text: text.replace("\n", "\r\n").encode("utf-16")),
        (TextFormatter, lambda text: gzip.compress(text.encode())),
        (TextFormatter, lambda text: f"noise\n{text}{text[:130]}".encode() + b"\n\xff"),
        *(
            (form, lambda text: re.sub("(?m)^", "Jan 01 00:00:00 host keyturn[7]: ", text).encode())
            for form in (TextFormatter, JsonFormatter)
        ),
    ],
    ids=["json", "windows", "gzip", "noise", "journal", "journal-json"],
)
def test_every_form_of_log_gives_the_same_chart(logs, form, edit):
    logs.fabric.run(1.5)
    plain = trace(logs.write()).stdout
    assert trace(logs.write(form, edit)).stdout == plain != ""


def test_a_line_that_another_logger_quotes_is_not_drawn(logs):
    logs.fabric.run(1.5)
    plain = trace(logs.write()).stdout
    start = "2030-01-01T00:00:00.000000Z WARNING keyturn.security login user="
    quoting = logs.write(edit=lambda text: (text + re.sub("(?m)^", start, text)).encode())
    assert trace(quoting).stdout == plain


def test_clocks_that_differ_are_corrected(logs):
    logs.fabric.step_wall_clock("b", 30)
    logs.fabric.step_wall_clock("c", -7)
    lost, _ = lose_every_fifth(logs.fabric)
    result = trace(logs.write())
    assert numbers(labels(result, "lost")) == Counter(lost)
    assert "b is 30.000 s ahead" in result.stdout and "c is 7.000 s behind" in result.stdout
    assert set(re.findall(r"It took (\S+) ms", result.stdout)) == {"1.0"}


def test_a_refusal_is_paired_with_its_sender_and_gives_its_cause(logs):
    logs.fabric.run(1.5)
    rekey(logs.fabric, "a", key(1, "another"), change=Change(protect=False))
    logs.fabric.run(2.2)
    result = trace(logs.write())
    refused = labels(result, "refused")
    assert len(refused) == logs.fabric.authentication_errors() > 3
    assert all(re.match("[A-Z]+ #.* refused: incorrect-outer-fingerprint", x) for x in refused)
    assert "key id 1 is known but the fingerprint differs" in result.stdout
    assert labels(result, "lost") == []


def test_replays_strangers_and_senseless_packets_are_told_apart(logs):
    fabric, sent = logs.fabric, []
    fabric.tap = lambda name, datagram: sent.append(datagram.data) if name == "a" else None
    fabric.run(1.5)
    fabric.inject("b", "a", sent[0])
    fabric.inject("b", "a", b"junk", source="192.0.2.66")
    fabric.inject("b", "a", sealed(fabric, "a", "b", sent[-1][48:], number=99), on_lie_port=False)
    result = trace(logs.write())
    assert sorted(labels(result, "refused")) == [
        "LIE #1 key 1 (b to a) again refused: reflected-nonce-out-of-sync",
        "LIE #99 key 1 (10.0.1.1 to a) refused: rx-unexpected-packets",
        "packet (192.0.2.66 to a) refused: missing-outer-security-envelope",
    ]
    assert 99 not in numbers(labels(result, "arrived"))


def test_what_no_log_could_show_is_not_called_lost(logs):
    fabric = logs.fabric
    fabric.run(1.5)
    for _ in range(10 * DEBUG_LINES):
        fabric.inject("b", "a", b"junk")
    rekey(fabric, "a", key(1, "another"), change=Change(protect=False))
    fabric.run(2)
    del logs.records["a"][-1:], logs.records["c"]
    result = trace(logs.write())
    assert labels(result, "lost") == []
    assert sum("missing-outer" in label for label in labels(result, "refused")) == DEBUG_LINES
    assert {"(b to a)", "(c to 224.0.0.121)"} <= {
        x[x.find("(") :] for x in labels(result, "unknown")
    }


def test_a_span_can_be_chosen_and_must_be_for_long_logs(logs, monkeypatch):
    logs.fabric.run(200)
    monkeypatch.setattr(command, "MAX_LINES", 1500)
    assert "Choose a span with --since" in str(trace(logs.write()).exception)
    span = ("--since", "2030-01-01T00:01:40Z", "--until", "2030-01-01T01:01:41.5+01:00")
    times = html.fromstring(trace(logs.directory, *span).stdout).xpath("//time/text()")
    assert len(times) >= 4 and "00:01:40" <= min(times) <= max(times) <= "00:01:41.5"


def test_logs_that_give_no_chart_say_why_and_are_never_overwritten(logs):
    logs.fabric.run(1.5)
    log = logs.write() / "a.log"
    text = log.read_text()
    assert "is one of the logs" in str(trace(logs.directory, "-o", log).exception)
    assert log.read_text() == text
    assert "is not a time" in str(trace(log, "--since", "noon").exception)
    log.write_text(re.sub(".* DEBUG .*", "", text))
    failure = trace(log).exception
    assert isinstance(failure, Failure) and "--log-level debug" in str(failure)


@needs_program("chromium")
def test_a_browser_shows_names_as_text_filters_rows_and_loads_nothing(logs):
    fabric, chart, requests = logs.fabric, logs.directory / "chart.html", []
    fabric.commit(
        "a", interfaces=(*(own := fabric.config("a").interfaces), replace(own[0], name=MARKUP))
    )
    lost, _ = lose_every_fifth(fabric)
    trace(logs.write(), "--output", chart)
    with chromium() as browser:
        page = browser.new_page()
        page.on("request", lambda request: requests.append(request.url))
        page.goto(chart.as_uri())
        assert page.locator("script, img").count() == 0
        assert MARKUP in page.locator("details.unknown text").first.text_content()
        for name in ("arrived", "unknown", "events"):
            page.get_by_label(name).uncheck()
        assert page.locator("details:visible").count() == len(lost)
        page.locator("details.lost summary").first.click()
        assert "It did not reach" in page.locator("details[open] p").inner_text()
    assert requests == [chart.as_uri()]


def test_the_manuals_commands_write_charts(logs, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    logs.fabric.run(2.5)
    logs.directory = tmp_path / "lab"
    logs.directory.mkdir()
    logs.records["leaf1"], logs.records["spine1"] = logs.records.pop("a"), logs.records.pop("b")
    logs.write()
    for command_line in code_blocks("docs/packet-tools.md")[1].splitlines():
        assert "0 refused, 0 lost" in trace(*command_line.split()[2:]).stderr
    whole, part = (html.parse(f"{name}.html") for name in ("trace", "part"))
    assert whole.xpath("//header//b/text()") == ["c", "leaf1", "spine1"]
    assert min(part.xpath("//time/text()")) >= "00:00:01" > min(whole.xpath("//time/text()"))
