"""AccessSpecs: what may be done, to which tags, and how results are told."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from reader.mac.operations import Contact, Failure, KillTag, LockMemory, Outcome, ReadWords, WriteWords
from tests.support.llrp import A, B, Desk, accessspec, m, outline, p, report_spec, rospec, target

READ = p.C1G2Read(op_spec_id=5, mb=3, word_pointer=1, word_count=2)
WRITE = p.C1G2Write(op_spec_id=6, mb=3, word_pointer=1, write_data=[0xBEEF, 1], access_password=9)
BLOCK_WRITE = p.C1G2BlockWrite(mb=1, word_pointer=2, write_data=[2])
KILL = p.C1G2Kill(kill_password=3)
TID = "E28011002000000000000001"
DONE, LOST = Outcome(data="12345678"), Outcome(Failure.NO_REPLY)


def lock(*pairs):
    return p.C1G2Lock(c1_g2_lock_payloads=[p.C1G2LockPayload(data_field=field, privilege=to) for field, to in pairs])


def running(*specs, allow_write=True):
    desk = Desk(allow_write=allow_write)
    for spec in (*specs, rospec(report=report_spec(when=0))):
        desk.run(spec)
    return desk


def results(heard):
    (report,) = heard
    (tag,) = report.tag_report_datas
    return tag.access_command_op_spec_results


@pytest.mark.parametrize("change", [WRITE, BLOCK_WRITE, KILL, lock((2, 0))])
def test_nothing_changes_a_tag_unless_the_operator_allows_it(change):
    desk = running(allow_write=False)
    (answer,) = desk.send(accessspec(READ, change))
    assert answer.llrp_status.status_code and "--allow-write" in answer.llrp_status.error_description
    assert desk.status(m.ENABLE_ACCESSSPEC(access_spec_id=0)) == 0 and desk.control.task.procedure is None
    assert desk.status(accessspec(READ)) == 0


@pytest.mark.parametrize(
    "wrong",
    [
        accessspec(READ, spec_id=0),
        accessspec(READ, antenna_id=3),
        accessspec(*[READ] * 9),
        accessspec(p.C1G2BlockErase(word_count=1)),
        accessspec(p.C1G2Write(write_data=[])),
        accessspec(lock((5, 0))),
        accessspec(lock((2, 0), (2, 1))),
        accessspec(WRITE, targets=[target(A, mask="")]),
        accessspec(WRITE, targets=[target("30", mask="FFFF")]),
    ],
)
def test_a_spec_that_is_wrong_or_unclear_is_refused(wrong):
    assert running().status(wrong)


def test_a_radio_that_only_walks_refuses_access():
    desk = running()
    desk.control.can_access = False
    assert desk.status(accessspec(READ)) == 401


def test_operations_run_in_order_until_one_fails():
    desk = running(accessspec(READ, WRITE, KILL))
    asked, heard = desk.touch(A, DONE, Outcome(Failure.LOCKED, words_written=1))
    assert asked == [ReadWords("user", 1, 2), WriteWords("user", 1, "BEEF0001", 9)]
    assert results(heard) == [
        p.C1G2ReadOpSpecResult(result=0, op_spec_id=5, read_data=[0x1234, 0x5678]),
        p.C1G2WriteOpSpecResult(result=2, op_spec_id=6, num_words_written=1),
    ]


@pytest.mark.parametrize(
    ("spec", "operation", "codes"),
    [
        (WRITE, WriteWords("user", 1, "BEEF0001", 9), [0, 1, 2, 3, 4, 5, 4, 5]),
        (BLOCK_WRITE, WriteWords("epc", 2, "0002"), [0, 1, 2, 3, 4, 5, 4, 5]),
        (KILL, KillTag(3), [0, 3, 3, 2, 3, 4, 3, 4]),
        (lock((2, 0), (4, 1), (0, 2), (1, 3)), LockMemory(0b1111110011_0100100011), [0, 2, 2, 1, 2, 3, 2, 3]),
    ],
)
def test_each_outcome_has_its_result_code(spec, operation, codes):
    desk = running(accessspec(spec))
    names = ["OVERRUN", "LOCKED", "LOW_POWER", "TAG_ERROR", "WRONG_PASSWORD", "NOT_VERIFIED", "NO_REPLY"]
    for failure, code in zip([None, *(Failure[name] for name in names)], codes, strict=True):
        asked, heard = desk.touch(A, Outcome(failure))
        assert (asked, results(heard)[0].result) == ([operation], code)


def test_a_kill_with_no_password_is_not_tried():
    asked, heard = running(accessspec(p.C1G2Kill())).touch(A)
    assert (asked, results(heard)[0].result) == ([], 1)


@given(st.integers(0, 95), st.integers(0, 95), st.integers(1, 24), st.booleans())
def test_a_target_holds_by_the_bits_under_its_mask(flipped, first, digits, match):
    digits = max(1, min(digits, (96 - first) // 4))
    first = min(first, 96 - 4 * digits)
    data = f"{int(A, 16) >> (96 - first - 4 * digits) & (16**digits - 1):0{digits}X}"
    desk = running(accessspec(READ, targets=[target(data, pointer=32 + first, match=match)]))
    other = f"{int(A, 16) ^ 1 << (95 - flipped):024X}"
    for epc, same in ((A, True), (other, not first <= flipped < first + 4 * digits)):
        assert bool(desk.touch(epc, *[DONE] * (same == match))[0]) == (same == match)


def test_a_target_in_the_tid_costs_a_read_but_only_for_tags_whose_epc_matches():
    desk = running(accessspec(WRITE, targets=[target("E28", mask="FF0", bank=2, pointer=0), target(A)]))
    assert desk.touch(B)[0] == []
    for outcome in (Outcome(data="E100"), Outcome(Failure.OVERRUN), LOST):
        assert desk.touch(A, outcome) == ([ReadWords("tid", 0, 1)], [])
    assert len(desk.touch(A, Outcome(data="E2FF"), Outcome(words_written=2))[0]) == 2


def test_a_tag_that_hides_its_memory_is_not_taken_for_one_that_differs():
    desk = running(accessspec(KILL, targets=[target("AB", bank=0, pointer=0, match=False)]))
    assert len(desk.touch(A, Outcome(Failure.LOCKED))[0]) == 1


def test_only_the_oldest_spec_that_applies_runs():
    desk = running(
        accessspec(KILL, spec_id=9, rospec_id=2),
        accessspec(KILL, spec_id=8, antenna_id=2),
        accessspec(READ, spec_id=7),
        accessspec(KILL, spec_id=6),
    )
    asked, (report,) = desk.touch(A, DONE)
    assert asked == [ReadWords("user", 1, 2)] and report.tag_report_datas[0].access_spec_id.access_spec_id == 7


def test_a_counted_spec_stops_at_once_deletes_itself_and_may_still_be_deleted():
    desk = running(accessspec(WRITE, count=1))
    procedure = desk.control.task.procedure
    desk.touch(A, Outcome(words_written=2))
    assert list(procedure(Contact(1.0, B, "3000", 0))) == [] and desk.control.task.procedure is None
    desk.air()
    assert desk.send(m.GET_ACCESSSPECS())[0].access_specs == []
    assert desk.status(m.DELETE_ACCESSSPEC(access_spec_id=1)) == 0 != desk.status(m.DELETE_ACCESSSPEC(access_spec_id=2))


def test_a_read_that_lost_its_tag_is_tried_again_a_few_times():
    desk = running(accessspec(READ, count=1))
    assert [desk.touch(A, LOST)[1] for _ in range(3)] == [[]] * 3
    assert results(desk.touch(A, LOST)[1])[0].result == 2


def test_results_may_wait_for_the_inventorys_report_and_differing_ones_stay_apart():
    desk = running(accessspec(READ, when=0))
    for outcome in (DONE, DONE, Outcome(Failure.LOCKED)):
        assert desk.touch(A, outcome)[1] == []
    tags = desk.send(m.GET_REPORT())[0].tag_report_datas
    assert [(tag.tag_seen_count.tag_count, tag.access_command_op_spec_results[0].result) for tag in tags] == [
        (2, 0),
        (1, 1),
    ]


def test_a_write_that_the_radio_abandoned_is_still_reported():
    desk = running(accessspec(WRITE))
    steps = desk.control.task.procedure(Contact(0.0, A, "3000", 0, "E200"))
    next(steps)
    steps.close()
    heard = desk.air() + desk.wait(2) + desk.air() + desk.air()
    assert outline(heard[0]) == [A] and results(heard)[0].result == 5


def test_a_write_that_a_hop_broke_is_finished_on_the_same_chip_and_reported_once():
    desk = running(accessspec(READ, BLOCK_WRITE, count=1, targets=[target("3034")]))
    assert desk.touch(A, DONE, LOST, tid=TID)[1] == []
    assert desk.touch(A, tid=TID[:-1] + "2") == ([], []), "another chip with that EPC"
    asked, heard = desk.touch("FF" * 12, Outcome(words_written=1), tid=TID)
    assert asked == [WriteWords("epc", 2, "0002")] and outline(heard[0]) == [A]
    assert [each.result for each in results(heard)] == [0, 0] and desk.control.task.procedure is None


def test_a_broken_write_is_given_up_only_when_it_gets_no_further():
    desk = running(accessspec(WRITE))
    heard = [desk.touch(A, LOST._replace(words_written=words), tid=TID)[1] for words in (1, 1, 2, 0, 0, 0)]
    assert heard[:-1] == [[]] * 5
    assert results(heard[-1]) == [p.C1G2WriteOpSpecResult(result=5, op_spec_id=6, num_words_written=2)]


@pytest.mark.parametrize("stopped", [False, True])
def test_a_half_written_tag_that_is_not_found_again_is_reported(stopped):
    desk = running(accessspec(WRITE))
    desk.touch(A, LOST._replace(words_written=1), tid=TID)
    heard = desk.send(m.STOP_ROSPEC(ro_spec_id=1)) if stopped else desk.wait(3.5) + desk.air()
    desk.wait(0.1)
    report, *rest = heard + desk.air()
    assert (
        results([report])[0].num_words_written == 1 and list(map(outline, rest)) == ["STOP_ROSPEC_RESPONSE"] * stopped
    )


def test_writes_and_passwords_do_not_outlive_their_client():
    desk = running(accessspec(KILL), accessspec(p.C1G2Read(access_password=5), spec_id=2), accessspec(READ, spec_id=3))
    desk.reader.disconnect()
    desk.connect()
    assert [spec.access_spec_id for spec in desk.send(m.GET_ACCESSSPECS())[0].access_specs] == [3]
