"""RFC 6241 sections 7.2 to 7.4, 8.3, 8.5 and 8.6: changing and checking a datastore."""

import pytest

from tests.support.netconf import copy_config, edit_config, in_depot, text, texts

NAME = "<name>north</name>"
A = "<bay><name>a</name><door>1</door><load>5</load></bay>"
DANGLING = "<route><name>r</name><bay>z</bay></route>"


def bay(operation, name="a", content=""):
    marked = f' nc:operation="{operation}"' if operation else ""
    return f"<bay{marked}><name>{name}</name>{content}</bay>"


def option(name, value):
    return f"<{name}>{value}</{name}>"


@pytest.fixture
def nc(nc):
    nc.edit(NAME + A)
    return nc


@pytest.mark.parametrize("target", ["running", "candidate"])
@pytest.mark.parametrize(
    ("change", "bays"),
    [
        (bay("", "a", "<door>2</door>"), bay("", "a", "<door>2</door><load>5</load>")),
        (bay("merge", "b"), A + bay("", "b")),
        (bay("replace", "a", "<door>2</door>"), bay("", "a", "<door>2</door>")),
        (bay("replace", "b"), A + bay("", "b")),
        (bay("create", "b"), A + bay("", "b")),
        (bay("delete"), ""),
        (bay("remove"), ""),
        (bay("remove", "b"), A),
        (bay("", "a", '<door nc:operation="delete"/>'), bay("", "a", "<load>5</load>")),
        (bay("delete") + bay("create", "b"), bay("", "b")),
    ],
)
def test_each_operation(nc, target, change, bays):
    nc.edit(change, target)
    assert nc.depot(target) == NAME + bays


@pytest.mark.parametrize(
    ("change", "tag"),
    [
        (bay("create"), "data-exists"),
        (bay("delete", "b"), "data-missing"),
        (bay("erase"), "bad-attribute"),
        ("<bay><door>1</door></bay>", "missing-element"),
        ("<attic/>", "unknown-element"),
        ('<name xmlns="urn:example">x</name>', "unknown-namespace"),
        ('<name colour="red">x</name>', "unknown-attribute"),
        ("<capacity>-1</capacity>", "invalid-value"),
        ("<traffic><arrivals>1</arrivals></traffic>", "invalid-value"),
        (DANGLING, "data-missing"),
    ],
)
@pytest.mark.parametrize("on_error", ["stop-on-error", "rollback-on-error"])
def test_a_refused_edit_changes_nothing(nc, change, tag, on_error):
    content = in_depot("<volts>110</volts>" + change)
    nc.refused(edit_config(content, options=option("error-option", on_error)), tag)
    assert nc.depot() == NAME + A


def test_continue_on_error_applies_the_rest_and_reports_each_failure(nc):
    content = in_depot(bay("create") + bay("create", "b") + bay("delete", "c"))
    reply = nc.ask(edit_config(content, options=option("error-option", "continue-on-error")))
    assert texts(reply, "error-tag") == ["data-exists", "data-missing"]
    assert nc.depot() == NAME + A + bay("", "b")


def test_continue_on_error_never_leaves_running_invalid(nc):
    content = in_depot(bay("create", "b") + DANGLING)
    edit = edit_config(content, options=option("error-option", "continue-on-error"))
    assert "None of the request" in text(nc.refused(edit, "data-missing"), "error-message")
    assert nc.depot() == NAME + A


def test_default_operation_replace_replaces_the_whole_datastore(nc):
    nc.ok(edit_config(in_depot("<flag>true</flag>", "values")))
    nc.edit(bay("", "b"), options=option("default-operation", "replace"))
    assert nc.everything() == f"<depot>{bay('', 'b')}</depot>"


def test_default_operation_none_does_only_what_is_marked(nc):
    none = option("default-operation", "none")
    nc.edit("<name>south</name>" + bay("", "a", '<load nc:operation="delete"/>'), options=none)
    assert nc.depot() == NAME + bay("", "a", "<door>1</door>")
    absent = in_depot(bay("", "b", '<load nc:operation="merge">1</load>'))
    nc.refused(edit_config(absent, options=none), "data-missing")


def test_test_only_checks_and_changes_nothing(nc):
    only = option("test-option", "test-only")
    nc.edit(bay("delete"), options=only)
    nc.refused(edit_config(in_depot(DANGLING), options=only), "data-missing")
    assert nc.depot() == NAME + A


def test_only_the_candidate_can_be_left_invalid(nc):
    def edit(target, test):
        return edit_config(in_depot(DANGLING), target, option("test-option", test))

    nc.refused(edit("running", "set"), "data-missing")
    nc.refused(edit("candidate", "test-then-set"), "data-missing")
    nc.ok(edit("candidate", "set"))
    nc.refused("<validate><source><candidate/></source></validate>", "data-missing")
    nc.refused("<commit/>", "data-missing")
    assert nc.depot() == NAME + A
    nc.edit(bay("", "z"), "candidate")
    nc.ok("<validate><source><candidate/></source></validate>")
    nc.ok("<commit/>")
    assert DANGLING in nc.depot()


def test_validate_takes_a_whole_configuration(nc):
    def validate(content):
        return f"<validate><source><config>{in_depot(content)}</config></source></validate>"

    nc.ok("<validate><source><running/></source></validate>")
    nc.ok(validate(bay("", "z") + DANGLING))
    nc.refused(validate(DANGLING.replace(">z<", ">a<")), "data-missing")
    assert nc.depot() == NAME + A


def test_the_candidate_is_shared_and_reaches_running_only_by_commit(nc, other):
    nc.edit(bay("delete"), "candidate")
    assert (other.depot("candidate"), other.depot()) == (NAME, NAME + A)
    other.ok("<discard-changes/>")
    assert nc.depot("candidate") == NAME + A
    nc.edit(bay("delete"), "candidate")
    other.ok("<commit/>")
    assert nc.depot() == NAME


def test_a_stale_candidate_keeps_what_changed_in_running(nc, other):
    nc.edit(bay("", "b"), "candidate")
    other.edit(bay("delete"))
    nc.ok("<commit/>")
    assert nc.depot() == NAME + bay("", "b")


def test_a_conflict_with_running_refuses_the_commit_and_names_the_path(nc, other):
    nc.edit("<name>east</name>", "candidate")
    other.edit("<name>west</name>")
    assert text(nc.refused("<commit/>", "operation-failed"), "error-path").endswith(":name")
    assert nc.depot() == "<name>west</name>" + A


def test_copy_config_replaces_a_datastore(nc):
    nc.ok(copy_config(f"<config>{in_depot(bay('', 'b'))}</config>", "candidate"))
    assert (nc.depot("candidate"), nc.depot()) == (bay("", "b"), NAME + A)
    nc.ok(copy_config("<candidate/>", "running"))
    assert nc.depot() == bay("", "b")
    nc.edit(NAME, "candidate")
    nc.ok(copy_config("<running/>", "candidate"))
    assert nc.depot("candidate") == bay("", "b")
    nc.ok("<lock><target><candidate/></target></lock>")


def test_copy_config_refuses_an_invalid_result_and_a_copy_onto_itself(nc):
    nc.refused(copy_config(f"<config>{in_depot(DANGLING)}</config>", "running"), "data-missing")
    nc.refused(copy_config("<running/>", "running"), "invalid-value")
    assert nc.depot() == NAME + A


@pytest.mark.parametrize("target", ["running", "candidate", "startup"])
def test_without_a_distinct_startup_nothing_can_be_deleted(nc, target):
    nc.refused(f"<delete-config><target><{target}/></target></delete-config>", "invalid-value")
    assert nc.depot() == NAME + A
