// Asks the reader every two seconds for what is on the screen, and no more: it counts, searches and pages the tags.
// Text from the reader only ever becomes text nodes.
"use strict";

const POLL_MS = 2000, PATIENCE_MS = 15000, TYPING_MS = 150;
const $ = id => document.getElementById(id);
const number = value => value.toLocaleString();
const saved = new URLSearchParams(location.hash.slice(1));
const wanted = {list: saved.get("list") || "here", q: saved.get("q") || "", station: saved.get("station") || ""};
if (!["here", "missing", "gone", "all"].includes(wanted.list)) wanted.list = "here";
let start = 0, pageTags = 0, timer, request;

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children.filter(Boolean));
  return made;
}

// Keeps the nodes that have not changed, so that an EPC stays selected while it is copied.
function patch(old, fresh) {
  fresh.forEach((node, at) => {
    const here = old.childNodes[at];
    if (!here) old.append(node);
    else if (here.nodeName === "TR") patch(here, [...node.childNodes]);
    else if (!here.isEqualNode(node)) here.replaceWith(node);
  });
  while (old.childNodes.length > fresh.length) old.lastChild.remove();
}

function span(seconds) {
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([size]) => seconds >= 2 * size) || [1, "s"];
  return `${Math.floor(seconds / size)} ${unit}`;
}

// By the reader's clock, since one with no network may not know the time of day.
function ago(time, now) {
  const seconds = (Date.parse(now) - Date.parse(time)) / 1000;
  return seconds < 3 ? "now" : `${span(seconds)} ago`;
}

function row(tag, view) {
  const name = tag.name || tag.gs1 || tag.uri;
  const seen = element("span", "", tag.last_seen ? ago(tag.last_seen, view.now) : tag.count ? "" : "not seen");
  if (tag.last_seen) seen.title = new Date(tag.last_seen).toLocaleString();
  const remark = {gone: "gone", unknown: "not watched"}[tag.state];
  const numbered = (view.several_emitters || tag.emitters.some(Boolean)) && tag.emitters.length;
  const where = tag.emitter_names?.join(", ") ?? (numbered ? `emitter ${tag.emitters.join(", ")}` : "");
  return element("tr", "",
    element("td", "", name && element("bdi", "name", name), element("code", "", tag.epc || "(empty EPC)"),
      tag.tid && element("small", "", element("code", "", `TID ${tag.tid}`))),
    element("td", "", seen, remark && element("small", "warn", remark)),
    element("td", "", view.stations.length > 1 && tag.station && element("bdi", "", tag.station), where && element(view.stations.length > 1 ? "small" : "span", "", element("bdi", "", where))),
    element("td", "", tag.count ? number(tag.count) : ""),
    element("td", "", tag.peak_rssi_dbfs?.toFixed(1)));
}

function hint(view) {
  if (wanted.list === "missing" && !view.expected) return "Start the reader with --expect FILE to see which of your tags are missing.";
  if (view.idle) return "The carrier is off until an LLRP client asks for tags, so this is how things last stood.";
  if (wanted.list === "missing" && view.searching) return "The reader has not finished a search yet, so some of these may be here.";
  if (view.tags.length) return "";
  if (wanted.q) return view.counts.all + view.counts.missing ? "No match in this list. The counts above show where there is one." : "No tag matches.";
  return {here: "No tag is here.", missing: "Nothing is missing.", gone: "No tag has gone in the last hour.", all: "No tag has been read yet."}[wanted.list];
}

function showTags(view) {
  for (const button of $("lists").children) {
    const list = button.dataset.list, count = view.counts[list];
    button.firstChild.textContent = list === "missing" && !view.expected ? "–" : number(count);
    button.firstChild.className = count ? {missing: "bad", gone: "warn"}[list] || "" : "";
    button.setAttribute("aria-pressed", list === wanted.list);
  }
  patch($("rows"), view.tags.map(tag => row(tag, view)));
  $("hint").hidden = !($("hint").textContent = hint(view));
  const found = view.counts[wanted.list];
  ({start, page_tags: pageTags} = view);
  $("pager").hidden = found <= pageTags;
  $("range").textContent = `${number(start + 1)}–${number(start + view.tags.length)} of ${number(found)}`;
  $("earlier").disabled = !start;
  $("later").disabled = start + pageTags >= found;
  $("station").hidden = !view.collector;
  patch($("station"), [new Option("All stations", ""), ...view.stations.map(name => new Option(name, name))]);
  if ($("station").value !== wanted.station) $("station").value = wanted.station;
}

function showRate({history, reads_per_s: rate}) {
  const top = Math.max(1, ...history), slots = Math.max(history.length, 60), step = 300 / (slots - 1);
  const left = (slots - history.length) * step;
  const line = history.map((count, at) => `${(left + at * step).toFixed(1)},${(100 - 100 * count / top).toFixed(1)}`).join("L");
  $("line").setAttribute("d", line && `M${line}`);
  $("area").setAttribute("d", line && `M${left},100L${line}L300,100Z`);
  $("per-second").textContent = number(rate < 10 ? rate : Math.round(rate));
  $("since").textContent = `${span(slots)} ago`;
  $("top").textContent = `peak ${number(Math.max(0, ...history))}`;
}

function showHealth(view) {
  const parts = view.parts.map(part => element("div", "part",
    element("h3", "", element("bdi", "", part.name), element("span", part.advice.length ? "bad" : "good", part.state)),
    element("small", "", part.figures.map(text => text.replaceAll(" ", "\u00a0")).join(" · ")), ...part.advice.map(text => element("p", "", text))));
  const notes = view.notes.map(note => element("p", "", element("small", "", `${ago(note.time, view.now)}: `), note.text));
  patch($("parts"), notes.length ? [...parts, element("div", "part", element("h3", "", "Notes"), ...notes)] : parts);
  const troubles = view.parts.filter(part => part.advice.length).length;
  showState(troubles ? `${troubles} ${troubles > 1 ? "problems" : "problem"}` : view.idle ? "Idle" : "Live", troubles ? "warn" : "good");
}

function showState(text, className) {
  if ($("state").textContent !== text) Object.assign($("state"), {textContent: text, className});
  document.querySelector("main").className = className === "bad" ? "stale" : "";
}

async function refresh() {
  clearTimeout(timer);
  request?.abort();
  const mine = request = new AbortController(), limit = setTimeout(() => mine.abort(), PATIENCE_MS);
  let view = null;
  try {
    const answer = await fetch(`api/view?${new URLSearchParams({...wanted, start})}`, {signal: mine.signal});
    if (answer.ok) view = await answer.json();
  } catch {
    // The reader has stopped, or the network has.
  }
  clearTimeout(limit);
  if (mine !== request) return;
  if (!document.hidden) timer = setTimeout(refresh, POLL_MS);
  if (!view) return showState("No contact", "bad");
  $("title").textContent = view.title;
  document.title = `${view.title} – gen2reader`;
  showTags(view);
  showRate(view);
  showHealth(view);
}

function want(change, delayMs = 0) {
  Object.assign(wanted, change);
  start = 0;
  const query = new URLSearchParams(Object.entries(wanted).filter(([, value]) => value));
  $("csv").href = `tags.csv?${query}`;
  history.replaceState(null, "", `#${query}`);
  request?.abort();
  request = null;
  clearTimeout(timer);
  timer = setTimeout(refresh, delayMs);
}

function turn(pages) {
  start = Math.max(0, start + pages * pageTags);
  $("tags").scrollIntoView();
  refresh();
}

for (const button of $("lists").children) button.onclick = () => want({list: button.dataset.list});
$("search").value = wanted.q;
$("search").oninput = () => want({q: $("search").value.trim()}, TYPING_MS);
$("station").onchange = () => want({station: $("station").value});
$("earlier").onclick = () => turn(-1);
$("later").onclick = () => turn(1);
$("state").onclick = event => { event.preventDefault(); $("health").scrollIntoView(); };
document.addEventListener("visibilitychange", () => document.hidden || refresh());
want({});
