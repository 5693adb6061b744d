// Swaps in the server's newest drawing, and says so when there is none to be had.
const [now, alarm] = ["now", "alarm"].map((id) => document.getElementById(id));
let shown = null;
let answeredAt = Date.now();

function warn(text) {
  alarm.textContent = text;
  alarm.hidden = !text;
}

async function refresh() {
  try {
    const reply = await fetch("now", { cache: "no-store", signal: AbortSignal.timeout(3000) });
    const { html, stale, title } = await reply.json();
    if (html !== shown) {
      now.innerHTML = shown = html;
      showLocalTimes();
    }
    document.title = title;
    answeredAt = Date.now();
    warn(stale);
  } catch {
    const seconds = Math.round((Date.now() - answeredAt) / 1000);
    document.title = "Stale · beliefmesh live";
    warn(`This is stale: the coordinator has not answered for ${seconds} s.`);
  }
  setTimeout(refresh, 400);
}

refresh();
