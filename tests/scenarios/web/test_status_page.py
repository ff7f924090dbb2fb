"""The status page, in Chromium, on a node with one link that is up and one that is refused."""

import re
import signal
from functools import cache
from urllib.parse import quote

import httpx
import pytest
from playwright.sync_api import expect

from harness.commands import keyturn
from harness.node import Node
from harness.paths import needs_program
from tests.support.browser import PATIENCE, chromium, open_page
from tests.support.keyed import (
    CHAINS,
    RIFT,
    chain,
    in_seconds,
    key,
    link_ends,
    patch,
    rift,
    settings,
    span,
    write,
)

pytestmark = needs_program("chromium")
expect.set_options(timeout=PATIENCE)

DAY = 86400
MARKUP = "<img src=x onerror=alert(1)></script>\"'&amp; ${1} a/b,c=d?#% é\u202e" + "W" * 90


@cache
def day(count):
    """The same each time, or lifetimes that should meet could lie a millisecond apart."""
    return None if count is None else in_seconds(count * DAY)


def days(start=None, end=None):
    return span(day(start), day(end))


def fabric():
    """Key 2 is sent now, and key 3 in ten days. Nothing is valid from day 20 to day 30."""
    return chain(
        key(1, send=days(-9, -4), accept=days(-9, -3)),
        key(2, send=days(-4, 10), accept=days(-5, 12)),
        key(3, send=days(10, 20), accept=days(8, 22)),
        key(4, send=days(30), accept=days(28)),
        name="fabric",
    )


@pytest.fixture(scope="module")
def nodes(tmp_path_factory):
    directory = tmp_path_factory.mktemp("page")
    good, bad = link_ends(), link_ends()
    with Node(directory / "leaf") as leaf, Node(directory / "spine") as spine:
        for level, node in enumerate((leaf, spine)):
            write(node, fabric())
            write(node, chain(key(7 + level), name=MARKUP, description=MARKUP))
            config = rift(level, good[level], name=MARKUP)
            config[RIFT[1:]]["outer-authentication"]["key-chain"] = "fabric"
            selection = {"key-chain": MARKUP, "active-key": 7 + level}
            config[RIFT[1:]]["interface"].append(
                {"name": MARKUP, "transport": bad[level], "outer-authentication": selection}
            )
            config["ietf-interfaces:interfaces"]["interface"].append(
                {"name": MARKUP, "type": "iana-if-type:other"}
            )
            write(node, config)
        yield leaf, spine


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def shared_page(browser, nodes):
    with open_page(browser, nodes[0]) as page:
        yield page


@pytest.fixture
def page(shared_page):
    shared_page.set_viewport_size({"width": 1200, "height": 800})
    shared_page.evaluate("location.hash = ''")
    expect(shared_page.get_by_label("Find")).to_have_value("")
    return shared_page


def card(page, name):
    return page.get_by_role("article").filter(has=page.get_by_role("heading", name=name))


def ends(locator):
    """Return the left and the right end of an element, in pixels."""
    box = locator.bounding_box()
    return box["x"], box["x"] + box["width"]


def test_the_page_and_its_files_need_the_login_and_take_no_writes(nodes):
    leaf, _ = nodes
    paths = ["/", *(f"/{p}" for p in re.findall(r'"(status/[^"]+)"', leaf.http.get("/").text))]
    assert len(paths) > 3
    for path in paths:
        assert leaf.http.get(path, auth=httpx.Auth()).status_code == 401
        assert "default-src 'self'" in leaf.http.get(path).headers["content-security-policy"]
        assert leaf.http.post(path).status_code == 405
    assert leaf.http.get("/status/..%2f..%2froutes.py").status_code == 404


def test_a_chain_is_drawn_to_scale_with_now_its_gap_and_its_next_change(page):
    shown = card(page, "fabric")
    expect(shown).to_contain_text("Sends key 2. Key 3 takes over in 10 days, at 20")
    expect(shown.locator(".send")).to_have_count(4)
    page.get_by_label("Timeline").select_option("year")
    expect(shown.locator(".tick").first).to_have_text(re.compile(r"^(\w{3} \d{4})?$"))
    track = shown.locator(".track").first.bounding_box()
    now = sum(ends(shown.locator(".now"))) / 2

    def in_days(locator):
        return [(x - now) / track["width"] * 365.25 for x in ends(locator)]

    assert in_days(shown.locator(".send").nth(1)) == pytest.approx([-4, 10], abs=0.5)
    assert in_days(shown.locator(".accept").nth(2)) == pytest.approx([8, 22], abs=0.5)
    assert in_days(shown.locator(".gap")) == pytest.approx([20, 30], abs=0.5)
    expect(shown.locator(".gap")).to_have_css("border-left-color", "rgb(192, 35, 44)")
    expect(card(page, "onerror")).to_contain_text("whatever lifetimes say: sends key 7")


def test_links_show_their_keys_nonces_and_errors_as_they_change(page):
    up, down = page.locator("#links tbody[data-key=if0]"), page.locator("#links tbody").first
    expect(up).to_contain_text(
        re.compile(r"okthree-way.*signs with 2sends key 2 of fabricaccepts 2")
    )
    expect(up).to_contain_text(re.compile(r"sent \d+received \d+[\d,]+ accepted"))
    expect(down).to_contain_text("unknown outer key id 8")
    errors = down.get_by_text("non-zero-outer-key-id-not-accepted: ")
    expect(errors).not_to_have_text(errors.inner_text())
    expect(page.locator("#summary")).to_contain_text("Uses with problems2 of 3")


def test_markup_stays_text_and_fits_a_narrow_screen(page):
    page.set_viewport_size({"width": 320, "height": 640})
    expect(card(page, "onerror").get_by_text("Key 7", exact=True)).to_be_visible()
    expect(page.locator("#links")).to_contain_text("three-way")
    for place in ("h1 bdi", ".links th bdi", ".links td a", ".chain h3", ".description"):
        assert MARKUP in page.locator(place).all_text_contents()
    assert page.title() == f"{MARKUP} · keyturn"
    assert page.locator("body img, body script").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") == 320
    page.locator(".links td a").first.click()
    expect(page.get_by_label("Find")).to_have_value(MARKUP)
    expect(page.get_by_role("article")).to_have_count(1)


def test_an_edit_appears_with_its_exact_times_and_a_gap_of_a_second_is_seen(page, nodes):
    until = span("0000-01-01T00:00:00Z", "2090-06-30T23:59:60Z")
    lasting = span("2090-07-01T02:00:01+02:00", duration=90)
    never = span("2020-01-01T00:00:00Z", "2020-01-01T00:00:00Z")
    write(nodes[0], chain(key(1, send=until), name="odd"))
    shown = card(page, "odd")
    shown.get_by_role("button", name="Exact times").click()
    write(nodes[0], chain(key(2**64 - 1, send=lasting, accept=never), name="odd"))
    expect(shown.locator(".times tbody tr")).to_have_text(
        [
            "1from 0000-01-01 00:00:00 UTC until 2090-07-01 00:00:00 UTCalways",
            f"{2**64 - 1}from 2090-07-01 00:00:01 UTC until 2090-07-01 00:01:31 UTCnever",
        ]
    )
    assert shown.locator(".gap").first.bounding_box()["width"] >= 3
    expect(shown).to_contain_text("A gap of 1 second begins in")
    nodes[0].http.delete(f"/restconf/data{CHAINS}/key-chain=odd")
    expect(shown).to_have_count(0)


def test_a_chain_that_has_run_out_says_that_nothing_is_sent(page, nodes):
    write(nodes[0], chain(key(1, send=days(-9, -2)), name="spent", **{"last-key-expiry": "drop"}))
    write(
        nodes[0], settings(protect_adjacencies=False, origin_authentication={"key-chain": "spent"})
    )
    expect(page.locator("#links [data-key=TIEs]")).to_contain_text("sends nothing of spent")
    expect(card(page, "spent")).to_contain_text("No key is valid for sending, so nothing is sent.")
    for path in (f"{RIFT}/origin-authentication", f"{CHAINS}/key-chain=spent"):
        assert nodes[0].http.delete(f"/restconf/data{path}").status_code == 204


def test_a_user_sees_only_what_the_access_rules_allow(browser, nodes):
    hidden = {
        "name": "hidden",
        "path": f"{CHAINS}/key-chain[name='fabric']",
        "access-operations": "read",
        "action": "deny",
    }
    user = {"name": "viewer", "password": "$0$a password"}
    write(
        nodes[1],
        {
            "ietf-system:system": {"authentication": {"user": [user]}},
            "ietf-netconf-acm:nacm": {
                "groups": {"group": [{"name": "viewers", "user-name": ["viewer"]}]},
                "rule-list": [{"name": "viewers", "group": ["viewers"], "rule": [hidden]}],
            },
        },
    )
    with open_page(browser, nodes[1], "viewer", "a password", may_fail=True) as page:
        expect(page.locator(".chain h3")).to_have_text([MARKUP])
        nodes[1].http.delete("/restconf/data/ietf-system:system/authentication/user=viewer")
        expect(page.get_by_role("alert")).to_contain_text("no longer takes this login")


def test_the_page_goes_by_the_nodes_clock_and_can_be_held_still(browser, nodes):
    with open_page(browser, nodes[0]) as page:
        page.clock.set_system_time("2001-02-03T00:00:00Z")
        page.reload()
        expect(card(page, "fabric")).to_contain_text("Key 3 takes over in 10 days")
        expect(page.get_by_text("Loading")).to_have_count(0)
        pause, clock = page.locator("#pause"), page.locator("#clock")
        pause.press("Space")
        page.clock.run_for(1000)
        expect(pause).to_have_text("Resume")
        held = page.locator("body").inner_text()
        page.clock.run_for(5000)
        assert page.locator("body").inner_text() == held
        pause.press("Space")
        expect(clock).not_to_have_text(clock.inner_text())


def test_a_node_that_does_not_answer_is_not_shown_as_if_it_did(browser, nodes):
    login = f"https://admin:{quote(nodes[1].password)}@"
    with open_page(browser, nodes[1], may_fail=True) as page:
        page.goto(nodes[1].url.replace("https://", login))
        page.get_by_label("Find").fill("fabric")
        expect(page.locator(".chain h3")).to_have_text(["fabric"])
        page.context.set_offline(True)
        expect(page.get_by_role("alert")).to_contain_text("does not answer. This is its state at")
        page.context.set_offline(False)
        expect(page.get_by_role("alert")).to_have_count(0)


def test_a_suspended_node_is_marked_stale(browser, nodes):
    with open_page(browser, nodes[1], may_fail=True) as page:
        expect(page.locator("#age")).to_contain_text("ago")
        nodes[1].process.send_signal(signal.SIGSTOP)
        try:
            page.clock.install()
            page.clock.run_for(5000)
            expect(page.get_by_role("alert")).to_contain_text("stale", timeout=10_000)
        finally:
            nodes[1].process.send_signal(signal.SIGCONT)


def test_unsigned_packets_and_rising_errors_are_problems(page, nodes):
    page.get_by_label("Only problems").check()
    ties = page.locator("#links [data-key=TIEs]")
    expect(ties).to_contain_text("No key chain signs its packets")
    expect(page.locator("#links [data-key=if0]")).to_have_count(0)
    for node, secret in zip(nodes, ("one", "another"), strict=True):
        origin = settings(protect_adjacencies=False, origin_authentication={"key-chain": "o"})
        write(node, chain(key(9, secret), name="o") | origin)
    expect(ties).to_contain_text(re.compile("refusing packets.*refused, rising"))
    expect(page.locator("#summary dd.bad")).to_have_count(2)
    for node in nodes:
        for path in (f"{RIFT}/origin-authentication", f"{CHAINS}/key-chain=o"):
            assert node.http.delete(f"/restconf/data{path}").status_code == 204


def test_a_key_that_is_named_by_id_is_sent_whatever_lifetimes_say(page, nodes):
    write(nodes[0], chain(key(7, send=days(-9, -2)), name=MARKUP, **{"last-key-expiry": "drop"}))
    shown = card(page, "onerror")
    expect(shown).to_contain_text("no effect while keys are named by id")
    expect(shown).to_contain_text("9 days old")
    printed = keyturn("show", "key-chains", "--dir", nodes[0].directory).succeeded()
    assert "nothing is sent" not in (shown.inner_text() + printed).lower()
    shown.get_by_role("button", name="History").click()
    expect(shown.locator(".history tbody")).to_contain_text(re.compile("^7.* by adminfor .*since"))


def test_hidden_uses_are_not_called_absent(browser, nodes):
    paths = (RIFT, f"{CHAINS}/key-chain/keyturn-key-chain:use")
    rules = [{"name": path, "path": path, "action": "deny"} for path in paths]
    user = {"name": "outsider", "password": "$0$a password"}
    nacm = {
        "groups": {"group": [{"name": "outside", "user-name": ["outsider"]}]},
        "rule-list": [{"name": "outside", "group": ["outside"], "rule": rules}],
    }
    system = {"authentication": {"user": [user]}}
    write(nodes[1], {"ietf-system:system": system, "ietf-netconf-acm:nacm": nacm})
    with open_page(browser, nodes[1], "outsider", "a password") as page:
        expect(card(page, "fabric")).to_contain_text("in use, by what is not visible")


def test_a_browser_gets_a_page_for_an_error_and_a_program_gets_restconfs(browser, nodes):
    with open_page(browser, nodes[0], may_fail=True) as page:
        assert page.goto(f"{nodes[0].url}/no/such/<b>page").status == 404
        expect(page.get_by_role("heading")).to_have_text("There is no such page")
    html = {"Accept": "text/html,*/*"}
    refused = nodes[0].http.get("/", auth=("admin", "wrong"), headers=html)
    assert "<h1>The login failed" in refused.text and "www-authenticate" in refused.headers
    assert "ietf-restconf:errors" in nodes[0].http.get("/restconf/none", headers=html).json()


def test_1000_chains_and_300_keys_are_found_and_paged_by_keyboard(page, nodes):
    chains = [{"name": f"site-{number}", "key": [key(1)]} for number in range(1, 1001)]
    chains[776]["key"] = [key(n, send=days(n - 150.5, n - 149.4)) for n in range(1, 301)]
    assert patch(nodes[0], {CHAINS[1:]: {"key-chain": chains}}).status_code == 204
    expect(page.locator("#chains-pager")).to_contain_text("1–20 of 1,002")  # noqa: RUF001
    names, keyboard = page.locator(".chain h3"), page.keyboard

    page.locator("h1").click()
    keyboard.press("/")
    keyboard.type("SITE-7")
    expect(names.first).to_have_text("site-7")
    for _ in range(4):
        keyboard.press("Tab")
    keyboard.press("Enter")
    expect(names.first).to_have_text("site-708")
    expect(page.locator("#clock")).not_to_have_text(page.locator("#clock").inner_text())
    expect(page.get_by_role("button", name="Next")).to_be_focused()

    page.get_by_label("Only problems").press("Space")
    expect(names).to_have_text(["site-777"])
    expect(page.locator(".key b")).to_have_count(8)
    expect(page.locator(".key", has_text="chosen")).to_contain_text("Key 150")
    page.get_by_role("button", name="Show more keys").press("Enter")
    expect(page.locator(".key b")).to_have_count(108)
    assert page.url.endswith("#find=SITE-7&problems=only")
