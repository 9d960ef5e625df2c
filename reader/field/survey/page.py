"""The report: one HTML file that runs no script and loads nothing."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from reader.field.survey import tables
from reader.field.survey.pictures import bars, strip, text, tiles
from reader.field.survey.plan import Mark, floor_plan
from reader.field.survey.results import FAIR_DB, GOOD_DB, Results, TagResult, rank

_MOST_STRIP_CELLS = 60_000
_MOST_ABSENT = 40
_OPEN_ROWS = 8  # a longer table of channels starts folded
_LEGEND = {
    "good": f"{GOOD_DB} dB or more",
    "fair": f"{FAIR_DB} to {GOOD_DB} dB",
    "weak": f"under {FAIR_DB} dB",
    "unread": "not read",
}
_STYLE = """
:root { color-scheme: light; font: 15px/1.45 system-ui, sans-serif; color: #1b2430; background: #fff }
body { max-width: 78rem; margin: 0 auto; padding: 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.5rem; margin: 0 } h2 { font-size: 1.15rem; margin: 2rem 0 .4rem } p { margin: .4rem 0 }
.note, figcaption, th, .tags td::before { color: #566070; font-size: .87rem }
.verdict { margin: 1rem 0; padding: .7rem .9rem; border-left: .35rem solid #1f6fb2; background: #edf4fb;
  font-weight: 600 }
.verdict.failed { border-color: #c0262d; background: #fcefef }
.good { --fill: #1f6fb2; --ink: #fff } .fair { --fill: #a9cfec; --ink: #1b2430 }
.weak { --fill: #f0a33a; --ink: #1b2430 }
.unread, .missing { --fill: #fff; --ink: #c0262d; --edge: #c0262d }
i { background: var(--fill, #eceff3); box-shadow: inset 0 0 0 1.5px var(--edge, transparent) }
.legend { display: flex; flex-wrap: wrap; gap: .2rem 1.1rem; margin: .6rem 0 }
.legend i, .tiles i { display: inline-block; width: 14px; height: 14px; border-radius: 3px; vertical-align: -2px }
.tiles { display: flex; flex-wrap: wrap; gap: 2px }
.strip { display: flex; min-width: 9rem; height: 14px } .strip i { flex: 1 }
.panels { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(11rem, 45%), 1fr)); gap: 0 .8rem }
.coverage { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(26rem, 100%), 1fr)); gap: 0 2rem }
figure { margin: .6rem 0 } figcaption { margin-top: .3rem } svg { display: block; width: 100% }
.floor { fill: #f1f3f6 } circle { fill: var(--fill); stroke: var(--edge, #fff); stroke-width: 1.5 }
rect { fill: var(--fill) } rect.unread { fill: #c0262d } .rule { stroke: #d5dae1; stroke-width: .7 }
svg text { text-anchor: middle; fill: var(--ink, #1b2430) } svg g text { font-weight: 600 }
svg .name, svg .scale, svg .level { font-size: 10px } svg .scale { text-anchor: start } svg .level { text-anchor: end }
.bar { fill: none; stroke: #566070 } .list { fill: #fff; stroke: #566070; stroke-width: .7 }
.absent { margin: 0; padding-left: 1.2rem; columns: 24rem } .absent li { break-inside: avoid; padding-bottom: .2rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; overflow-wrap: normal }
th, td { padding: .25rem .5rem; text-align: left; border-bottom: 1px solid #e1e5ea } th { vertical-align: bottom }
.n { text-align: right } .wide { overflow-x: auto } summary { cursor: pointer; padding: .3rem 0 }
.tags { width: 100% } .EPC, .TID { font: .87rem ui-monospace, monospace }
.Name, .Position { min-width: 7.5rem; overflow-wrap: anywhere }
.Grade b { padding: .05rem .45rem; border-radius: 1rem; font-size: .8rem; background: var(--fill); color: var(--ink);
  box-shadow: inset 0 0 0 1.5px var(--edge, transparent) }
@media (max-width: 52rem) {
  th, td { padding: .25rem .2rem } th { font-size: .72rem; font-weight: 400 }
  table:not(.tags) { width: 100%; font-size: .85rem }
  .tags, .tags tbody { display: block } .tags thead, .tags td:empty { display: none }
  .tags tr { display: flex; flex-wrap: wrap; align-items: baseline; gap: .1rem .8rem; padding: .5rem 0;
    border-bottom: 1px solid #e1e5ea }
  .tags td { min-width: 0; padding: 0; border: 0; text-align: left; overflow-wrap: anywhere }
  .tags td[data-name]::before { content: attr(data-name) " " } .tags .Channels { flex-basis: 100% }
  .tags .Grade { order: -2 } .tags .EPC { order: -1; flex: 1 0 72% }
}
@media print { * { print-color-adjust: exact } }
"""


def render(results: Results, facts: Sequence[str]) -> str:
    """`facts` say where, when and how the survey was made."""
    failed = results.unread or not results.unique
    parts = [
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        "<meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">",
        f"<title>Tag survey</title><style>{_STYLE}</style></head><body><h1>Tag survey</h1>",
        f'<p class="note">{" &middot; ".join(map(text, facts))}</p>',
        f'<p class="verdict{" failed" if failed else ""}">{text(tables.verdict(results))}</p>',
        *(_absent(results) if results.unread else ()),
        *(_coverage(results) if results.judged else ()),
        f"<h2>Emitters</h2>{_table(tables.emitter_table(results))}<h2>Channels</h2>",
        _channels(results),
        *(_tags(results) if results.tags else ()),
        *_definitions(results),
        "</body></html>\n",
    ]
    return "\n".join(parts)


def _absent(results: Results) -> Iterator[str]:
    yield f'<h2>{"Missing" if results.missing else "Not read yet"}</h2><ul class="absent">'
    for tag in results.unread[:_MOST_ABSENT]:
        place = f" at {text(tag.position.name)}" if tag.position else ""
        yield f'<li><b>{text(tag.name)}</b>{place}<div class="EPC">{text(tag.key[0])}</div></li>'
    if (more := len(results.unread) - _MOST_ABSENT) > 0:
        yield f"<li>and {more} more, at the head of the table of tags</li>"
    yield "</ul>"


def _coverage(results: Results) -> Iterator[str]:
    counts = tables.grades(results)
    keys = (f'<span><i class="{grade}"></i> {words} ({counts[grade]})</span>' for grade, words in _LEGEND.items())
    yield f'<h2>Coverage</h2><div class="legend">{"".join(keys)}</div>'
    yield '<div class="coverage">'
    if mapped := bool(marks := _marks(results, None)):
        caption = "The margin in dB of the worst tag at each position, from its best emitter."
        yield _figure(floor_plan(marks, small=False), caption)
        yield "<div>"
    yield _figure(bars(_margins(results, None)), "Each tag's margin, in the order of the table below.")
    yield '<div class="panels">'
    for emitter in results.emitters if len(results.emitters) > 1 else ():
        picture = floor_plan(_marks(results, emitter), small=True) if mapped else tiles(_margins(results, emitter))
        yield _figure(picture, f"Emitter {text(results.emitter_name(emitter))} alone")
    yield "</div>" * (2 + mapped)


def _figure(picture: str, caption: str) -> str:
    return f"<figure>{picture}<figcaption>{caption}</figcaption></figure>"


def _marks(results: Results, emitter: int | None) -> list[Mark]:
    return [Mark(name, *xy_m, margin_db) for (name, xy_m), margin_db in results.worst_margins(emitter).items() if xy_m]


def _margins(results: Results, emitter: int | None) -> list[tuple[str, float | None]]:
    return [(tag.name or tag.key[0], tag.margin_db(emitter)) for tag in results.judged]


def _channels(results: Results) -> str:
    table = tables.channel_table(results)
    if len(table.rows) <= _OPEN_ROWS:
        return _table(table)
    margins_db = [results.share(frequency_hz=hz).figures.snr_margin_db for hz in results.channels_hz]
    picture = _figure(strip(margins_db), f"The mean SNR margin on each, from {_band(results)}.")
    return f"{picture}<details><summary>All {len(table.rows)} channels</summary>{_table(table)}</details>"


def _band(results: Results) -> str:
    return f"{results.channels_hz[0] / 1e6:g} to {results.channels_hz[-1] / 1e6:g} MHz"


def _table(table: tables.Table) -> str:
    def row(cells: Sequence[str], tag: str) -> str:
        marked = (f'<{tag} class="{"n" * (at >= table.texts)}">{text(cell)}</{tag}>' for at, cell in enumerate(cells))
        return f"<tr>{''.join(marked)}</tr>"

    body = "".join(row(cells, "td") for cells in table.rows)
    return f'<div class="wide"><table><thead>{row(table.headings, "th")}</thead><tbody>{body}</tbody></table></div>'


def _tags(results: Results) -> Iterator[str]:
    """On a narrow screen each row becomes a card, and its cells name themselves."""
    table = tables.tag_table(results)
    shown = [at for at in range(len(table.headings)) if any(row[at] for row in table.rows)]
    strips = len(results.channels_hz) > 1 and len(results.channels_hz) * len(table.rows) <= _MOST_STRIP_CELLS
    yield '<h2>Tags</h2><p class="note">Missing tags first, then the worst.'
    if len(results.emitters) > 1:
        yield "A tag's best emitter is listed first, and its levels and margins are from that one."
    if strips:
        yield f"Each strip shows the best SNR margin from {_band(results)}. Grey is a channel with no read of that tag,"
        yield "which in a crowd may only mean that its turn did not come."
    yield '</p><div class="wide"><table class="tags"><thead><tr>'
    yield "".join(f'<th class="{"n" * (at >= table.texts)}">{table.headings[at]}</th>' for at in shown)
    yield f"{'<th>Channels</th>' * strips}</tr></thead><tbody>"
    for tag, row in zip(results.tags, table.rows, strict=True):
        cells = "".join(_tag_cell(table.headings[at], row[at], at >= table.texts) for at in shown)
        yield f"<tr>{cells}{_strip_cell(tag, results.channels_hz) if strips else ''}</tr>"
    yield "</tbody></table></div>"


def _tag_cell(heading: str, cell: str, number: bool) -> str:
    if heading == "Grade":
        return f'<td class="Grade"><b class="{cell}">{cell}</b></td>'
    label = "" if heading in ("EPC", "Name") else f' data-name="{heading}"'
    return f'<td class="{"n" if number else heading}"{label}>{"" if number and cell == "-" else text(cell)}</td>'


def _strip_cell(tag: TagResult, channels_hz: Sequence[float]) -> str:
    best: dict[float, float | None] = {}
    for (_, hz), levels in tag.levels.items():
        best[hz] = max(best.get(hz), levels.snr_margin_db, key=rank)
    return f'<td class="Channels">{strip([best.get(hz) for hz in channels_hz])}</td>'


def _definitions(results: Results) -> Iterator[str]:
    yield '<h2>How to read this</h2><p class="note"><b>SNR margin</b> is how much weaker a tag\'s replies could be and'
    yield "still be decoded. <b>RSSI</b> is against the receiver's full scale, so it depends on the gain."
    yield "<b>Reads/s</b> counts each second of carrier, which all tags share.</p>"
    if results.swept:
        yield '<p class="note"><b>Power margin</b> is how far the carrier was lowered with the tag still read; + marks'
        yield "the end of the sweep. A tag's grade is the smaller of its two margins, from its best emitter.</p>"
    else:
        yield '<p class="note">A tag\'s grade is its SNR margin from its best emitter.'
        yield "That does not show how close it is to losing power: survey with --sweep to measure that.</p>"
