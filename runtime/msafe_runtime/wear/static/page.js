// The server chooses every word about the hand. This shows them, and sends the wearer's taps.
const POLL_MS = 300, TIMEOUT_MS = 4000, REFUSAL_MS = 8000, OUTCOME_MS = 120000;
// The second half of a double tap must not undo the first, nor answer a question unread.
const DOUBLE_TAP_MS = 600;
const UNREACHABLE = {
  tone: "fault",
  title: "No connection",
  advice: ["This phone cannot reach the hand, which may still be working. Check that the hand is on, and that the phone is on its Wi-Fi."],
};
const QUESTIONS = {
  release: ["Let go?", "The hand will open, and what it holds may fall.", "Yes, let go"],
  calibrate: ["Recalibrate?", "The hand will move by itself for up to 45 seconds. Empty it, and hold it clear of people and things. Follow each movement with your muscles.", "Start"],
  undo: ["Undo?", "The hand goes back to how it was before the last recalibration.", "Yes, undo"],
};

const $ = (id) => document.getElementById(id);
let view = UNREACHABLE, token = stored(), tappedAt = -Infinity, outcomeAt = 0, refusalTimer;
// Counts the requests, so that a state from before one is not shown after it.
let sent = 0;

function stored(value) {
  try {
    if (value) localStorage.setItem("token", value);
    return localStorage.getItem("token");
  } catch {
    return value;
  }
}

async function call(path, body) {
  const stop = new AbortController(), timer = setTimeout(() => stop.abort(), TIMEOUT_MS);
  try {
    const response = await fetch(`api/${path}`, {
      method: body ? "POST" : "GET",
      headers: { "Content-Type": "application/json", ...(token && { Authorization: `Bearer ${token}` }) },
      body: body && JSON.stringify(body),
      signal: stop.signal,
    });
    return { status: response.status, ...(await response.json()) };
  } catch {
    return { status: 0 };
  } finally {
    clearTimeout(timer);
  }
}

// A screen reader repeats whatever is written, changed or not.
function write(id, text) {
  if ($(id).textContent !== text) $(id).textContent = text;
}

function show(answer) {
  const unpaired = answer.status === 401, before = view;
  view = answer.status === 200 ? answer : UNREACHABLE;
  $("pairing").hidden = !unpaired;
  $("controls").hidden = unpaired;
  $("state").className = `card ${view.tone}`;
  write("title", view.title);
  if ($("advice").textContent !== view.advice.join("")) {
    $("advice").replaceChildren(...view.advice.map((text) => Object.assign(document.createElement("p"), { textContent: text })));
  }
  $("progress").hidden = view.progress == null;
  $("progress").value = view.progress ?? 0;
  if (view.can && view.outcome !== before.outcome) outcomeAt = performance.now();
  write("outcome", performance.now() - outcomeAt < OUTCOME_MS ? view.outcome ?? "" : "");
  write("speed", view.speed ? `${Math.round(100 * view.speed)}%` : "–");
  write("lock", view.locked ? "Unlock" : view.moving ? "Stop and lock" : "Lock");
  for (const name of Object.keys(QUESTIONS)) $(name).disabled = !view.can?.[name];
  for (const name of ["slower", "faster"]) $(name).disabled = !view[name];
  // A question must not cover the lock while the hand moves by itself.
  if (unpaired || (view.moving && !before.moving)) $("question").close();
}

async function send(request, value) {
  sent++;
  const answer = await call("request", { request, value, seen: view.clock });
  sent++;
  show(answer);
  write("refusal", answer.refusal ?? "That may not have reached the hand. Try again.");
  clearTimeout(refusalTimer);
  refusalTimer = setTimeout(() => write("refusal", ""), REFUSAL_MS);
}

function isDoubleTap() {
  const before = tappedAt;
  tappedAt = performance.now();
  return tappedAt - before < DOUBLE_TAP_MS;
}

function ask(request) {
  const [title, text, yes] = QUESTIONS[request];
  write("question-title", title);
  write("question-text", text);
  write("yes", yes);
  $("yes").disabled = true;
  setTimeout(() => ($("yes").disabled = false), DOUBLE_TAP_MS);
  $("yes").onclick = () => {
    $("question").close();
    send(request);
  };
  $("question").showModal();
}

async function pair(code) {
  const answer = await call("pair", { code });
  if (answer.token) token = stored(answer.token);
  write("pairing-refusal", answer.token ? "" : answer.message ?? UNREACHABLE.advice[0]);
  $("code").value = "";
}

async function pairFromLink() {
  const code = new URLSearchParams(location.hash.slice(1)).get("code");
  if (!code) return;
  history.replaceState(null, "", location.pathname);
  await pair(code);
}

$("lock").onclick = () => {
  const again = isDoubleTap();
  if (!view.locked) send("lock");
  else if (!again) send("unlock");
};
$("release").onclick = () => (view.holding ? ask("release") : send("release"));
$("calibrate").onclick = () => ask("calibrate");
$("undo").onclick = () => ask("undo");
$("slower").onclick = () => send("speed", view.slower);
$("faster").onclick = () => send("speed", view.faster);
$("no").onclick = () => $("question").close();
$("pairing").onsubmit = (event) => {
  event.preventDefault();
  pair($("code").value);
};
addEventListener("hashchange", pairFromLink);

await pairFromLink();
for (;;) {
  if (!document.hidden) {
    const before = sent, answer = await call("state");
    if (sent === before) show(answer);
  }
  await new Promise((wake) => setTimeout(wake, POLL_MS));
}
