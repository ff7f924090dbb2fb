"""Selection by lifetime, compared with a model that tries every key at every instant."""

from math import inf

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from keyturn_datapath.keychain import (
    NEVER,
    Algorithm,
    Key,
    KeyChain,
    LastKeyExpiry,
    Lifetime,
    ProblemKind,
    Secret,
    find_problems,
    next_send_period,
    send_schedule,
)

INSTANTS = [half / 2 for half in range(-8, 25)]
seeded = settings(max_examples=150, derandomize=True, deadline=None, database=None)


def key(key_id, algorithm=Algorithm.HMAC_SHA_256, **settings):
    return Key(key_id, algorithm, Secret(b"secret"), **settings)


edges = st.integers(0, 8)
lifetimes = st.tuples(edges | st.just(-inf), edges | st.just(inf)).map(
    lambda ends: Lifetime(*sorted(ends))
)
ids = st.integers(0, 6)
keys = st.builds(
    key, ids, send=lifetimes, accept=lifetimes, revoked=st.sampled_from([False] * 4 + [True])
)
chains = st.builds(
    KeyChain.of,
    st.just("chain"),
    st.lists(keys, max_size=6),
    st.integers(0, 2),
    st.sampled_from(LastKeyExpiry),
)


def model(chain, now, last_sent):
    """Return the send id, whether its lifetime is active, and the accepted ids."""
    live = [k for k in chain.keys.values() if not k.revoked]
    slack = chain.accept_tolerance
    accepted = {
        k.id
        for k in live
        if k.accept.start != k.accept.end and k.accept.start - slack <= now < k.accept.end + slack
    }

    def valid(instant):
        ranked = sorted((k.send.start, k.id) for k in live if k.send.start <= instant < k.send.end)
        return ranked[-1][1] if ranked else None

    if valid(now) is not None:
        return valid(now), True, accepted
    if chain.last_key_expiry is LastKeyExpiry.DROP:
        return None, False, accepted
    history = [valid(t) for t in [-100, *INSTANTS] if t < now and valid(t) is not None]
    history = history or [k.id for k in live if k.id == last_sent and k.send.start != k.send.end]
    return (history[-1], False, accepted | {history[-1]}) if history else (None, False, accepted)


def outcome(selection):
    send = selection.send
    return send.id if send else None, bool(send) and not selection.kept, set(selection.accept)


@seeded
@given(chains, st.none() | ids, st.permutations(INSTANTS))
def test_selection_matches_the_model_for_as_long_as_it_says(chain, last_sent, instants):
    expected = {now: model(chain, now, last_sent) for now in INSTANTS}
    for now in instants:
        selection = chain.select(now, last_sent)
        assert selection.since <= now < selection.until
        assert {i for i in range(7) if i in selection.accept} == expected[now][2]
        found = outcome(selection)
        assert all(found == expected[t] for t in INSTANTS if selection.since <= t < selection.until)


@seeded
@given(chains, st.lists(keys, max_size=2), st.sets(ids, max_size=2), st.sampled_from(INSTANTS))
def test_an_edited_chain_selects_like_a_new_one(chain, written, deleted, now):
    chain.select(now)
    after = {i: k for i, k in chain.keys.items() if i not in deleted} | {k.id: k for k in written}
    edited = chain.edited(dict.fromkeys(deleted) | {k.id: k for k in written}, now)
    assert edited.keys == after
    for instant in sorted(INSTANTS, key=lambda t: abs(t - now)):
        selection = edited.select(instant)
        assert outcome(selection) == model(edited, instant, None)
        assert selection.send is None or selection.send is after[selection.send.id]


def test_versions_of_a_long_chain_stay_apart():
    expected = {i: key(i) for i in range(400)}
    versions = [(KeyChain("long", dict(expected)), dict(expected))]
    for step in range(300):
        changes = {step * 7 % 500: None, step * 11 % 600: key(step * 11 % 600, revoked=True)}
        expected = {i: k for i, k in (expected | changes).items() if k}
        versions.append((versions[-1][0].edited(changes, 0), expected))
    for chain, held in versions[::20]:
        assert {i: chain.keys[i] for i in range(600) if i in chain.keys} == held
        assert (len(chain.keys), set(chain.keys.values())) == (len(held), set(held.values()))


@seeded
@given(chains, st.none() | ids, st.sampled_from(INSTANTS))
def test_schedule_and_problems_match_the_model(chain, last_sent, now):
    schedule = send_schedule(chain, last_sent)
    problems = find_problems(chain, schedule, now)
    assert all(problem.end > now for problem in problems)
    for instant in INSTANTS:
        send, active, accepted = model(chain, instant, last_sent)
        [period] = [p for p in schedule if p.start <= instant < p.end]
        assert (period.key.id if period.key else None, not period.gap) == (send, active)
        if instant >= now:
            kinds = {p.kind for p in problems if p.start <= instant < p.end}
            assert bool(kinds & {ProblemKind.SEND_GAP, ProblemKind.EXPIRY}) == (not active)
            assert (ProblemKind.SENT_NOT_ACCEPTED in kinds) == (active and send not in accepted)
    present = model(chain, now, last_sent)[:2]
    changes = [t for t in INSTANTS if t > now and model(chain, t, last_sent)[:2] != present]
    following = next_send_period(schedule, now)
    assert ([following.start] if following else []) == changes[:1]


def test_gaps_and_expiry_are_told_apart_and_say_what_happens():
    chain = KeyChain.of("c", [key(1, send=Lifetime(0, 10)), key(2, send=Lifetime(11, 20))])
    gap, expiry = find_problems(chain, send_schedule(chain), 5)
    assert (gap.kind, gap.start, gap.end) == (ProblemKind.SEND_GAP, 10, 11)
    assert "from 1970-01-01T00:00:10Z until 1970-01-01T00:00:11Z, so key 1 is kept" in gap.text
    assert (expiry.kind, expiry.start, expiry.end) == (ProblemKind.EXPIRY, 20, inf)


def test_only_weak_keys_that_can_still_be_used_are_reported():
    spent = key(2, Algorithm.MD5, send=NEVER, accept=Lifetime(0, 1))
    revoked = key(3, Algorithm.MD5, revoked=True)
    chain = KeyChain.of("c", [key(1, Algorithm.MD5), spent, revoked, key(4)])
    [problem] = find_problems(chain, send_schedule(chain), 5)
    assert problem.text.startswith("Key 1 uses md5")


def test_a_lifetime_cannot_end_before_it_starts():
    with pytest.raises(ValueError, match="end before it starts"):
        Lifetime(2, 1)
