// Draws a View (view.py). Every string from the server goes in as text, never as markup.

import { Hand } from "./hand.js";
import { follow, press } from "./link.js";
import { shapeOf } from "./skeleton.js";
import { drawActivity, drawComing, drawVelocity, remember } from "./trace.js";

const $ = (selector, root = document) => root.querySelector(selector);
const percent = (share) => `${100 * Math.min(Math.max(share, 0), 1)}%`;
const copyOf = (id) => () => $(`template#${id}`).content.firstElementChild.cloneNode(true);
const tag = (name) => () => document.createElement(name);

const CUT_OFF = {
  page: "",
  banner: {
    tone: "fault",
    title: "Page disconnected",
    detail: "This page has lost the msafe command that serves it, so nothing here is live.",
    remedy: "Look at its terminal, and start it again if it has ended. The page reconnects by itself.",
  },
  ...Object.fromEntries(
    ["gauges", "meters", "buttons", "steps", "figures", "facts", "alerts", "notes"].map((part) => [part, []]),
  ),
};

const hand = new Hand($("#hand canvas"));
let mirrored = localStorage.getItem("mirrored") === "true";
let view = null;
let requested = false;
let frame = 0;

// Leaving unchanged text alone keeps a selection, and keeps screen readers from repeating it.
function write(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

// Children are reused, so that a focused button keeps the focus when its label changes.
function fill(parent, items, make, update, frame = parent) {
  frame.hidden = !items.length;
  while (parent.children.length > items.length) parent.lastElementChild.remove();
  items.forEach((item, i) => update(parent.children[i] ?? parent.appendChild(make()), item, i));
}

function drawButton(element, { action, label, key }) {
  const name = key === " " ? "Space" : key.toUpperCase();
  Object.assign(element.dataset, { action, key });
  element.setAttribute("aria-keyshortcuts", name);
  write($("span", element), label);
  write($("kbd", element), name);
}

function drawGauge(element, { name, note, ends, position, target, width, coming }) {
  const [track, band, needle] = [".track", ".band", ".needle"].map((part) => $(part, element));
  const live = position !== null;
  const value = live ? `${Math.round(100 * position)}%` : "no data";
  write($(".name", element), name);
  write($(".note", element), note);
  write($(".value", element), value);
  ends.forEach((end, i) => write($(".ends", element).children[i], end));
  Object.assign(track, { ariaLabel: name, ariaValueText: value, ariaValueNow: live ? 100 * position : null });
  needle.hidden = !live;
  needle.style.left = percent(position);
  band.hidden = target === null;
  band.style.left = percent(target - width / 2);
  band.style.right = percent(1 - target - width / 2);
  element.classList.toggle("inside", live && Math.abs(position - target) <= width / 2);
  element.classList.toggle("cued", coming.length > 0);
  if (coming.length) drawComing($(".coming", element), coming);
  const canvas = Object.assign($(".velocity", element), { hidden: !view.traces });
  canvas.ariaLabel = `Recent velocity of ${name}`;
  if (view.traces) drawVelocity(canvas);
}

function drawMeter(element, { label, health, tone }, i) {
  element.dataset.tone = tone;
  write($(".label", element), label);
  write($(".health", element), health);
  // Traces take turns, so that a grid of electrodes cannot make the cue stutter.
  if ((frame + i) % Math.max(3, Math.ceil(view.meters.length / 6)) === 0) drawActivity($("canvas", element));
}

function drawAlert(element, { tone, title, detail, remedy }) {
  element.dataset.tone = tone;
  write($("b", element), `${title}.`);
  write($("span", element), `${detail} ${remedy}`);
}

// Each cell knows its heading, which it shows for itself on a narrow screen.
function drawTable(section, table) {
  write($("caption", section), table?.caption ?? "");
  fill($("thead tr", section), table?.head ?? [], tag("th"), write, section);
  fill($("tbody", section), table?.rows ?? [], tag("tr"), (row, cells) =>
    fill(row, cells, tag("td"), (cell, text, i) => {
      cell.dataset.head = table.head[i];
      cell.dataset.tone = { "✓ ": "good", "! ": "warn", "✕ ": "fault" }[text.slice(0, 2)] ?? "";
      write(cell, text);
    }),
  );
}

function drawPicture(picture) {
  drawTable($("#picture"), picture?.table);
  const source = `data:image/svg+xml,${encodeURIComponent(picture?.svg ?? "")}`;
  const image = $("#picture img");
  if (picture && image.src !== source) Object.assign(image, { src: source, alt: picture.caption });
}

function drawStep(element, { label, state }) {
  element.dataset.state = state;
  element.ariaCurrent = state === "now" ? "step" : null;
  write(element, label);
}

function drawPair(element, pair) {
  pair.forEach((text, i) => write(element.children[i], text));
}

function draw() {
  requested = false;
  frame++;
  const { banner, progress } = view;
  document.title = `${banner.title} · msafe`;
  write($("#page"), view.page);
  $("#banner").dataset.tone = banner.tone;
  for (const part of ["title", "detail", "remedy"]) write($(`#${part}`), banner[part]);
  fill($("#buttons"), view.buttons, copyOf("button"), drawButton);

  $("#progress").hidden = !progress;
  write($("#progress-label"), progress?.label ?? "");
  $("#progress-bar").value = progress?.fraction ?? 0;

  $("#gauges").classList.toggle("traced", Boolean(view.traces));
  $("#gauges").classList.toggle("many", view.gauges.length > 2);
  $("#meters").classList.toggle("many", view.meters.length > 24);
  fill($("#alerts"), view.alerts, copyOf("alert"), drawAlert);
  fill($("#gauges"), view.gauges, copyOf("gauge"), drawGauge);
  fill($("#meters"), view.meters, copyOf("meter"), drawMeter, $("#electrodes"));
  fill($("#steps"), view.steps, tag("li"), drawStep);
  fill($("#notes"), view.notes, tag("li"), write);
  fill($("#figures"), view.figures, copyOf("pair"), drawPair);
  fill($("#facts"), view.facts, copyOf("pair"), drawPair);

  drawTable($("#results"), view.table);
  drawPicture(view.picture);

  if (view.report && $("#report").hidden && !view.last) $("iframe").src = "report";
  $("#report").hidden = !view.report || (view.last && $("#report").hidden);
  $("#report a").hidden = view.last;

  $("#hand").hidden = !view.gauges.some((gauge) => gauge.motion);
  $(`#mirror [value=${mirrored ? "right" : "left"}]`).checked = true;
  const grasp = view.gauges.find((gauge) => gauge.grasp)?.grasp;
  write($("#grasp"), grasp ? `${grasp} grasp${shapeOf(grasp) ? "" : ", drawn as a fist"}` : "");
  hand.draw(view.gauges, mirrored);
}

function show(next, time) {
  view = next;
  const all = (selector) => document.querySelectorAll(selector);
  all(".velocity").forEach((canvas, i) => remember(canvas, time, view.gauges[i]?.velocity));
  all("#meters canvas").forEach((canvas, i) => remember(canvas, time, view.meters[i]?.level));
  if (document.hidden) draw();
  else if (!requested) requested = Boolean(requestAnimationFrame(draw));
}

$("#buttons").addEventListener("click", ({ target, detail }) => {
  const button = target.closest("button");
  // A double click's second half would land on whichever button has taken the first one's place.
  if (button && detail < 2) press(button.dataset.action);
});

function mirror(right) {
  mirrored = right;
  localStorage.setItem("mirrored", mirrored);
  draw();
}

$("#mirror").addEventListener("change", ({ target }) => mirror(target.value === "right"));

document.addEventListener("keydown", (event) => {
  const key = event.key.toLowerCase();
  if (event.repeat || event.ctrlKey || event.metaKey || event.altKey) return;
  if (key === " " && event.target.closest("button, a")) return;
  if (key === "m" && view) return mirror(!mirrored);
  const button = [...$("#buttons").children].find((each) => each.dataset.key === key);
  if (!button) return;
  event.preventDefault();
  button.click();
});

addEventListener("resize", () => view && draw());
follow(show, () => view?.last || show(CUT_OFF));
