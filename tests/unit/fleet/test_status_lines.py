"""A fleet's status fits one screen."""

from keyturn.rollover.auditing.status import Status, UseStatus
from keyturn.rollover.auditing.status_lines import status_lines


def test_a_thousand_nodes_are_a_few_rows_with_the_problem_first():
    def use(node, verdict):
        return UseStatus(node, "rift", "up", "outer", "c", verdict, None, 2, 60, (), None, None)

    uses = [use(f"n{number}", "down" if number == 700 else "ok") for number in range(1000)]
    status = Status(tuple(uses), (), tuple(each.node for each in uses))
    _, _, problem, rest, summary = status_lines(status, is_whole=False)
    assert problem.startswith("n700 ") and rest.startswith("n0 +998 ")
    assert summary == "1 problem. Nodes read: 1000. Uses: 1000."
    assert len(list(status_lines(status, is_whole=True))) == 1003
