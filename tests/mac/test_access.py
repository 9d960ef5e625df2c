"""Operations against a model of a tag's memory, with no air between."""

from hypothesis import given
from hypothesis import strategies as st

from reader.gen2.commands import parse_command
from reader.gen2.link import choose_link
from reader.gen2.replies import error_reply, handle_reply, success_reply
from reader.mac.access import HeldTag, Steps
from reader.mac.operations import Failure, ReadWords, WriteWords

WORDS = st.lists(st.integers(0, 0xFFFF).map("{:04X}".format), max_size=70)


def held(memory, misses=()):
    """A tag that misses the commands whose numbers are in `misses`."""
    sent = []

    def answer(step):
        for _ in range(step.tries):
            sent.append(step)
            if len(sent) in misses:
                continue
            if step.answer == "handle":
                return handle_reply(0)
            fields = parse_command(step.bits + "0" * 32).fields
            at, end = fields["pointer"], fields["pointer"] + (step.words or 1)
            if end > len(memory):
                return error_reply(3, 0)
            if step.answer == "delayed":
                memory[at] = fields["covered"]
            return success_reply(0, "".join(memory[at : at + step.words]))
        return None

    def run(steps):
        replies = []
        for step in steps:
            if not (reply := answer(step)):
                break
            replies.append(reply)
        return replies

    return HeldTag(Steps(choose_link()), run, lambda: True)


@given(WORDS, st.sampled_from(["tid", "user"]), st.integers(0, 20))
def test_reading_to_the_end_finds_any_size(memory, bank, word):
    outcome = held(memory).perform(ReadWords(bank, word))
    assert (outcome.failure, outcome.data) == (None if word < len(memory) else Failure.OVERRUN, "".join(memory[word:]))


@given(WORDS, WORDS.filter(bool), st.integers(0, 20), st.sets(st.integers(1, 60), max_size=3))
def test_a_write_is_whole_or_changes_nothing(memory, words, word, misses):
    before, fits = list(memory), word + len(words) <= len(memory)
    outcome = held(memory, misses).perform(WriteWords("user", word, "".join(words)))
    assert memory == (before[:word] + words + before[word + len(words) :] if fits else before)
    assert (outcome.failure, outcome.words_written) == ((None, len(words)) if fits else (Failure.OVERRUN, 0))
