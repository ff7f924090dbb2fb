"""RFC 6243: defaults in replies and in edits."""

import pytest

from tests.support.netconf import IETF, copy_config, edit_config, in_depot, texts

MARK = 'xmlns:wd="urn:ietf:params:xml:ns:netconf:default:1.0" wd:default="true"'
MTUS = f"<filter>{in_depot('<bay><mtu/></bay>')}</filter>"
SET_ELSE, UNSET, SET_TO_DEFAULT = "<mtu>8192</mtu>", "", "<mtu>1500</mtu>"


def bays(*contents):
    return "".join(
        f"<bay><name>{name}</name>{content}</bay>"
        for name, content in zip("abc", contents, strict=False)
        if content is not None
    )


def mode(name):
    return f'<with-defaults xmlns="{IETF}netconf-with-defaults">{name}</with-defaults>'


@pytest.fixture
def nc(nc):
    nc.edit(bays(SET_ELSE, UNSET, SET_TO_DEFAULT))
    return nc


def test_the_capability_names_every_mode(nc):
    assert (
        "urn:ietf:params:netconf:capability:with-defaults:1.0"
        "?basic-mode=explicit&also-supported=report-all,report-all-tagged,trim"
    ) in nc.capabilities


@pytest.mark.parametrize(
    ("parameter", "expected"),
    [
        ("", bays(SET_ELSE, None, SET_TO_DEFAULT)),
        (mode("explicit"), bays(SET_ELSE, None, SET_TO_DEFAULT)),
        (mode("trim"), bays(SET_ELSE)),
        (mode("report-all"), bays(SET_ELSE, SET_TO_DEFAULT, SET_TO_DEFAULT)),
        (
            mode("report-all-tagged"),
            bays(SET_ELSE, '<mtu wd:default="true">1500</mtu>', SET_TO_DEFAULT),
        ),
    ],
)
def test_each_mode_in_get_config_and_get(nc, parameter, expected):
    assert nc.depot(more=MTUS + parameter) == expected
    assert nc.content(f"<get>{MTUS}{parameter}</get>") == f"<depot>{expected}</depot>"


def test_defaults_are_filled_in_before_the_filter_applies(nc):
    chosen = f"<filter>{in_depot('<bay><name/><mtu>1500</mtu></bay>')}</filter>"
    assert nc.depot(more=chosen + mode("report-all")) == bays(None, *[SET_TO_DEFAULT] * 2)


def test_report_all_follows_choices_conditions_and_presence(nc):
    def reported(name):
        return texts(nc.data(f"<get>{mode('report-all')}</get>"), name)

    assert [reported(name) for name in ("volts", "slope", "retries")] == [["230"], [], []]
    assert reported("hints") == ["a", "b"]
    nc.edit("<panels>1</panels>" + bays("<serves>dp:van</serves>"))
    assert [reported(name) for name in ("volts", "slope")] == [[], ["4"]]


def test_an_unknown_mode_is_refused(nc):
    nc.refused(f"<get>{mode('some')}</get>", "invalid-value")


def test_only_a_value_that_was_set_exists_for_create_and_delete(nc):
    create, delete = '<mtu nc:operation="create">1500</mtu>', '<mtu nc:operation="delete"/>'
    nc.refused(edit_config(in_depot(bays(None, None, create))), "data-exists")
    nc.refused(edit_config(in_depot(bays(None, delete))), "data-missing")
    nc.edit(bays(None, create, delete))
    assert nc.depot() == bays(SET_ELSE, SET_TO_DEFAULT, UNSET)


def test_a_tagged_value_returns_a_leaf_to_its_default(nc):
    nc.refused(edit_config(in_depot(bays(f"<mtu {MARK}>9</mtu>"))), "invalid-value")
    nc.edit(bays(f"<mtu {MARK}>1500</mtu>"))
    assert nc.depot() == bays(UNSET, UNSET, SET_TO_DEFAULT)


def test_a_tagged_reply_can_be_written_back_and_changes_nothing(nc):
    before = nc.everything()
    saved = nc.saved(mode("report-all-tagged"))
    nc.ok(copy_config(f"<config>{saved}</config>", "running"))
    assert nc.everything() == before
    nc.ok(edit_config(saved))
    assert nc.everything() == before
