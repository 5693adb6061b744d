// Each template in the stepper holds one epoch's elements, which take the place of those with the
// same id. The stepper itself is replaced when the user switches tracks, so it is looked up anew.
const byId = (id) => document.getElementById(id);
let timer = null;

function show(place) {
  const slider = byId("epoch");
  slider.value = place;
  const epoch = document.querySelectorAll(".stepper template")[slider.value];
  for (const part of [...epoch.content.cloneNode(true).children]) {
    byId(part.id).replaceWith(part);
  }
  showLocalTimes();
  if (slider.value === slider.max) pause();
}

function pause() {
  clearInterval(timer);
  timer = null;
  byId("play").textContent = "Play";
}

const step = (by) => show(byId("epoch").valueAsNumber + by);

function playOrPause() {
  if (timer) return pause();
  if (byId("epoch").value === byId("epoch").max) show(0);
  timer = setInterval(step, 150, 1);
  byId("play").textContent = "Pause";
}

// The tracks may have been thinned differently, so the slider keeps its share of the way.
function switchTracks() {
  pause();
  const share = byId("epoch").value / (Number(byId("epoch").max) || 1);
  const [shown, hidden] = [byId("track"), byId("other-track").content];
  const leaving = [...shown.children];
  shown.append(hidden);
  hidden.append(...leaving);
  listen();
  show(Math.round(share * byId("epoch").max));
  document.querySelector("#switch [aria-pressed=true]").focus();
}

function listen() {
  byId("epoch").oninput = () => step(0);
  byId("previous").onclick = () => step(-1);
  byId("next").onclick = () => step(1);
  byId("play").onclick = playOrPause;
  const other = document.querySelector("#switch [aria-pressed=false]");
  if (other) other.onclick = switchTracks;
}

listen();
